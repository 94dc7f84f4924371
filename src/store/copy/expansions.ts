/**
 * Plans what a copy adds so that each parent ends with the children of one store, never some of each. Does no I/O.
 *
 * For a contested parent, the copy retires the loser's children, and restores those of the winner that a later row would
 * hide. The rows of any other parent merge sample by sample.
 *
 * These corrections take their times from the rows, not from the clock: a correction must not outrank an expansion that
 * the source makes while the copy runs.
 */
import { BOOLEAN, TIMESTAMP } from "../../model/data-type.js";
import { DELETED_AT, FEATURE_VERSION, UPDATED_AT } from "../../model/system-columns.js";
import { joinOn } from "../../plan/expected.js";
import {
  and,
  choose,
  coalesce,
  compare,
  type Expr,
  FALSE,
  isNull,
  isTrue,
  literal,
  not,
  notNull,
  or,
  TRUE,
} from "../../plan/expr.js";
import {
  column,
  extend,
  filter,
  keep,
  match,
  type Plan,
  project,
  rename,
  select,
  union,
  without,
} from "../../plan/plan.js";
import { type Histories, SOURCE_WINS, WON_AT } from "./contested-parents.js";
import { helper, IS_DELETED, latestOf, ORDERED_TIME } from "./missing-rows.js";

const TIME = helper("time");
/** Null if the row's parent is not contested. */
const WON = helper("won");
/** Whether the row takes part in the merge: it is in the destination, or is about to be added. */
const MERGED = helper("merged");
const RETIRES = helper("retires");
const rival = (name: string): string => helper(`rival_${name}`);

const microsecondAfter = (time: Expr): Expr => ({
  kind: "native",
  args: [time],
  type: TIMESTAMP,
  sql: ([operand]) => `make_timestamptz(epoch_us(${operand}) + 1)`,
});

const laterOf = (left: Expr, right: Expr): Expr => choose(isTrue(compare(">", right, left)), right, left);

/** Samples, each with what is to be done with its latest row in one of the stores. See `corrected`. */
export interface Corrections {
  readonly source: Plan;
  readonly destination: Plan;
  /** The destination's live samples that the copy deletes, whether by a correction or by a tombstone of the source. */
  readonly retired: Plan;
}

export function correctionsOf(histories: Histories, contested: Plan, parent: readonly string[]): Corrections {
  const sample = [...histories.keys, FEATURE_VERSION];
  const latest = (rows: Plan, isSource: boolean): Plan => {
    const judged = joinOn("left", rows, contested, parent);
    const at = (name: string): Expr => column(judged, name);
    return project(judged, [
      ...keep(select(judged, [...sample, IS_DELETED, MERGED, WON_AT]).columns),
      [TIME, isSource ? at(ORDERED_TIME) : coalesce(at(DELETED_AT), at(UPDATED_AT))],
      [WON, compare("=", at(SOURCE_WINS), literal(isSource, BOOLEAN))],
    ]);
  };
  const arriving = extend(select(latestOf(histories.missing), sample), [[MERGED, TRUE]]);
  const source = latest(joinOn("left", latestOf(histories.source), arriving, sample), true);
  const destination = latest(extend(latestOf(histories.destination), [[MERGED, TRUE]]), false);

  /** One store's live rows, each beside the other store's row of that sample. */
  const judge = (own: Plan, other: Plan): { restored: Plan; lost: Plan; retired: Plan } => {
    const rivals = rename(other, (name) => (sample.includes(name) ? name : rival(name)));
    const rows = joinOn("left", filter(own, not(column(own, IS_DELETED))), rivals, sample);
    const at = (name: string): Expr => column(rows, name);
    const is = (name: string): Expr => isTrue(at(name));
    const isNot = (name: string): Expr => isTrue(not(at(name)));
    const isBehind = (operator: "<" | "<="): Expr =>
      and([is(rival(MERGED)), isTrue(compare(operator, at(TIME), at(rival(TIME))))]);
    const correction = (condition: Expr, retires: Expr, time: Expr): Plan =>
      project(filter(rows, condition), [...keep(select(rows, sample).columns), [RETIRES, retires], [TIME, time]]);

    const stays = or([is(WON), and([is(MERGED), isNull(at(WON))])]);
    const rivalGoes = or([isNot(rival(WON)), and([is(WON), is(rival(IS_DELETED))])]);
    const lost = and([is(MERGED), isNot(WON)]);
    const soonest = microsecondAfter(at(TIME));
    // A child that the source has moved to another parent may arrive later, and must outrank its tombstone then.
    const retiredAt = choose(notNull(at(rival(TIME))), soonest, laterOf(soonest, at(WON_AT)));
    return {
      restored: correction(and([stays, isBehind("<="), rivalGoes]), FALSE, microsecondAfter(at(rival(TIME)))),
      retired: correction(and([lost, not(isBehind("<"))]), TRUE, retiredAt),
      lost: select(filter(rows, and([lost, not(and([is(rival(MERGED)), isNot(rival(IS_DELETED))]))])), sample),
    };
  };
  const [theirs, ours] = [judge(source, destination), judge(destination, source)];
  return {
    source: union([theirs.restored, match("anti", theirs.retired, ours.restored, sample)]),
    destination: union([ours.restored, match("anti", ours.retired, theirs.restored, sample)]),
    retired: ours.lost,
  };
}

/** Those of the corrections that delete a sample. */
export const retiring = (corrections: Plan): Plan => filter(corrections, column(corrections, RETIRES));

/** The rows to append for one store's corrections, made from its latest rows. */
export function corrected(latest: Plan, corrections: Plan, keys: readonly string[]): Plan {
  const rows = joinOn("inner", latest, corrections, [...keys, FEATURE_VERSION]);
  const [retires, time] = [column(rows, RETIRES), column(rows, TIME)];
  const stamped = extend(rows, [
    [UPDATED_AT, choose(retires, column(rows, UPDATED_AT), time)],
    [DELETED_AT, choose(retires, time, literal(null, TIMESTAMP))],
    [ORDERED_TIME, time],
  ]);
  return without(stamped, [RETIRES, TIME]);
}
