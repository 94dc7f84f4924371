/**
 * Finds the parents that two stores expanded separately, and which of them did so last. Does no I/O.
 *
 * No row says that it came from an expansion, so that is inferred. An expansion rewrites or retires every child and gives
 * its rows one `CREATED_AT`, which a write-back and a tombstone keep. So the oldest live child dates the expansion.
 */
import { BOOLEAN, TIMESTAMP } from "../../model/data-type.js";
import { CREATED_AT, PROVENANCE, UPDATED_AT } from "../../model/system-columns.js";
import { joinOn } from "../../plan/expected.js";
import {
  and,
  choose,
  coalesce,
  compare,
  type Expr,
  greatest,
  isNull,
  isTrue,
  least,
  literal,
  not,
  notNull,
  or,
} from "../../plan/expr.js";
import {
  aggregate,
  column,
  extend,
  filter,
  keep,
  match,
  type Named,
  type Plan,
  project,
  rename,
  select,
  union,
} from "../../plan/plan.js";
import { helper, IS_DELETED, latestOf, ORDERED_TIME } from "./missing-rows.js";

export const SOURCE_WINS = helper("source_wins");
/** When the winner expanded the parent. */
export const WON_AT = helper("won_at");
/** False if the later rows may as well have been written one by one. */
export const IS_DECIDED = helper("is_decided");
const CREATED = helper("created");
const EXPANDED_AT = helper("expanded_at");
const HAS_LIVE_ROWS = helper("has_live_rows");
const IS_DONE = helper("is_done");
/** When a done marker was last written or withdrawn, which in a store with a fallback every expansion does. */
const MARKED_AT = helper("marked_at");
/** Whether the live rows are known to be all that one expansion left. */
const IS_WHOLE = helper("is_whole");
const OUTLIVING = helper("outliving");

type Side = "source" | "destination";

/** The children or the done markers of some parents: their timed histories in both stores, at the copied versions. */
export interface Histories extends Readonly<Record<Side, Plan>> {
  readonly keys: readonly string[];
  /** The source's rows that the destination lacks. */
  readonly missing: Plan;
}

export interface Expansions {
  readonly children: Histories;
  readonly done: Histories;
  /** The columns that name a parent, and the feature version. */
  readonly parent: readonly string[];
  /** Whether a store may hold just some of a parent's children, having read them from a fallback. */
  readonly mayBePartial: Readonly<Record<Side, boolean>>;
}

/** A row that was written back has been through a `Date`, which drops microseconds. */
const toMillisecond = (time: Expr): Expr => ({
  kind: "native",
  args: [time],
  type: TIMESTAMP,
  sql: ([operand]) => `make_timestamptz(epoch_us(${operand}) // 1000 * 1000)`,
});

const timeIf = (condition: Expr, time: Expr): Expr => choose(condition, time, literal(null, TIMESTAMP));
const live = (rows: Plan): Plan => filter(latestOf(rows), not(column(rows, IS_DELETED)));
const grouped = (rows: Plan, names: readonly string[], values: readonly Named[]): Plan =>
  aggregate(rows, keep(select(rows, [...new Set(names)]).columns), values);
const withCreated = (rows: Plan): Plan =>
  extend(rows, [[CREATED, toMillisecond(coalesce(column(rows, CREATED_AT), column(rows, UPDATED_AT)))]]);

/**
 * The parents with a child that outlived their supposed expansion and was overwritten only later, each with that child's
 * first date. Their children were replaced one by one.
 */
function overwrittenSingly(history: Plan, keys: readonly string[], dated: Plan, parent: readonly string[]): Plan {
  const child = [...new Set([...parent, ...keys, PROVENANCE])];
  const rows = joinOn("inner", match("semi", history, live(history), child), dated, parent);
  const at = (name: string): Expr => column(rows, name);
  const before = filter(rows, compare("<=", toMillisecond(at(ORDERED_TIME)), at(EXPANDED_AT)));
  const isOlder = and([not(at(IS_DELETED)), compare("<", at(CREATED), at(EXPANDED_AT))]);
  const [last, lastOlder] = [helper("last"), helper("last_older")];
  const children = grouped(before, child, [
    [last, greatest(at(ORDERED_TIME))],
    [lastOlder, greatest(timeIf(isOlder, at(ORDERED_TIME)))],
    [OUTLIVING, greatest(at(CREATED))],
  ]);
  const outliving = filter(children, compare("=", column(children, last), column(children, lastOlder)));
  return grouped(outliving, parent, [[OUTLIVING, least(column(outliving, OUTLIVING))]]);
}

