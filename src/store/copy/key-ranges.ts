/** Cuts a table into ranges of IDs with a bounded number of rows, so that a copy needs the same memory at any size. */
import { type Executor, rowsOf } from "../../engine/executor.js";
import type { Column } from "../../model/data-type.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { microsOf } from "../../model/timestamp.js";
import { and, compare, type Expr, FALSE, isNull, literal, not, or, ref, TRUE, type Value } from "../../plan/expr.js";
import { column, limit, type Plan, select, sort } from "../../plan/plan.js";

/** Compares a row's keys with those of `bound`, one by one. The first stands alone too, so that a store can skip by it. */
function beyond(side: "<" | ">", keys: readonly Column[], bound: UntypedRow, ifEqual: Expr): Expr {
  return keys.reduceRight((rest, key) => {
    const value = bound[key.name];
    const given = literal(value instanceof Date ? microsOf(value) : (value as Value), key.type);
    return and([compare(`${side}=`, ref(key), given), or([compare(side, ref(key), given), rest])]);
  }, ifEqual);
}

/** Conditions on `keys` that between them take each of the rows once. `rowsWhere` gives the rows that meet one. */
export async function* keyRanges(
  executor: Executor,
  rowsWhere: (condition: Expr) => Plan,
  keys: readonly Column[],
  size: number,
): AsyncGenerator<Expr> {
  const names = keys.map(({ name }) => name);
  const incomplete = or(keys.map((key) => isNull(ref(key))));
  for (let rest = not(incomplete); ; ) {
    const first = limit(sort(select(rowsWhere(rest), names), names), size);
    const order = names.map((name) => ({ by: column(first, name), descending: true }));
    const [last] = await rowsOf(executor, limit({ kind: "sort", input: first, order, columns: first.columns }, 1));
    if (!last) break;
    yield and([rest, beyond("<", keys, last, TRUE)]);
    rest = and([not(incomplete), beyond(">", keys, last, FALSE)]);
  }
  yield incomplete;
}
