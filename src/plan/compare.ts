/** Compares expected rows with stored ones in one pass. The result, a diff, holds only what is outstanding. */
import { HELPER_PREFIX, PROVENANCE } from "../model/system-columns.js";
import {
  and,
  anyTrue,
  choose,
  coalesce,
  compare,
  type Expr,
  FALSE,
  greatest,
  integer,
  isNull,
  isTrue,
  least,
  literal,
  not,
  or,
  TRUE,
} from "./expr.js";
import { EXPECTED_MEMBERSHIP, MEMBERSHIP } from "./membership.js";
import {
  aggregate,
  column,
  distinct,
  extend,
  filter,
  hasColumn,
  isEmpty,
  join,
  keep,
  type Named,
  type Plan,
  project,
  rename,
  select,
  union,
  without,
} from "./plan.js";

export const STATES = ["new", "stale", "orphaned"] as const;
export type State = (typeof STATES)[number];
/** `unrecorded` is a group that is up to date, but whose membership is not on record. */
const DIFF_STATES = [...STATES, "unrecorded"] as const;
type DiffState = (typeof DIFF_STATES)[number];

const STATE = `${HELPER_PREFIX}state`;
const EXPECTED = `${HELPER_PREFIX}expected`;
const LOWEST = `${HELPER_PREFIX}lowest`;
const HIGHEST = `${HELPER_PREFIX}highest`;
const FLAGGED = `${HELPER_PREFIX}flagged`;
const IS_ROW = `${HELPER_PREFIX}is_row`;
const MARKED = `${HELPER_PREFIX}marked`;
const EVICTED = `${HELPER_PREFIX}evicted`;
const RECORDED = `${HELPER_PREFIX}recorded`;
const storedKey = (name: string): string => `${HELPER_PREFIX}stored_${name}`;
const storedKeys = (rows: Plan, on: readonly string[]): Named[] =>
  on.map((name) => [storedKey(name), column(rows, name)]);
const codeOf = (state: DiffState): Expr => integer(DIFF_STATES.indexOf(state));

export interface Stored {
  readonly rows: Plan;
  /** Holds for a row that is stale whatever its provenance. */
  readonly flagged: Expr;
  /** Whether no two rows agree in the compared columns. */
  readonly unique: boolean;
  /** Parents that were expanded into no children. A marker counts only while there is no row, and is never an orphan. */
  readonly done?: Plan | undefined;
  /** Those of the rows that an outside system may have lost, which makes their keys stale. */
  readonly evicted?: Plan | undefined;
  /** Each group's last recorded `MEMBERSHIP`. It counts only if the record has the provenance of the group's rows. */
  readonly memberships?: Plan | undefined;
}

/** One row per stored key. All of a key's rows have a given provenance if the lowest and the highest do. */
function summarize({ rows, flagged, unique, done }: Stored, on: readonly string[]): Plan {
  const provenance = column(rows, PROVENANCE);
  const own = project(rows, [
    ...storedKeys(rows, on),
    [LOWEST, provenance],
    [FLAGGED, or([isNull(provenance), flagged])],
    [IS_ROW, TRUE],
  ]);
  const marked = done !== undefined && !isEmpty(done);
  if (unique && !marked) return own;
  const all = marked
    ? union([own, project(done, [...storedKeys(done, on), [MARKED, column(done, PROVENANCE)], [IS_ROW, FALSE]])])
    : own;
  const lowest = least(column(all, LOWEST));
  const groups = aggregate(all, keep(select(all, on.map(storedKey)).columns), [
    [LOWEST, marked ? coalesce(lowest, least(column(all, MARKED))) : lowest],
    [HIGHEST, greatest(column(all, LOWEST))],
    [FLAGGED, anyTrue(column(all, FLAGGED))],
    [IS_ROW, anyTrue(column(all, IS_ROW))],
  ]);
  const mixed = compare("<>", column(groups, LOWEST), column(groups, HIGHEST));
  return extend(groups, [[FLAGGED, or([column(groups, FLAGGED), mixed])]]);
}

