/** Writes the evictions that `store/evictions.ts` describes. */
import { BOOLEAN, namesOf } from "../../model/data-type.js";
import { COMMIT, isUserColumn, VERSION_COLUMNS } from "../../model/system-columns.js";
import { and, compare, FALSE, integer, literal, not, notNull, or, TRUE } from "../../plan/expr.js";
import { type Stamp, withStamp } from "../../plan/given-rows.js";
import { column, extend, filter, isEmpty, orNulls, type Plan, select, union } from "../../plan/plan.js";
import { appendTo, type ChangePart } from "../../store/change-parts.js";
import type { Operation } from "../../store/operation.js";
import { IS_PENDING } from "../../store/side-tables.js";
import { untouched } from "../../store/untouched.js";
import { byPresentNames, lacksOneOf } from "./incomplete.js";
import type { Job } from "./job.js";

/** An unhanded eviction only makes a row stale: no callback was given it, so no write has to renew it. */
const STATES = { pending: TRUE, settled: FALSE, unhanded: literal(null, BOOLEAN) };

/** `rows` are in the embedded engine. One that lacks an ID evicts its successors. */
export async function evictionsOf(
  job: Job,
  operation: Operation,
  rows: Plan,
  stamp: Stamp,
  state: keyof typeof STATES,
): Promise<ChangePart> {
  const { idColumns: ids } = job.spec;
  const table = job.sideTable(operation, "evicted");
  const names = [
    ...namesOf(table.shape.columns).filter((it) => isUserColumn(it) && it !== IS_PENDING),
    ...VERSION_COLUMNS,
  ];
  const evicted = [rows];
  for (const { rows: keys, present } of await byPresentNames(job, filter(rows, lacksOneOf(rows, ids)), ids)) {
    const successors = job.table(operation).rows({ among: { keys, names: present } });
    evicted.push((await operation.materialize(select(orNulls(successors, names), names))).plan);
  }
  const all = union(evicted.map((it) => select(orNulls(it, names), names)));
  const records = extend(filter(all, not(lacksOneOf(all, ids))), [[IS_PENDING, STATES[state]]]);
  return { appends: appendTo(table, withStamp((await operation.compute(records)).positioned, stamp)) };
}

/**
 * For `rows` that are about to be written. If one was evicted since the run resolved, or its callback may still be running,
 * `onOrphaned` may undo what `compute` did for it, so the write must not outrank that eviction. The renewal is settled, since a
 * run that was killed will never settle its own.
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
  const last = table.scan({ among });
  const isPending = column(last, IS_PENDING);
  const mayUndo = and([notNull(isPending), or([compare(">", column(last, COMMIT), integer(resolvedAt)), isPending])]);
  const evicted = await operation.materialize(filter(last, mayUndo));
  const { appends } = await evictionsOf(job, operation, evicted.plan, stamp, "settled");
  return { appends, stillHolds: (now) => untouched(table, now, [{ among }]) };
}
