/**
 * Counts what a run of the whole pipeline would compute, without running it.
 *
 * A resolve sees only the next step: below a changed feature it finds no inputs at all. So each feature is resolved
 * here against the rows that its deps will have once they are up to date. Those are their stored rows, or the rows of
 * their earlier version, with the data versions that recomputing gives them and without the orphans.
 */

import { countOf, embeddedExecutor, totalsOf } from "../../engine/executor.js";
import { NULL, TEXT } from "../../model/data-type.js";
import { hasCode, present } from "../../model/errors.js";
import type { FeatureGraph } from "../../model/graph.js";
import { structKey } from "../../model/keys.js";
import {
  DATA_VERSION_BY_FIELD,
  HELPER_PREFIX,
  isUserColumn,
  PROVENANCE,
  PROVENANCE_BY_FIELD,
} from "../../model/system-columns.js";
import { diffOf, isIn, orphanKeys, outstandingKeys, rowsIn } from "../../plan/compare.js";
import { depRows } from "../../plan/dep-rows.js";
import { expectedRows, joinOn } from "../../plan/expected.js";
import {
  anyTrue,
  cast,
  choose,
  coalesce,
  compare,
  countRows,
  countWhere,
  type Expr,
  FALSE,
  field,
  isTrue,
  not,
  or,
  struct,
  TRUE,
  text,
} from "../../plan/expr.js";
import { type DepGrain, originalName } from "../../plan/grain.js";
import { lastPerKey } from "../../plan/last-per-key.js";
import { EXPECTED_MEMBERSHIP, withOtherMembers } from "../../plan/membership.js";
import {
  aggregate,
  column,
  distinct,
  empty,
  extend,
  filter,
  hasColumn,
  keep,
  match,
  orNulls,
  type Plan,
  rename,
  select,
  union,
} from "../../plan/plan.js";
import type { FeatureTable } from "../../store/feature-table.js";
import type { Operation } from "../../store/operation.js";
import { ResolveInputs } from "../../store/resolve-inputs.js";
import { forRun, type Question, questionOf } from "../../store/resolve-options.js";
import { columnsReadBy, depsByUpstream } from "./columns-read.js";
import type { FeatureDiff } from "./graph-diff.js";

const IS_EARLIER = `${HELPER_PREFIX}is_earlier`;
const IS_REGROUPED = `${HELPER_PREFIX}is_regrouped`;
const wanted = (name: string): string => `${HELPER_PREFIX}wanted_${name}`;

/** In keys: samples, groups or parents. */
export interface Counts {
  readonly samples: number;
  readonly recompute: number;
  readonly orphaned: number;
  readonly recomputeByField: ReadonlyMap<string, number>;
  /** Whether it depends on values that are yet to be computed. */
  readonly estimated: boolean;
}

/** A feature's rows after the run. */
interface Outlook {
  readonly rows: Plan;
  /** If some rows are yet to be computed, the only columns whose values are certain. */
  readonly certain?: readonly string[] | undefined;
  readonly estimated: boolean;
}

/** A feature's rows before the run, narrowed to the columns that matter. */
interface Past {
  readonly table: FeatureTable;
  readonly current: Plan;
  /** Of another feature version or store, for the keys that `current` lacks. */
  readonly earlier: Plan;
  /** The fields that the earlier rows were computed under another definition of, if that is known. */
  readonly redefined: readonly string[] | undefined;
}

export class Forecast {
  readonly #graph: FeatureGraph;
  readonly #deps: ReadonlyMap<string, readonly DepGrain[]>;
  readonly #outlooks = new Map<string, Outlook>();

  /** `computed` are the features that the run computes. The others are taken as they are. */
  constructor(
    private readonly operation: Operation,
    private readonly computed: readonly string[],
  ) {
    this.#graph = operation.store.graph();
    this.#deps = depsByUpstream(this.#graph, computed);
  }

  #columnsRead(feature: string): string[] {
    return (this.#deps.get(feature) ?? []).flatMap(columnsReadBy).filter(isUserColumn);
  }

