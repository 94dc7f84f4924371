/**
 * Plans which rows a copy appends. Does no I/O.
 *
 * Two stores hold the same row if its IDs, versions and time agree. One store orders a sample's rows by commit and
 * another by time, so each row has two times, which are its own unless the clock stood still or went back:
 *
 * - `DISTINCT_TIME` is a microsecond later for each earlier row that it could not be told from;
 * - `ORDERED_TIME` is later than that of every earlier row of its sample.
 *
 * Both follow from a row and those before it alone, so a later copy arrives at the same times.
 */
import { INTEGER, namesOf, TIMESTAMP } from "../../model/data-type.js";
import {
  COMMIT,
  CREATED_AT,
  DATA_VERSION,
  DELETED_AT,
  FEATURE_VERSION,
  HELPER_PREFIX,
  POSITION,
  PROVENANCE,
  UPDATED_AT,
} from "../../model/system-columns.js";
import { joinOn } from "../../plan/expected.js";
import {
  and,
  choose,
  coalesce,
  compare,
  type Expr,
  greatest,
  integer,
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
  empty,
  extend,
  filter,
  isEmpty,
  keep,
  match,
  type Plan,
  select,
  union,
  without,
} from "../../plan/plan.js";
import { duckdbDialect } from "../../sql/duckdb-dialect.js";
import { converted } from "../conversion.js";

export const helper = (name: string): string => HELPER_PREFIX + name;
export const IS_DELETED = helper("is_deleted");
export const DISTINCT_TIME = helper("distinct_time");
export const ORDERED_TIME = helper("ordered_time");
/** Whether the row is its sample's latest at its feature version. */
const IS_LATEST = helper("is_latest");
const TIME = helper("time");
const AGAIN = helper("again");

const HISTORY_COLUMNS = [
  FEATURE_VERSION,
  PROVENANCE,
  DATA_VERSION,
  CREATED_AT,
  UPDATED_AT,
  DELETED_AT,
  COMMIT,
  POSITION,
];
const identityOf = (keys: readonly string[]): string[] => [
  ...keys,
  FEATURE_VERSION,
  PROVENANCE,
  DATA_VERSION,
  IS_DELETED,
];

/** The columns of a destination's rows that say whether it has a row already. */
export const identifyingColumns = (keys: readonly string[]): string[] => [...keys, ...HISTORY_COLUMNS];

/** Adds the helper columns to whole histories of samples, which must be in the embedded engine. */
export function timed(history: Plan, keys: readonly string[]): Plan {
  const rows = extend(history, [[IS_DELETED, notNull(column(history, DELETED_AT))]]);
  const added = [
    { name: DISTINCT_TIME, type: TIMESTAMP },
    { name: ORDERED_TIME, type: TIMESTAMP },
    { name: IS_LATEST, type: column(rows, IS_DELETED).type },
  ];
  const columns = [...rows.columns, ...added];
  if (isEmpty(rows)) return empty(columns);
  const list = (names: readonly string[]): string => names.map(duckdbDialect.quote).join(", ");
  const [micros, rank] = [helper("micros"), helper("rank")];
  const over = (names: readonly string[]): string => `PARTITION BY ${list(names)} ORDER BY ${COMMIT}, ${POSITION}`;
  const asTime = (count: string): string => `CAST(make_timestamp(CAST(${count} AS BIGINT)) AS TIMESTAMPTZ)`;
  const sql = `
    SELECT ${list(namesOf(rows.columns))},
      ${asTime(`${micros} + row_number() OVER (${over([...identityOf(keys), micros])}) - 1`)} AS ${DISTINCT_TIME},
      ${asTime(`${rank} + max(${micros} - ${rank}) OVER (PARTITION BY ${list(keys)} ORDER BY ${rank})`)} AS ${ORDERED_TIME},
      ${rank} = max(${rank}) OVER (PARTITION BY ${list([...keys, FEATURE_VERSION])}) AS ${IS_LATEST}
    FROM (
      SELECT *, epoch_us(coalesce(${DELETED_AT}, ${UPDATED_AT})) AS ${micros}, row_number() OVER (${over(keys)}) AS ${rank}
      FROM history
    )`;
  return { kind: "query", sql: () => sql, params: [], tables: [["history", rows]], columns };
}

export const latestOf = (rows: Plan): Plan => filter(rows, column(rows, IS_LATEST));

