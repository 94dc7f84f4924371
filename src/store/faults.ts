import { type Executor, totalsOf } from "../engine/executor.js";
import { rowError } from "../frame/load-objects.js";
import { POSITION } from "../model/system-columns.js";
import { choose, type Expr, integer, least } from "../plan/expr.js";
import type { Fault } from "../plan/given-rows.js";
import { column, isEmpty, type Plan } from "../plan/plan.js";

/** Throws for the first row that has a fault. The same pass computes `totals`, unless there are no rows. */
export async function refuseFaults(
  executor: Executor,
  rows: Plan,
  faults: readonly Fault[],
  action: string,
  totals: readonly Expr[] = [],
): Promise<unknown[]> {
  if (isEmpty(rows)) return [];
  const firstRows = faults.map(({ when }) => least(choose(when, column(rows, POSITION), integer(null))));
  const results = await totalsOf(executor, rows, [...firstRows, ...totals]);
  const [first] = faults
    .flatMap((fault, index) => (results[index] === null ? [] : [{ ...fault, row: Number(results[index]) }]))
    .sort((left, right) => left.row - right.row);
  if (first) throw rowError(action, first.row, first.column, first.problem, first.code);
  return results.slice(faults.length);
}
