/**
 * A row from before an ID column was added has null in it. To a callback that goes by the other IDs, such a row looks like
 * its successors: the rows that agree with it in the columns which it does have.
 */
import { rowsOf } from "../../engine/executor.js";
import { and, type Expr, isNull, notNull, or } from "../../plan/expr.js";
import { column, distinct, filter, isEmpty, type Plan, project } from "../../plan/plan.js";
import type { Job } from "./job.js";

export const lacksOneOf = (rows: Pick<Plan, "columns">, names: readonly string[]): Expr =>
  or(names.map((name) => isNull(column(rows, name))));

/** Groups rows of the embedded engine by which of `names` they have. Those that have none are left out. */
export async function byPresentNames(
  job: Job,
  rows: Plan,
  names: readonly string[],
): Promise<{ readonly rows: Plan; readonly present: string[] }[]> {
  if (isEmpty(rows)) return [];
  const flags = project(
    rows,
    names.map((name) => [name, notNull(column(rows, name))]),
  );
  return (await rowsOf(job.unstoppableEngine, distinct(flags)))
    .map((has) => ({
      rows: filter(rows, and(names.map((name) => (has[name] ? notNull : isNull)(column(rows, name))))),
      present: names.filter((name) => has[name]),
    }))
    .filter(({ present }) => present.length > 0);
}