/** Which of the two stores order their rows by time. */
export interface ByTime {
  readonly source: boolean;
  readonly destination: boolean;
}

/** Those of the source's timed rows that the destination's lack, with the times that they will have there. */
export function missingRows(source: Plan, destination: Plan, keys: readonly string[], byTime: ByTime): Plan {
  const at = (rows: Plan, name: string): Plan => extend(rows, [[TIME, column(rows, name)]]);
  const identity = [...identityOf(keys), TIME];
  // A row that comes back from a store ordered by time has its ordered time. From any other, that is another row's.
  const times = byTime.source ? [DISTINCT_TIME, ORDERED_TIME] : [DISTINCT_TIME];
  const known = union(times.map((name) => select(at(destination, name), identity)));
  const rows = match("anti", at(source, byTime.destination ? ORDERED_TIME : DISTINCT_TIME), known, identity, true);
  const [time, isDeleted] = [column(rows, TIME), column(rows, IS_DELETED)];
  return extend(rows, [
    [UPDATED_AT, choose(isDeleted, column(rows, UPDATED_AT), time)],
    [DELETED_AT, choose(isDeleted, time, literal(null, TIMESTAMP))],
  ]);
}

/**
 * Where the last row appended wins, older rows would displace a destination's current ones. These are the current rows
 * that must follow them once more, each with its place among them.
 */
export function displacedRows(current: Plan, chosen: Plan, missing: Plan, keys: readonly string[]): Plan {
  const [oldest, newest, last] = [helper("oldest"), helper("newest"), helper("last")];
  const sample = [...keys, FEATURE_VERSION];
  const timeBy = (rows: Plan, names: readonly string[], name: string, pick: (time: Expr) => Expr): Plan =>
    aggregate(rows, keep(select(rows, names).columns), [[name, pick(column(rows, ORDERED_TIME))]]);
  const touched = joinOn("inner", current, timeBy(missing, keys, oldest, least), keys, true);
  const withNewest = joinOn("left", touched, timeBy(missing, sample, newest, greatest), sample, true);
  const rows = joinOn("left", withNewest, timeBy(chosen, sample, last, greatest), sample, true);
  const at = (name: string): Expr => column(rows, name);
  const time = coalesce(at(DELETED_AT), at(UPDATED_AT));
  const isOutdated = isTrue(and([compare("=", at(newest), at(last)), compare(">=", at(newest), time)]));
  // An older row of another feature version matters too, since a read may span versions.
  const isThreatened = or([notNull(at(newest)), compare(">", time, at(oldest))]);
  const place = choose(isTrue(compare(">", at(newest), time)), at(newest), time);
  const displaced = extend(filter(rows, and([isThreatened, not(isOutdated)])), [[ORDERED_TIME, place]]);
  return without(displaced, [oldest, newest, last]);
}

/** Of the current rows of versions with other types, those that are later than all that is appended for their samples. */
export function laterRows(current: Plan, appended: Plan, keys: readonly string[]): Plan {
  const timeIn = (rows: Plan): Expr => coalesce(column(rows, DELETED_AT), column(rows, UPDATED_AT));
  const newest = aggregate(appended, keep(select(appended, keys).columns), [[TIME, greatest(timeIn(appended))]]);
  const rows = joinOn("inner", current, converted(newest, current.columns), keys);
  return extend(filter(rows, compare(">", timeIn(rows), column(rows, TIME))), [[ORDERED_TIME, timeIn(rows)]]);
}

/** The rows as one append: without helper columns, and with a `POSITION` in the order of their times, then of the plans. */
export function inOrder(plans: readonly Plan[]): Plan {
  const rows = union(
    plans.flatMap((it, index) => (index > 0 && isEmpty(it) ? [] : extend(it, [[AGAIN, integer(index)]]))),
  );
  const order = [ORDERED_TIME, AGAIN, COMMIT, POSITION].map((name) => ({ by: column(rows, name) }));
  const placed = extend(rows, [
    [TIME, { kind: "window", name: "row_number", args: [], partition: [], order, type: INTEGER }],
  ]);
  const own = namesOf(rows.columns).filter((name) => !name.startsWith(HELPER_PREFIX));
  return select(extend(placed, [[POSITION, column(placed, TIME)]]), [...own, POSITION]);
}
