/**
 * Gives written rows the timestamps that order them. No two rows of a sample get the same one, and each is later than
 * any that the sample has, even if the clock of whoever wrote that was ahead.
 */
import { type Executor, totalsOf } from "../../src/engine/executor.js";
import { BIGINT, TIMESTAMP } from "../../src/model/data-type.js";
import { COMMIT, CREATED_AT, DELETED_AT, HELPER_PREFIX, POSITION, UPDATED_AT } from "../../src/model/system-columns.js";
import {
  cast,
  choose,
  coalesce,
  compare,
  countRows,
  type Expr,
  greatest,
  isNull,
  literal,
  or,
} from "../../src/plan/expr.js";
import {
  aggregate,
  column,
  extend,
  filter,
  hasColumn,
  isEmpty,
  keep,
  match,
  type Named,
  type Plan,
  select,
  without,
} from "../../src/plan/plan.js";
import { duckdbDialect } from "../../src/sql/duckdb-dialect.js";
import type { Append } from "../../src/store/backend.js";
import type { SqlSession, SqlTable } from "./driver.js";

const { quote } = duckdbDialect;
const GIVEN = `${HELPER_PREFIX}given`;
const TIME = `${HELPER_PREFIX}time`;
const COUNT = `${HELPER_PREFIX}count`;

const timeIn = (rows: Plan, name: string): Expr =>
  hasColumn(rows, name) ? cast(column(rows, name), TIMESTAMP) : literal(null, TIMESTAMP);

/** What a row is ordered by. */
export const timeOf = (rows: Plan): Expr => coalesce(timeIn(rows, DELETED_AT), timeIn(rows, UPDATED_AT));

/** A tombstone keeps the time at which its row was last updated. */
function withTime(rows: Plan, time: Expr): Plan {
  const live = isNull(timeIn(rows, DELETED_AT));
  return extend(rows, [
    [UPDATED_AT, choose(live, time, coalesce(timeIn(rows, UPDATED_AT), time))],
    [DELETED_AT, choose(live, literal(null, TIMESTAMP), time)],
  ]);
}

/** Adds `TIME`: `first` for each sample's first row, and a microsecond more for each further one. */
function withRankedTime(rows: Plan, keys: readonly string[], first: bigint): Plan {
  const rank = `row_number() OVER (PARTITION BY ${keys.map(quote).join(", ")} ORDER BY ${POSITION})`;
  return {
    kind: "query",
    sql: () => `SELECT *, make_timestamptz(${first - 1n} + ${rank}) AS ${TIME} FROM ${GIVEN}`,
    params: [],
    tables: [[GIVEN, rows]],
    columns: [...rows.columns, { name: TIME, type: TIMESTAMP }],
  };
}

/** How many different times the rows need: the most that one sample has. */
export async function timesNeeded(executor: Executor, { rows, keys, keepTimes }: Append): Promise<number> {
  if (keepTimes || isEmpty(rows)) return 1;
  const counts = aggregate(rows, keep(select(rows, keys).columns), [[COUNT, countRows()]]);
  const [most] = await totalsOf(executor, counts, [greatest(column(counts, COUNT))]);
  return Number(most ?? 1);
}

/** The first time, from `now` on, that is later than every stored row of the samples. */
export async function firstFreeTime(
  session: SqlSession,
  table: SqlTable | undefined,
  { rows, keys, keepTimes }: Append,
  now: bigint,
): Promise<bigint> {
  if (!table || keepTimes || isEmpty(rows)) return now;
  const stored = session.rows(table);
  // Said of the stored columns, so that the database can skip whole blocks.
  const late = filter(
    stored,
    or([UPDATED_AT, DELETED_AT].map((name) => compare(">=", timeIn(stored, name), literal(now, TIMESTAMP)))),
  );
  const lastIn = async (plan: Plan): Promise<unknown> =>
    (await totalsOf(session, plan, [cast(greatest(column(plan, COMMIT)), BIGINT)]))[0];
  if ((await lastIn(late)) === null) return now;
  const shared = keys.filter((name) => hasColumn(stored, name));
  const last = await lastIn(shared.length > 0 ? match("semi", late, rows, shared) : late);
  return typeof last === "bigint" && last >= now ? last + 1n : now;
}

/** The rows with `count` times from `first` on, in the order of `POSITION` within each sample. */
export function stamped({ rows, keys, keepTimes }: Append, first: bigint, count: number): Plan {
  if (keepTimes || isEmpty(rows)) return rows;
  const timed = count > 1 ? withRankedTime(rows, keys, first) : rows;
  const time = count > 1 ? column(timed, TIME) : literal(first, TIMESTAMP);
  const [created, updated] = [timeIn(timed, CREATED_AT), timeIn(timed, UPDATED_AT)];
  const createdNow = choose(
    isNull(timeIn(timed, DELETED_AT)),
    choose(compare("=", created, updated), time, created),
    created,
  );
  const creation: Named[] = hasColumn(timed, CREATED_AT) ? [[CREATED_AT, createdNow]] : [];
  return without(withTime(extend(timed, creation), time), [TIME]);
}