/** One store's latest expansion of each parent. */
function expansionsIn(side: Side, { children, done, parent, mayBePartial }: Expansions): Plan {
  const latest = union(
    [children, done].map((it) =>
      extend(select(withCreated(latestOf(it[side])), [...parent, CREATED, IS_DELETED, ORDERED_TIME]), [
        [IS_DONE, literal(it === done, BOOLEAN)],
      ]),
    ),
  );
  const [created, isLive] = [column(latest, CREATED), not(column(latest, IS_DELETED))];
  const [oldestLive, newest] = [helper("oldest_live"), helper("newest")];
  const totals = grouped(latest, parent, [
    [oldestLive, least(timeIf(isLive, created))],
    [newest, greatest(created)],
    [MARKED_AT, greatest(timeIf(column(latest, IS_DONE), column(latest, ORDERED_TIME)))],
  ]);
  const dated = extend(totals, [[EXPANDED_AT, coalesce(column(totals, oldestLive), column(totals, newest))]]);
  const rows = joinOn(
    "left",
    dated,
    overwrittenSingly(withCreated(children[side]), children.keys, dated, parent),
    parent,
  );
  const at = (name: string): Expr => column(rows, name);
  return project(rows, [
    ...keep(select(rows, parent).columns),
    [EXPANDED_AT, coalesce(at(OUTLIVING), at(EXPANDED_AT))],
    [HAS_LIVE_ROWS, notNull(at(oldestLive))],
    [IS_WHOLE, mayBePartial[side] ? isTrue(compare(">=", at(MARKED_AT), at(EXPANDED_AT))) : isNull(at(OUTLIVING))],
  ]);
}

/** The parents with a live row in `side` that `other` has had too. It did not replace what `other` still holds. */
function seenBy(other: Side, side: Side, { children, done, parent }: Expansions): Plan {
  const shared = (it: Histories): Plan => {
    const identity = [...new Set([...parent, ...it.keys, PROVENANCE, CREATED])];
    return select(match("semi", withCreated(live(it[side])), withCreated(it[other]), identity), parent);
  };
  return union([children, done].map(shared));
}

/** Those of the `copied` parents that one store seems to have expanded after the other, or alone. */
export function contestedParents(expansions: Expansions, copied: Plan): Plan {
  const { parent } = expansions;
  const here = (name: string): string => (parent.includes(name) ? name : helper(`here_${name}`));
  const offered = match("semi", expansionsIn("source", expansions), copied, parent);
  const both = joinOn("left", offered, rename(expansionsIn("destination", expansions), here), parent);
  const source = (name: string): Expr => column(both, name);
  const destination = (name: string): Expr => column(both, here(name));
  const isUnopposed = isNull(destination(EXPANDED_AT));

  const wonBy = (side: Side): Plan => {
    const [own, rival] = side === "source" ? [source, destination] : [destination, source];
    const isLater = and([own(HAS_LIVE_ROWS), compare(">", own(EXPANDED_AT), rival(EXPANDED_AT))]);
    const won = project(filter(both, side === "source" ? or([isUnopposed, isLater]) : isLater), [
      ...keep(select(both, parent).columns),
      [SOURCE_WINS, literal(side === "source", BOOLEAN)],
      [WON_AT, own(EXPANDED_AT)],
      [IS_DECIDED, or([isUnopposed, own(IS_WHOLE)])],
    ]);
    return match("anti", won, seenBy(side === "source" ? "destination" : "source", side, expansions), parent);
  };
  return union([wonBy("source"), wonBy("destination")]);
}
