/** Everything that one dep has ever offered one key of a feature, and what it offered at any moment. */
import { TIMESTAMP } from "../../model/data-type.js";
import { DELETED_AT, HELPER_PREFIX, UPDATED_AT } from "../../model/system-columns.js";
import { show } from "../../model/text.js";
import { microsOf } from "../../model/timestamp.js";
import type { Parsed } from "../../plan/bind.js";
import { depView } from "../../plan/dep-view.js";
import { coalesce, compare, type Expr, isTrue, literal } from "../../plan/expr.js";
import { bindFilters, parseFilters } from "../../plan/filter.js";
import { type DepGrain, groupsSpread, originalName, tieOf } from "../../plan/grain.js";
import { column, extend, filter, match, type Named, type Plan } from "../../plan/plan.js";
import { FeatureTable } from "../../store/feature-table.js";
import type { Operation } from "../../store/operation.js";
import type { Question } from "../../store/resolve-options.js";
import type { SampleId } from "./explanation.js";
import { identityOf, isOneOf, pick } from "./sample-id.js";
import { compareMoments, type Moment, type StoredRow, storedRows } from "./stored-row.js";

/** Of a longer history, only the inputs that changed since the stored row are looked at. */
export const MOST_INPUT_ROWS = 20_000;

const TIED = `${HELPER_PREFIX}tied`;
const passes = (index: number): string => `${HELPER_PREFIX}passes_${index}`;

/** A stored row of an upstream sample. Its `values` have the dep's names. */
export interface InputRow extends StoredRow {
  /** Under the upstream's own names. */
  readonly id: SampleId;
  readonly identity: string;
  /** Whether it has the key's values. */
  readonly tied: boolean;
  /** The first filter that it fails. */
  readonly excludedBy: string | undefined;
}

/** One dep at one moment. */
export interface DepState {
  readonly grain: DepGrain;
  /** What the key agrees in with its inputs, under the dep's names. */
  readonly tie: SampleId;
  /** The upstream's feature version. Undefined before its first row. */
  readonly version: string | undefined;
  /** The latest row of each sample that was ever an input, by identity. */
  readonly latest: ReadonlyMap<string, InputRow>;
  /** Each group's members in the order of their IDs, or each input alone. */
  readonly units: readonly (readonly InputRow[])[];
}

export class InputHistory {
  private constructor(
    private readonly grain: DepGrain,
    private readonly tie: SampleId,
    private readonly version: string,
    /** By ID, and then newest first. */
    readonly rows: readonly InputRow[],
    /** Whether no input was left out. */
    readonly isWhole: boolean,
  ) {}

  /** `since` says which inputs matter if there are too many. */
  static async load(
    operation: Operation,
    question: Question,
    grain: DepGrain,
    key: SampleId,
    since: Date | undefined,
  ): Promise<InputHistory> {
    const { dep, memberIds, inputIds } = grain;
    const upstream = question.graph.get(dep.feature);
    const version = question.graph.featureVersion(upstream);
    const { snapshot, shape } = (await operation.locate(upstream, version)).table;
    const table = new FeatureTable(snapshot, shape, undefined);
    const tie = pick(key, tieOf(question.grain, grain));
    if (!table.hasRows) return new InputHistory(grain, tie, version, [], true);

    const [given, declared] = [question.filters.get(dep.feature) ?? [], parseFilters(dep.filters ?? [])];
    const tests = (rows: Plan, filters: readonly Parsed[], first: number): Named[] =>
      filters.map((it, index) => [
        passes(first + index),
        isTrue(bindFilters([it], rows.columns, `The feature ${show(dep.feature)}`)),
      ]);
    const view = (condition?: Expr): Plan => {
      const scan = table.scan({ history: true, includeDeleted: true, ...(condition && { condition }) });
      const rows = depView(dep, extend(scan, tests(scan, given, 0)));
      return extend(rows, [...tests(rows, declared, given.length), [TIED, isTrue(isOneOf(rows, [tie]))]]);
    };
    const tied = view(isOneOf(table, [pick(tie, Object.keys(tie), (name) => originalName(dep, name))]));
    const related = groupsSpread(question.grain, grain) ? match("semi", view(), tied, inputIds, true) : tied;
    const cannotMove = related === tied && Object.keys(tie).every((name) => memberIds.includes(name));
    const all = cannotMove ? tied : match("semi", view(), related, memberIds);

    const filters = [...given, ...declared];
    const names = [...memberIds, ...inputIds, ...Object.keys(tie), TIED, ...filters.map((_, index) => passes(index))];
    const read = (rows: Plan): Promise<StoredRow[]> =>
      storedRows(snapshot, rows, names, MOST_INPUT_ROWS + 1, memberIds);
    const first = await read(all);
    const isWhole = first.length <= MOST_INPUT_ROWS;
    const found = isWhole || !since ? first : await read(match("semi", all, writtenSince(all, since), memberIds));
    const rows = found.map((row): InputRow => {
      const id = pick(row.values, memberIds, (name) => originalName(dep, name));
      const excludedBy = filters.find((_, index) => !row.values[passes(index)])?.source;
      return { ...row, id, identity: identityOf(id), tied: row.values[TIED] === true, excludedBy };
    });
    // The last sample's history may have been cut.
    const cut = rows.length > MOST_INPUT_ROWS ? rows.at(-1)?.identity : undefined;
    const kept = rows.filter(({ identity }) => identity !== cut);
    return new InputHistory(grain, tie, version, kept, isWhole);
  }

  now(): DepState {
    return this.#stateOf(this.rows, this.version);
  }

  /** Takes the feature version that was written last by then for the one that was current. */
  at(moment: Moment): DepState {
    const rows = this.rows.filter((row) => compareMoments(row, moment) <= 0);
    const last = rows.reduce((newest, row) => (newest && compareMoments(newest, row) >= 0 ? newest : row), rows[0]);
    return this.#stateOf(rows, last?.version);
  }

  #stateOf(rows: readonly InputRow[], version: string | undefined): DepState {
    const { grain, tie } = this;
    const latest = new Map<string, InputRow>();
    for (const row of rows) if (row.version === version && !latest.has(row.identity)) latest.set(row.identity, row);
    const units = new Map<string, InputRow[]>();
    for (const row of latest.values()) {
      if (row.deleted || row.excludedBy !== undefined) continue;
      const name =
        grain.dep.lineage.kind === "aggregation" ? identityOf(pick(row.values, grain.inputIds)) : row.identity;
      const unit = units.get(name) ?? [];
      unit.push(row);
      units.set(name, unit);
    }
    return { grain, tie, version, latest, units: [...units.values()].filter((unit) => unit.some((row) => row.tied)) };
  }
}

function writtenSince(rows: Plan, since: Date): Plan {
  const time = coalesce(column(rows, DELETED_AT), column(rows, UPDATED_AT));
  return filter(rows, compare(">=", time, literal(microsOf(since), TIMESTAMP)));
}
