/** Writes the evictions that `store/evictions.ts` describes. */
import { namesOf } from "../../model/data-type.js";
import { isUserColumn, VERSION_COLUMNS } from "../../model/system-columns.js";
import { and, notNull } from "../../plan/expr.js";
import { type Stamp, withStamp } from "../../plan/given-rows.js";
import { column, filter, isEmpty, orNulls, type Plan, select } from "../../plan/plan.js";
import { appendTo, type ChangePart } from "../../store/change-parts.js";
import type { Operation } from "../../store/operation.js";
import { untouched } from "../../store/untouched.js";
import type { Job } from "./job.js";

/** A row that lacks an ID can never be written again, so it needs none. */
export async function evictionsOf(job: Job, operation: Operation, rows: Plan, stamp: Stamp): Promise<ChangePart> {
  const table = job.sideTable(operation, "evicted");
  const names = [...namesOf(table.shape.columns).filter(isUserColumn), ...VERSION_COLUMNS];
  const complete = filter(rows, and(job.spec.idColumns.map((name) => notNull(column(rows, name)))));
  const { positioned } = await operation.compute(select(orNulls(complete, names), names));
  return { appends: appendTo(table, withStamp(positioned, stamp)) };
}

/**
 * For `rows` that are about to be written. If one was evicted since the run resolved, `onOrphaned` may have undone what
 * `compute` did for it, so the write must not outrank that eviction.
 */
export async function renewedEvictions(
  job: Job,
  operation: Operation,
  rows: Plan,
  resolvedAt: number,
  stamp: Stamp,
): Promise<ChangePart> {
  if (isEmpty(rows)) return { appends: [] };
  const table = job.sideTable(operation, "evicted", "everyVersion").typedLike(rows);
  const among = { keys: rows, names: job.spec.idColumns };
  const evicted = await operation.materialize(table.rows({ among, since: resolvedAt }));
  const { appends } = await evictionsOf(job, operation, evicted.plan, stamp);
  return { appends, stillHolds: (now) => untouched(table, now, [{ among }]) };
}
