/**
 * Turns a scan into one of only the rows that a profile may see. Does no I/O.
 *
 * A filter joins the scan's condition, which applies after each sample's latest row is chosen, so it cannot bring back
 * a superseded row. History and the past are shown only for the samples that are visible now.
 */
import type { FeatureDefinition } from "../../model/definition.js";
import { MetaxyError } from "../../model/errors.js";
import type { FeatureGraph } from "../../model/graph.js";
import { tableName } from "../../model/keys.js";
import { FEATURE_VERSION } from "../../model/system-columns.js";
import { show, suggest } from "../../model/text.js";
import { and, columnsIn, conjunctsOf, type Expr, FALSE, isTrue, not, TRUE } from "../../plan/expr.js";
import { bindFilters, bindIfPossible } from "../../plan/filter.js";
import { grainOf, originalName } from "../../plan/grain.js";
import { empty, fence, filter, hasColumn, isEmpty, join, match, type Plan, select } from "../../plan/plan.js";
import type { Scan, Snapshot } from "../backend.js";
import { FeatureTable, featureShape } from "../feature-table.js";
import { sideTableNames } from "../side-tables.js";
import type { Profile } from "./profile.js";

const HARMLESS = new Set(["and", "or", "not", "is_null", "=", "<>", "<", "<=", ">", ">=", "same", "differs"]);

/** Whether no row can make it fail, which would tell something about that row. */
function isHarmless(expr: Expr): boolean {
  if (expr.kind === "column" || expr.kind === "literal") return true;
  return (expr.kind === "in" || (expr.kind === "call" && HARMLESS.has(expr.operator))) && expr.args.every(isHarmless);
}

/** The conjuncts that pass the test, and the others. */
function split(condition: Expr, test: (conjunct: Expr) => boolean): [Expr, Expr] {
  const all = conjunctsOf(condition);
  return [and(all.filter(test)), and(all.filter((it) => !test(it)))];
}

const readsOnly =
  (names: readonly string[]) =>
  (expr: Expr): boolean =>
    columnsIn(expr).every((name) => names.includes(name));

export class RowFilters {
  /** By table, the feature whose filter decides what can be seen of it. */
  readonly #features = new Map<string, string>();

  constructor(
    private readonly profile: Profile,
    private readonly snapshot: Snapshot,
    private readonly graph: () => FeatureGraph,
    private readonly isOfThePast: boolean,
  ) {
    for (const key of profile.rowFilters.keys()) {
      for (const table of [tableName(key), ...sideTableNames(tableName(key))]) this.#features.set(table, key);
    }
  }

  /** Whether some of the table's rows may be hidden. */
  covers(table: string): boolean {
    return this.#features.has(table);
  }

  /** A misspelt key would leave its feature unfiltered. */
  requireKnownFeatures(): void {
    for (const key of this.profile.rowFilters.keys()) {
      const graph = this.graph();
      if (graph.has(key) || this.snapshot.tableNames().includes(tableName(key))) continue;
      throw new MetaxyError(
        "UNKNOWN_FEATURE",
        `The profile ${show(this.profile.name)} has a row filter for ${show(key)}, but there is no such feature.` +
          suggest(key, graph.listFeatures({ onlyCurrentProject: false })),
      );
    }
  }

  scan(request: Scan): Plan {
    const feature = this.#features.get(request.table);
    if (feature === undefined) return this.snapshot.scan(request);
    if (request.onlyKeys) return select(this.snapshot.scan({ ...request, condition: TRUE }), request.keys);
    const [harmless, others] = split(request.condition, isHarmless);
    const early = { ...request, condition: harmless };
    const visible = request.table === tableName(feature) ? this.#rows(feature, early) : this.#records(feature, early);
    return filter(fence(visible), others);
  }

  /** Until its first row, a table's columns may be unknown. */
  #condition(feature: string, { table, columns }: Pick<Scan, "table" | "columns">): Expr {
    if (!this.snapshot.table(table)?.versions.size) return FALSE;
    const owner = `The feature ${show(feature)}, for which the profile ${show(this.profile.name)} has this row filter,`;
    return bindFilters(this.profile.rowFilters.get(feature) ?? [], columns, owner);
  }

  #rows(feature: string, request: Scan): Plan {
    const { table, version, keys, columns, history, among } = request;
    const allowed = this.#condition(feature, request);
    const rows = this.snapshot.scan({ ...request, condition: and([allowed, request.condition]) });
    const isLatest = !history && (request.ignoresAsOf || !this.isOfThePast);
    if (isLatest || readsOnly(keys)(allowed)) return rows;
    const [wanted] = split(request.condition, readsOnly(keys));
    const hiddenNow = {
      ...{ table, version, columns, ignoresAsOf: true },
      condition: and([wanted, not(isTrue(allowed))]),
      among: among?.names.every((name) => keys.includes(name)) ? among : undefined,
    };
    // A sample has a latest row at each feature version, and one among them all.
    return (version === undefined ? [keys, [...keys, FEATURE_VERSION]] : [keys]).reduce(
      (kept, names) => match("anti", kept, this.snapshot.scan({ ...hiddenNow, keys: names }), names, true),
      rows,
    );
  }

  /** The latest rows of a filtered feature, tombstones too, that can be seen, or those that cannot. */
  #latest(definition: FeatureDefinition, version: string | undefined, side: "visible" | "hidden"): Plan {
    const table = new FeatureTable(this.snapshot, featureShape(definition), version);
    const allowed = this.#condition(definition.key, { table: table.shape.name, columns: table.columns });
    const condition = side === "visible" ? allowed : not(isTrue(allowed));
    return table.scan({ includeDeleted: true, ignoresAsOf: true, condition });
  }

  /** Done markers and failures have only their keys, so other columns are looked up in the rows that they are about. */
  #records(feature: string, request: Scan): Plan {
    const graph = this.graph();
    const definition = graph.get(feature);
    const { spec } = definition;
    const { keys, version } = request;
    let records = this.snapshot.scan(request);
    const onKeys = this.#onKeys(feature, request);
    if (onKeys) return filter(records, onKeys);
    if (spec.isRoot) return match("semi", records, this.#latest(definition, version, "visible"), keys);
    for (const { dep, keys: shared } of grainOf(graph, spec).deps) {
      if (!this.profile.rowFilters.has(dep.feature)) continue;
      const inputs = this.#latest(graph.get(dep.feature), graph.featureVersion(dep.feature), "visible");
      const pairs = shared
        .map((name) => [name, originalName(dep, name)] as const)
        .filter(([name, original]) => keys.includes(name) && hasColumn(inputs, original));
      records = pairs.length > 0 ? join("semi", records, inputs, pairs, true) : empty(records.columns);
    }
    const hidden = this.#latest(definition, version, "hidden");
    if (keys.every((name) => hasColumn(hidden, name))) return match("anti", records, hidden, keys, true);
    return isEmpty(hidden) ? records : empty(records.columns);
  }

  /** The filter, if a record's own keys are all that it reads. */
  #onKeys(feature: string, { keys, columns }: Scan): Expr | undefined {
    const filters = this.profile.rowFilters.get(feature) ?? [];
    const known = columns.filter(({ name }) => keys.includes(name));
    return bindIfPossible(filters, known);
  }
}
