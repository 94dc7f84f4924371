/** Picks each sample's latest row. A window would sort whole rows; this compares only IDs and times, and rows stream past. */
import { INTEGER } from "../../src/model/data-type.js";
import { COMMIT, HELPER_PREFIX, POSITION } from "../../src/model/system-columns.js";
import { compare, countRows, type Expr, greatest, integer, isNull, or } from "../../src/plan/expr.js";
import { aggregate, column, filter, join, type Named, type Plan, without } from "../../src/plan/plan.js";

const COUNT = `${HELPER_PREFIX}count`;
const LAST = `${HELPER_PREFIX}last`;
const repeatedKey = (name: string): string => `${HELPER_PREFIX}repeated_${name}`;

/** The commit and the position as one number of 128 bits. */
const orderOf = (rows: Plan): Expr => ({
  kind: "native",
  args: [column(rows, COMMIT), column(rows, POSITION)],
  type: INTEGER,
  sql: ([commit, position]) => `(CAST(${commit} AS HUGEINT) * ${2n ** 63n} + ${position})`,
});

/** No two rows may have the same `POSITION`. */
export function latestByJoin(rows: Plan, keys: readonly string[]): Plan {
  const samples = aggregate(
    rows,
    keys.map((name): Named => [repeatedKey(name), column(rows, name)]),
    [
      [COUNT, countRows()],
      [LAST, greatest(orderOf(rows))],
    ],
  );
  const repeated = without(filter(samples, compare(">", column(samples, COUNT), integer(1))), [COUNT]);
  const pairs = keys.map((name) => [name, repeatedKey(name)] as const);
  const both = join("left", rows, repeated, pairs, true);
  const last = column(both, LAST);
  return without(filter(both, or([isNull(last), compare("=", last, orderOf(both))])), [LAST, ...keys.map(repeatedKey)]);
}
