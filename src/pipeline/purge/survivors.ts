/**
 * Decides what becomes of the current rows of the keys that an erased row has touched.
 *
 * A group that a member left long ago has been computed without it since. Its history goes, but its current row stays,
 * if three things show that it owes nothing to the erased rows: none of them is an input now, it was written after
 * the last of them ceased to be one, and it has the provenance that the remaining inputs give.
 */
import { INTEGER } from "../../model/data-type.js";
import { hasCode } from "../../model/errors.js";
import { COMMIT, HELPER_PREFIX, POSITION, PROVENANCE } from "../../model/system-columns.js";
import { diffOf, outstandingKeys } from "../../plan/compare.js";
import { depRows } from "../../plan/dep-rows.js";
import { depView } from "../../plan/dep-view.js";
import { expectedRows, joinOn } from "../../plan/expected.js";
import { coalesce, compare, type Expr, FALSE, greatest } from "../../plan/expr.js";
import { bindFilters, parseFilters } from "../../plan/filter.js";
import { groupsSpread, originalName, tieOf } from "../../plan/grain.js";
import {
  aggregate,
  column,
  distinct,
  empty,
  extend,
  filter,
  keep,
  match,
  type Plan,
  rename,
  select,
  union,
} from "../../plan/plan.js";
import { EVERY_ROW } from "../../store/feature-table.js";
import type { Operation } from "../../store/operation.js";
import type { Question } from "../../store/resolve-options.js";
import type { Doomed } from "./doomed.js";

const ENDED = `${HELPER_PREFIX}ended`;

/** By upstream feature. */
export type DoomedRows = (feature: string) => Doomed | undefined;

/** The rows that the feature should have for `keys` once the purge is done. */
async function expectedAfter(
  operation: Operation,
  question: Question,
  doomedIn: DoomedRows,
  keys: Plan,
): Promise<Plan> {
  const { graph, grain, recipe } = question;
  const deps = [];
  for (const it of grain.deps) {
    const { dep } = it;
    const { store, table } = await operation.locate(graph.get(dep.feature), graph.featureVersion(dep.feature));
    const nameOf = (name: string): string => originalName(dep, name);
    const among = { keys: rename(select(keys, grain.shared), nameOf), names: grain.shared.map(nameOf) };
    const scan = table.hasRows ? table.scan(groupsSpread(grain, it) ? {} : { among }) : empty(table.columns);
    const doomed = store === operation.store && table.hasRows ? doomedIn(dep.feature) : undefined;
    const seen = depRows(recipe, it, { rows: doomed?.outside(scan) ?? scan, hasRows: table.hasRows });
    deps.push({ ...seen, rows: await operation.localize(seen.rows, table.snapshot) });
  }
  const { rows } = expectedRows(recipe, deps, grain.compared);
  return match("semi", select(rows, [...grain.compared, PROVENANCE]), keys, grain.compared);
}

/** The erased rows, each with the commit of its sample's next row, or else its own. */
function withEnds(doomed: Doomed): Plan {
  const { table } = doomed;
  const { keys } = table.shape;
  const rows = table.scan({ ...EVERY_ROW, among: { keys: distinct(doomed.marks.plan, keys), names: keys } });
  const next: Expr = {
    kind: "window",
    name: "next",
    args: [column(rows, COMMIT)],
    partition: keys.map((name) => column(rows, name)),
    order: [COMMIT, POSITION].map((name) => ({ by: column(rows, name) })),
    type: INTEGER,
  };
  return doomed.among(extend(rows, [[ENDED, coalesce(next, column(rows, COMMIT))]]));
}

/** The stored rows that an erased row is an input of, or may have been when they were written. */
function exposed({ graph, grain }: Question, doomedIn: DoomedRows, stored: Plan): Plan[] {
  return grain.deps.flatMap((it) => {
    const { dep } = it;
    const doomed = doomedIn(dep.feature);
    if (!doomed || doomed.count === 0) return [];
    if (groupsSpread(grain, it)) return [stored];
    const passing = (rows: Plan): Plan => {
      const view = depView(dep, rows);
      return filter(view, bindFilters(parseFilters(dep.filters ?? []), view.columns, dep.feature));
    };
    const tie = tieOf(grain, it);
    const current = passing(doomed.among(doomed.table.at(graph.featureVersion(dep.feature)).scan()));
    const past = passing(withEnds(doomed));
    const ends = aggregate(past, keep(select(past, tie).columns), [[ENDED, greatest(column(past, ENDED))]]);
    const both = joinOn("inner", stored, ends, tie);
    return [
      match("semi", stored, current, tie),
      filter(both, compare("<=", column(both, COMMIT), column(both, ENDED))),
    ];
  });
}

/** Two sets of keys, which the operation holds. */
export interface Survivors {
  /** Their current rows stay. */
  readonly spared: Plan;
  /** They still have inputs after the purge. */
  readonly expected: Plan;
}

/** `stored` has the live rows of `keys`. Nothing is spared in a feature that cannot be resolved. */
export async function survivorsAmong(
  operation: Operation,
  question: Question,
  doomedIn: DoomedRows,
  keys: Plan,
  stored: Plan,
): Promise<Survivors> {
  const { compared } = question.grain;
  try {
    const expected = (await operation.materialize(await expectedAfter(operation, question, doomedIn, keys))).plan;
    const diff = diffOf(expected, { rows: stored, flagged: FALSE, unique: false }, compared);
    const lost = [outstandingKeys(diff, compared), ...exposed(question, doomedIn, stored)];
    const spared = match(
      "anti",
      distinct(stored, compared),
      union(lost.map((it) => select(it, compared))),
      compared,
      true,
    );
    return { spared: (await operation.materialize(spared)).plan, expected };
  } catch (error) {
    if (!hasCode(error, "UNKNOWN_COLUMN", "COLUMN_CLASH", "SCHEMA_MISMATCH", "INVALID_FILTER")) throw error;
    return { spared: empty(keys.columns), expected: empty(keys.columns) };
  }
}
