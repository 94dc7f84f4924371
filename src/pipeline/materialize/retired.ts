/**
 * The children that their parents no longer have. Each is noted when it is deleted, and goes to `onOrphaned` only when the
 * run ends, since a later batch may write its ID again.
 */
import { namesOf } from "../../model/data-type.js";
import { COMMIT, DELETED_AT, FEATURE_VERSION, POSITION } from "../../model/system-columns.js";
import { notNull, text } from "../../plan/expr.js";
import { column, empty, extend, isEmpty, match, type Plan, select, union, without } from "../../plan/plan.js";
import type { Among, Append } from "../../store/backend.js";
import { appendTo } from "../../store/change-parts.js";
import { converted } from "../../store/conversion.js";
import { groupByTypes, type Partition } from "../../store/feature-table.js";
import { leftoverRows, tombstonesIn } from "../../store/leftovers.js";
import type { Operation } from "../../store/operation.js";
import { asTombstones, behind } from "../../store/tombstones.js";
import { untouched } from "../../store/untouched.js";
import { carryOut, type Due } from "./hand-over.js";
import type { Job } from "./job.js";
import { inShard } from "./keys.js";

/** `children` are live rows with a `POSITION`. */
export function retiredNotes(job: Job, operation: Operation, children: Plan): Append[] {
  if (isEmpty(children) || !job.settings.onOrphaned) return [];
  const table = job.sideTable(operation, "retired");
  const notes = select(children, [...namesOf(table.shape.columns), POSITION]);
  return appendTo(table, extend(notes, [[FEATURE_VERSION, text(job.version)]]));
}

/** Retires the leftovers whose parents have been expanded at the current feature version. Resolves to their number. */
export async function retireLeftovers(job: Job, leftovers: Plan): Promise<number> {
  if (!job.replaces || isEmpty(leftovers)) return 0;
  const parents = { keys: leftovers, names: job.keys };
  const children = { keys: leftovers, names: job.spec.idColumns };
  return job.change(async (operation) => {
    const table = job.table(operation);
    const expanded = [table, job.sideTable(operation, "done")]
      .filter(({ hasRows }) => hasRows)
      .map((it) => select(it.rows({ among: parents }), job.keys));
    if (expanded.length === 0) return 0;
    const rows = match("semi", leftoverRows(table, children), union(expanded), job.keys);
    const retired = await operation.materialize(without(rows, [COMMIT, POSITION]));
    const tombstones = appendTo(table, tombstonesIn(table, retired.positioned, job.stamp(operation).micros, job.keys));
    const committed = await operation.snapshot.apply({
      appends: [...retiredNotes(job, operation, retired.positioned), ...tombstones],
      stillHolds: (now) => untouched(job.everyVersion(operation), now, [{ among: children }]),
    });
    return committed && retired.rows;
  });
}

/** The live notes of every feature version, since a bump may come between a run that was interrupted and the next. */
function notesOf(job: Job, operation: Operation, among?: Among): Plan {
  const all = job.sideTable(operation, "retired", "everyVersion");
  return union([
    empty(all.columns),
    ...all.storedVersions.map((version) => all.at(version).typedLike(all).rows({ among })),
  ]);
}

/** The tombstones of those of the noted children that have not been written again. */
function stillRetired(job: Job, operation: Operation, some: Plan): Due {
  const { idColumns: names } = job.spec;
  const all = job.everyVersion(operation);
  const among = { keys: some, names };
  const deleted = all.scan({ includeDeleted: true, condition: notNull(column(all, DELETED_AT)), among });
  const noted = match("semi", deleted, notesOf(job, operation, among), names);
  return {
    rows: match("anti", noted, job.table(operation).rows({ among }), names),
    stillHolds: (now) => untouched(all, now, [{ among }]),
  };
}

/** Each note is withdrawn at its own feature version, and in that version's types. */
async function withdrawals(job: Job, operation: Operation, children: Plan): Promise<Append[]> {
  const all = job.sideTable(operation, "retired", "everyVersion");
  const appends: Append[] = [];
  let count = 0;
  for (const group of groupByTypes(all.storedVersions.map((version) => all.at(version) as Partition))) {
    const notes = group.map((it) =>
      it.rows({ among: { keys: converted(children, it.columns), names: all.shape.keys } }),
    );
    const { positioned, rows } = await operation.materialize(union(notes));
    appends.push(...appendTo(all, behind(asTombstones(positioned, job.stamp(operation).micros), count)));
    count += rows;
  }
  return appends;
}

/** Also those that an interrupted run retired. */
export async function handOverRetired(job: Job): Promise<void> {
  if (!job.replaces || !job.settings.onOrphaned) return;
  const { idColumns: names } = job.spec;
  const candidates = await job.change(async (operation) => {
    const all = await operation.materialize(notesOf(job, operation));
    const notes = await operation.compute(inShard(job, all.plan));
    if (notes.rows === 0) return notes.plan;
    const { rows, stillHolds } = stillRetired(job, operation, notes.plan);
    const children = await operation.materialize(select(rows, [...job.keys, ...names]));
    const appends = await withdrawals(job, operation, select(match("anti", notes.plan, children.plan, names), names));
    return (await operation.snapshot.apply({ appends, stillHolds })) && job.keep(children).plan;
  });
  await carryOut(job, {
    candidates,
    due: async (operation, some) => stillRetired(job, operation, some),
    appends: (operation, rows) => withdrawals(job, operation, select(rows, names)),
  });
}