/** Adds the column `name` of `other` to the rows of a summary that agree with it in all its further columns. */
function lookUp(summary: Plan, other: Plan, name: string): Plan {
  const alias = (it: string): string => (it === name ? it : `${it}_of_other`);
  const pairs = other.columns.filter((it) => it.name !== name).map((it) => [it.name, alias(it.name)] as const);
  const both = join("left", summary, rename(other, alias), pairs);
  return without(
    both,
    pairs.map(([, it]) => it),
  );
}

/** Adds what only a run knows of each key: `RECORDED`, and whether it was evicted. */
function withRunRecords(summary: Plan, { evicted, memberships }: Stored, on: readonly string[]): Plan {
  let rows = summary;
  if (evicted && !isEmpty(evicted)) {
    rows = lookUp(rows, distinct(project(evicted, [...storedKeys(evicted, on), [EVICTED, TRUE]])), EVICTED);
    rows = extend(rows, [[FLAGGED, or([column(rows, FLAGGED), column(rows, EVICTED)])]]);
  }
  if (!memberships) return rows;
  const records = project(memberships, [
    ...storedKeys(memberships, on),
    [LOWEST, column(memberships, PROVENANCE)],
    [RECORDED, column(memberships, MEMBERSHIP)],
  ]);
  return lookUp(rows, records, RECORDED);
}

/** Nothing here reads the provenance, so the hashes can wait until the rows are read. */
function allNew(expected: Plan, summary: Plan, on: readonly string[]): Plan {
  const keys = on.map(storedKey).map((name): Named => [name, literal(null, column(summary, name).type)]);
  return extend(expected, [...keys, [STATE, codeOf("new")]]);
}

export function diffOf(expected: Plan, stored: Stored, on: readonly string[]): Plan {
  const summary = withRunRecords(summarize(stored, on), stored, on);
  const pairs = on.map((name) => [name, storedKey(name)] as const);
  // Joined even with no rows, so that keys of different types are refused before anything is computed.
  const both = join("full", extend(expected, [[EXPECTED, TRUE]]), summary, pairs);
  if (isEmpty(summary)) return allNew(expected, summary, on);
  const at = (name: string): Expr => column(both, name);
  const unexpected = isNull(at(EXPECTED));
  const unstored = isNull(at(IS_ROW));
  const tracked = hasColumn(both, EXPECTED_MEMBERSHIP) && hasColumn(both, RECORDED);
  const regrouped = tracked ? isTrue(compare("<>", at(EXPECTED_MEMBERSHIP), at(RECORDED))) : FALSE;
  const unrecorded = tracked ? isNull(at(RECORDED)) : FALSE;
  const differs = or([isTrue(at(FLAGGED)), compare("differs", at(PROVENANCE), at(LOWEST)), regrouped]);
  const outstanding = or([and([unexpected, at(IS_ROW)]), and([not(unexpected), or([unstored, differs, unrecorded])])]);
  const ofStored = tracked ? choose(differs, codeOf("stale"), codeOf("unrecorded")) : codeOf("stale");
  return project(filter(both, outstanding), [
    ...keep(expected.columns),
    ...on.map((name): Named => {
      const key = at(storedKey(name));
      return [storedKey(name), choose(unexpected, key, literal(null, key.type))];
    }),
    [STATE, choose(unexpected, codeOf("orphaned"), choose(unstored, codeOf("new"), ofStored))],
  ]);
}

export const isIn = (diff: Plan, state: DiffState): Expr => compare("=", column(diff, STATE), codeOf(state));

/** The expected rows in one state, without helper columns. */
export function rowsIn(diff: Plan, state: "new" | "stale"): Plan {
  return project(
    filter(diff, isIn(diff, state)),
    keep(diff.columns.filter(({ name }) => !name.startsWith(HELPER_PREFIX))),
  );
}

/** The part of a diff that is about rows to compute. */
export const dueIn = (diff: Plan): Plan => filter(diff, or([isIn(diff, "new"), isIn(diff, "stale")]));

export function orphanKeys(diff: Plan, on: readonly string[]): Plan {
  return project(
    filter(diff, isIn(diff, "orphaned")),
    on.map((name) => [name, column(diff, storedKey(name))]),
  );
}

/** The values that the named compared columns take anywhere in a diff. */
export function outstandingKeys(diff: Plan, names: readonly string[]): Plan {
  return distinct(
    project(
      diff,
      names.map((name) => [name, coalesce(column(diff, name), column(diff, storedKey(name)))]),
    ),
  );
}
