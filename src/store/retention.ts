/**
 * The rows that a vacuum spares, because a run of `materialize` has yet to act on them.
 *
 * A run removes an orphan only with evidence, and finds that in history: a tombstone of an old feature version, or the row
 * that shows which group a member has left. Once the run has acted, a later vacuum removes them.
 */
import { rowsOf } from "../engine/executor.js";
import { emitWarning } from "../frame/warning.js";
import { namesOf } from "../model/data-type.js";
import type { FeatureDefinition } from "../model/definition.js";
import type { FeatureGraph } from "../model/graph.js";
import { COMMIT, DELETED_AT, FEATURE_VERSION, POSITION } from "../model/system-columns.js";
import { isNull } from "../plan/expr.js";
import { grainOf, originalName, tieOf } from "../plan/grain.js";
import { lastPerKey } from "../plan/last-per-key.js";
import { column, distinct, empty, filter, hasColumn, match, type Plan, rename, select, union } from "../plan/plan.js";
import { converted } from "./conversion.js";
import { EVERY_ROW, FeatureTable } from "./feature-table.js";
import { leftoverRows } from "./leftovers.js";
import type { Operation } from "./operation.js";
import { graphOf, StoredDefinitions } from "./pushes/stored-definitions.js";
import { FIELD_VERSIONS, sideShapes } from "./side-tables.js";

const WRITE_ORDER = [COMMIT, POSITION];

export class Retention {
  private constructor(
    private readonly operation: Operation,
    /** Also has the pushed features of other projects. */
    private readonly graph: FeatureGraph,
    /** The features that `materialize` has written. */
    private readonly materialized: readonly FeatureDefinition[],
  ) {}

  static async of(operation: Operation): Promise<Retention> {
    const { snapshot, store } = operation;
    const own = store.graph();
    const records = new FeatureTable(snapshot, FIELD_VERSIONS, undefined).rows(EVERY_ROW);
    const keys = (await rowsOf(snapshot, distinct(records, ["feature_key"]))).map((row) => String(row.feature_key));
    const isLocal = (key: string): boolean => own.has(key);
    const pushed = keys.every(isLocal) ? [] : await store.backend.definitions.read(store.scheduled(operation.options));
    const { found } = new StoredDefinitions(pushed, emitWarning).collect(keys, isLocal);
    const local = own.listFeatures({ onlyCurrentProject: false }).map((key) => own.get(key));
    const graph = graphOf([...local, ...found.map(({ definition }) => definition)], own.hashTruncationLength);
    const materialized = keys.filter((key) => graph.has(key)).map((key) => graph.get(key));
    const isWhole = ({ spec }: FeatureDefinition): boolean => spec.deps.every(({ feature }) => graph.has(feature));
    return new Retention(operation, graph, materialized.filter(isWhole));
  }

  /** After a rollback, the current version can have live rows that a later one deleted. Unknown for another project's feature. */
  #currentOf({ key }: FeatureDefinition, all: FeatureTable): FeatureTable[] {
    const own = this.operation.store.graph();
    return own.has(key) ? [all.at(own.featureVersion(key)).typedLike(all)] : [];
  }

  /** For each dep on the table: the last rows of the samples that were inputs of a live row, and now have no such input. */
  async #witnesses(key: string, current: FeatureTable, all: FeatureTable): Promise<Plan[]> {
    const { keys: ids } = all.shape;
    const found: Plan[] = [];
    for (const dependent of this.materialized) {
      const grain = grainOf(this.graph, dependent.spec);
      const it = grain.deps.find(({ dep }) => dep.feature === key);
      if (!it) continue;
      const table = this.operation.table(dependent, undefined);
      const tie = tieOf(grain, it);
      const names = tie.map((name) => originalName(it.dep, name));
      if (!tie.every((name) => hasColumn(table, name)) || !names.every((name) => hasColumn(all, name))) continue;
      const live = union([table, ...this.#currentOf(dependent, table)].map((view) => select(view.rows(), tie)));
      const needed = converted(
        rename(distinct(live), (name) => originalName(it.dep, name)),
        all.columns,
      );
      const offered = names.every((name) => hasColumn(current, name)) ? current.rows() : empty(needed.columns);
      const keys = (await this.operation.materialize(match("anti", needed, offered, names))).plan;
      const history = all.scan({ ...EVERY_ROW, among: { keys, names } });
      found.push(
        lastPerKey(history, [...new Set([...ids, ...names])], WRITE_ORDER),
        all.scan({ includeDeleted: true, among: { keys: history, names: ids } }),
      );
    }
    return found;
  }

  /** What is left of an old version must be true if it becomes current again: no replaced row, and no half of a parent. */
  #withContext({ spec }: FeatureDefinition, all: FeatureTable, spared: Plan): Plan[] {
    const { compared } = grainOf(this.graph, spec);
    const sample = [...spec.idColumns, FEATURE_VERSION];
    const latest = lastPerKey(select(all.scan(EVERY_ROW), namesOf(spared.columns)), sample, WRITE_ORDER);
    const own = match("semi", latest, spared, sample);
    if (!compared.every((name) => hasColumn(spared, name))) return [spared, own];
    const live = (rows: Plan): Plan => filter(rows, isNull(column(rows, DELETED_AT)));
    return [spared, own, match("semi", live(latest), live(own), [...compared, FEATURE_VERSION])];
  }

  async #ofFeature(definition: FeatureDefinition, all: FeatureTable, version: string): Promise<Plan> {
    const { spec } = definition;
    const current = all.at(version).typedLike(all);
    const found = await this.#witnesses(spec.key, current, all);
    if (this.materialized.some(({ key }) => key === spec.key)) {
      const notes = new FeatureTable(all.snapshot, sideShapes(this.graph, spec).retired, undefined)
        .typedLike(all)
        .rows();
      found.push(all.scan({ includeDeleted: true, among: { keys: notes, names: spec.idColumns } }));
      if (all.storedVersions.some((it) => it !== version)) found.push(leftoverRows(current));
    }
    const ids = all.partitions(version).flatMap(({ shape }) => shape.keys);
    const names = [...spec.idColumns, ...ids, ...grainOf(this.graph, spec).compared, FEATURE_VERSION, DELETED_AT];
    const wanted = [...names.filter((name) => hasColumn(all, name)), ...WRITE_ORDER];
    const rows = union([empty(all.scan().columns), ...found].map((it) => select(it, wanted)));
    const spared = await this.operation.materialize(rows);
    if (spared.rows === 0) return spared.plan;
    return (await this.operation.materialize(union(this.#withContext(definition, all, spared.plan)))).plan;
  }

  /** Of the feature's table or one of its side tables, at all versions. Has the IDs, the feature version and `COMMIT`. */
  async spared(definition: FeatureDefinition, all: FeatureTable, version: string): Promise<Plan> {
    const { name } = all.shape;
    if (name === definition.spec.tableName) return this.#ofFeature(definition, all, version);
    // These hold across feature versions.
    const { retired, evicted, members } = sideShapes(this.graph, definition.spec);
    return [retired, evicted, members].some((it) => it.name === name) ? all.scan() : empty(all.scan().columns);
  }
}