  /** The rows that stand in for the missing ones: a fallback's, else the pushed version's, else the last written. */
  async #standIn({ graph, definition }: Question, diff: FeatureDiff): Promise<FeatureTable | undefined> {
    const { operation } = this;
    const version = graph.featureVersion(definition);
    const { store, table } = await operation.locate(definition, version);
    if (store !== operation.store && table.hasRows) return table;
    const pushed = diff.oldVersion === null ? undefined : (await operation.locate(definition, diff.oldVersion)).table;
    if (pushed?.hasRows && pushed.version !== version) return pushed;
    const [last] = [...(table.info?.versions ?? [])].sort(([, a], [, b]) => b.lastCommit - a.lastCommit);
    return last && !table.hasRows ? table.at(last[0]) : undefined;
  }

  async #past(question: Question, diff: FeatureDiff): Promise<Past> {
    const { graph, definition, grain } = question;
    const standIn = await this.#standIn(question, diff);
    const table = this.operation.table(definition, graph.featureVersion(definition));
    const names = [...grain.compared, ...this.#columnsRead(definition.key), PROVENANCE_BY_FIELD, DATA_VERSION_BY_FIELD];
    const narrow = (from: FeatureTable | undefined, includeDeleted = false): Plan => {
      const rows = from?.hasRows ? from.rows({ includeDeleted }) : empty(table.columns);
      const complete = orNulls(rows, grain.compared);
      return select(
        complete,
        names.filter((name) => hasColumn(complete, name)),
      );
    };
    const others = standIn ? await this.operation.localize(narrow(standIn), standIn.snapshot) : narrow(undefined);
    const changed = diff.fields.filter(({ change }) => change !== "unchanged").map((it) => it.field);
    return {
      table: table.info ? table : (standIn ?? table),
      current: narrow(table),
      earlier: match("anti", others, narrow(table, true), grain.compared),
      redefined: standIn?.version === table.version ? [] : standIn?.version === diff.oldVersion ? changed : undefined,
    };
  }

  /** Until a feature is written, its columns are whatever its dependents take them to be. */
  #settle(feature: string, { table }: Past, rows: readonly Plan[], outlook: Omit<Outlook, "rows">): void {
    const named = (this.#deps.get(feature) ?? []).flatMap((it) => [
      ...columnsReadBy(it),
      ...Object.keys(it.dep.rename ?? {}),
      ...(it.dep.select ?? []).map((name) => originalName(it.dep, name)),
    ]);
    const isWritten = (table.info?.versions.size ?? 0) > 0;
    const assumed = isWritten ? [] : named.filter(isUserColumn).map((name) => ({ name, type: NULL }));
    this.#outlooks.set(feature, { ...outlook, rows: union([empty([...table.columns, ...assumed]), ...rows]) });
  }

  /** A root's samples are taken to be those that it has had, with the versions that they had. */
  async #ofRoot({ definition: { spec } }: Question, past: Past): Promise<Counts> {
    const { snapshot } = this.operation;
    const [stored, missing] = [await countOf(snapshot, past.current), await countOf(snapshot, past.earlier)];
    const inFallback = past.redefined?.length === 0;
    const recompute = inFallback ? 0 : missing;
    const countFor = (key: string): number => ((past.redefined?.includes(key) ?? true) ? recompute : 0);
    const recomputeByField = new Map(spec.fields.map(({ key }) => [key, countFor(key)]));
    return { samples: stored + missing, recompute, orphaned: 0, recomputeByField, estimated: false };
  }

  #inputs({ grain, recipe }: Question): { readonly expected: Plan; readonly estimated: boolean } {
    const inputs = grain.deps.map((it) => ({ it, outlook: present(this.#outlooks.get(it.dep.feature)) }));
    // Children that are yet to be made lack some of their IDs.
    const deps = inputs.map(({ it, outlook }) =>
      depRows(recipe, { ...it, requiredIds: [] }, { rows: outlook.rows, hasRows: true }),
    );
    const estimated = inputs.some(
      ({ it, outlook: { certain, estimated } }) =>
        estimated || (certain !== undefined && columnsReadBy(it).some((name) => !certain.includes(name))),
    );
    return { expected: expectedRows(recipe, deps, grain.compared).rows, estimated };
  }

  /** The due keys' rows after the run, each with a column per field that says whether it changes. */
  #recomputed({ definition: { spec }, grain: { compared } }: Question, due: Plan, past: Past): Plan {
    const before = union([extend(past.current, [[IS_EARLIER, FALSE]]), extend(past.earlier, [[IS_EARLIER, TRUE]])]);
    const inputs = rename(lastPerKey(due, compared, [PROVENANCE]), (name) =>
      compared.includes(name) ? name : wanted(name),
    );
    const both = joinOn("left", inputs, before, compared);
    const version = (name: string, key: string): Expr => cast(field(column(both, name), structKey(key)), TEXT);
    const isRegrouped = isTrue(column(both, wanted(IS_REGROUPED)));
    const fields = spec.fields.map(({ key }) => {
      const provenance = version(wanted(PROVENANCE_BY_FIELD), key);
      const differs = compare("differs", provenance, version(PROVENANCE_BY_FIELD, key));
      const isRedefined = past.redefined?.includes(key) ? isTrue(column(both, IS_EARLIER)) : FALSE;
      // A group with other members gets a data version that it has not had, whichever that is.
      const kept = choose(isRegrouped, text("regrouped"), version(DATA_VERSION_BY_FIELD, key));
      return { key, changes: or([differs, isRedefined, isRegrouped]), data: choose(differs, provenance, kept) };
    });
    // A new row is likely to carry its input's columns.
    const carried = due.columns.filter(({ name }) => isUserColumn(name) && !compared.includes(name));
    const guesses = carried.map(({ name, type }) => {
      const [guess, known] = [column(both, wanted(name)), hasColumn(both, name) && column(both, name)];
      return [name, known ? (known.type.kind === type.kind ? coalesce(known, guess) : known) : guess] as const;
    });
    return extend(both, [
      ...guesses,
      [DATA_VERSION_BY_FIELD, struct(fields.map(({ key, data }) => [structKey(key), data]))],
      ...fields.map(({ changes }, index) => [wanted(String(index)), changes] as const),
    ]);
  }

  async #ofDependent(question: Question, past: Past): Promise<Counts> {
    const { operation } = this;
    const { spec } = question.definition;
    const { compared } = question.grain;
    const { expected: all, estimated } = this.#inputs(question);
    const read = this.#columnsRead(spec.key);
    const names = [...compared, ...read.filter((name) => hasColumn(all, name)), PROVENANCE, PROVENANCE_BY_FIELD];
    if (hasColumn(all, EXPECTED_MEMBERSHIP)) names.push(EXPECTED_MEMBERSHIP);
    const inputs = await ResolveInputs.locate(operation, question);
    const stored = inputs.stored(undefined, await inputs.evicted());
    const whole = diffOf(select(all, names), stored, compared);
    const diff = (await operation.materialize(filter(whole, not(isIn(whole, "unrecorded"))))).plan;

    const others = stored.memberships && withOtherMembers(stored.memberships, diff, compared);
    const regrouped = extend(select(others ?? empty(diff.columns), compared), [[IS_REGROUPED, TRUE]]);
    const pending = union([rowsIn(diff, "new"), rowsIn(diff, "stale")]);
    const rows = this.#recomputed(question, joinOn("left", pending, regrouped, compared), past);
    const flags = spec.fields.map((_, index) => wanted(String(index)));
    const kept = [...compared, ...read.filter((name) => hasColumn(rows, name)), DATA_VERSION_BY_FIELD];
    const { plan: due } = await operation.materialize(select(rows, [...kept, ...flags]));
    const local = embeddedExecutor(operation.request.signal);
    const byKey = aggregate(
      due,
      keep(select(due, compared).columns),
      flags.map((it) => [it, anyTrue(column(due, it))]),
    );
    const totals = await totalsOf(local, byKey, [countRows(), ...flags.map((it) => countWhere(column(byKey, it)))]);
    const [recompute = 0, ...byField] = totals.map(Number);
    const counts = {
      samples: await countOf(operation.snapshot, distinct(all, compared)),
      recompute,
      orphaned: await countOf(local, orphanKeys(diff, compared)),
      recomputeByField: new Map(spec.fields.map(({ key }, index) => [key, byField[index] ?? 0])),
      estimated,
    };
    const untouched = match("anti", past.current, outstandingKeys(diff, compared), compared, true);
    const isOnePerKey = spec.idColumns.every((name) => compared.includes(name));
    const certain = recompute > 0 ? (isOnePerKey ? compared : []) : undefined;
    this.#settle(spec.key, past, [untouched, select(due, kept)], { certain, estimated });
    return counts;
  }

  /** To be called for deps before their dependents. Gives a message if the feature cannot be resolved. */
  async count(diff: FeatureDiff): Promise<Counts | string | undefined> {
    const { feature } = diff;
    const isComputed = this.computed.includes(feature);
    if (!isComputed && !this.#deps.has(feature)) return undefined;
    // With samples, a question reads none of the feature's deps.
    const question = forRun(questionOf(this.operation.store, feature, { samples: [] }));
    const past = await this.#past(question, diff);
    const { isRoot } = question.definition.spec;
    this.#settle(feature, past, [past.current, past.earlier], { estimated: isComputed && !isRoot });
    if (!isComputed) return undefined;
    try {
      return await (isRoot ? this.#ofRoot(question, past) : this.#ofDependent(question, past));
    } catch (error) {
      if (hasCode(error, "UNKNOWN_COLUMN", "COLUMN_CLASH", "SCHEMA_MISMATCH", "INVALID_FILTER")) return error.message;
      throw error;
    }
  }
}
