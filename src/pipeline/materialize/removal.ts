/** The end of a run: orphans are handed to `onOrphaned` and deleted, and retired children are handed over too. */
import { countOf } from "../../engine/executor.js";
import { MetaxyError } from "../../model/errors.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { DELETED_AT, PROVENANCE } from "../../model/system-columns.js";
import { nowMicros } from "../../model/timestamp.js";
import { notNull } from "../../plan/expr.js";
import { column, distinct, isEmpty, match, type Plan, sort } from "../../plan/plan.js";
import type { FeatureTable } from "../../store/feature-table.js";
import type { Operation } from "../../store/operation.js";
import { asTombstones } from "../../store/tombstones.js";
import { untouched } from "../../store/untouched.js";
import { provenGone } from "./evidence.js";
import type { Job } from "./job.js";
import { byKey, inShard, pick } from "./keys.js";
import type { Listed } from "./listing.js";
import { MOST_BUFFERED_ROWS } from "./result-buffer.js";

type TableOf = (operation: Operation) => FeatureTable;

/** Soft-deletes the given rows of a table, apart from any that has since been written from other inputs. */
export async function withdraw(job: Job, tableOf: TableOf, given: Plan | readonly UntypedRow[]): Promise<void> {
  if ("kind" in given ? isEmpty(given) : given.length === 0) return;
  await job.change(async (operation) => {
    const table = tableOf(operation);
    const { name, keys } = table.shape;
    const wanted = await ("kind" in given ? operation.materialize(given) : job.load(operation, given));
    if (wanted.rows === 0) return true;
    const among = { keys: wanted.plan, names: keys };
    const doomed = await operation.materialize(
      match("semi", table.rows({ among }), wanted.plan, [...keys, PROVENANCE], true),
    );
    if (doomed.rows === 0) return true;
    const appends = [{ table: name, keys, rows: asTombstones(doomed.positioned, nowMicros()) }];
    return operation.snapshot.apply({ appends, stillHolds: (now) => untouched(table, now, [{ among }]) });
  });
}

/** Withdraws rows from a table once `onOrphaned` has seen them. A parent's children are never parted. */
async function handOver(job: Job, rows: Plan, tableOf: TableOf): Promise<void> {
  const { onOrphaned, batchSize, flushIntervalMs } = job.settings;
  if (!onOrphaned) return withdraw(job, tableOf, rows);
  const identity = [...job.spec.idColumns, PROVENANCE];
  const seen: UntypedRow[] = [];
  let lastCommit = performance.now();
  try {
    for await (const batch of byKey(job, sort(rows, [...new Set([...job.keys, ...job.spec.idColumns])]), batchSize)) {
      job.signal.throwIfAborted();
      const handed = batch.flat();
      const identities = handed.map((row) => pick(row, identity));
      await onOrphaned(handed, job.context);
      for (const it of identities) seen.push(it);
      if (seen.length < MOST_BUFFERED_ROWS && performance.now() - lastCommit < flushIntervalMs) continue;
      await withdraw(job, tableOf, seen.splice(0));
      lastCommit = performance.now();
    }
  } finally {
    await withdraw(job, tableOf, seen);
  }
}

/** Read after the run's writes, so that a row whose ID was written again under another input is not among them. */
async function removableRows(job: Job, operation: Operation, orphans: Plan, listed: Listed | undefined): Promise<Plan> {
  const { keys, settings } = job;
  const table = job.table(operation);
  if (!listed) {
    const all = await operation.materialize(distinct(orphans, keys));
    const { plan } = settings.removeOrphans ? all : await provenGone(job, operation, all.plan);
    return table.rows({ among: { keys: plan, names: keys } });
  }
  const gone = settings.removeOrphans ? orphans : listed.covered(orphans);
  if (gone) return gone;
  throw new MetaxyError(
    "UNKNOWN_COLUMN",
    `${job.action}: its listing called \`unseen\` with a column that the stored rows lack. Name only the feature's own columns.`,
  );
}

/** Counts the inputs that have only stored rows, and those of them whose rows are removed. */
export async function removeOrphans(
  job: Job,
  found: Plan,
  listed: Listed | undefined,
): Promise<{ orphaned: number; removed: number }> {
  const orphans = inShard(job, found);
  const inputsIn = async (rows: Plan): Promise<number> =>
    isEmpty(rows) ? 0 : countOf(job.engine, distinct(rows, job.keys));
  const orphaned = await inputsIn(orphans);
  if (orphaned === 0) return { orphaned, removed: 0 };
  const { plan: doomed } = await job.read(async (operation) =>
    job.keep(await operation.materialize(await removableRows(job, operation, orphans, listed))),
  );
  if (!job.settings.dryRun) await handOver(job, doomed, (operation) => job.table(operation));
  return { orphaned, removed: await inputsIn(doomed) };
}

/** Also those that an interrupted run retired. */
export async function handOverRetired(job: Job): Promise<void> {
  if (!job.replaces || !job.settings.onOrphaned) return;
  const ids = job.spec.idColumns;
  const notesOf: TableOf = (operation) => job.sideTable(operation, "retired");
  const { notes, children } = await job.read(async (operation) => {
    const table = job.table(operation);
    const all = job.keep(await operation.materialize(notesOf(operation).rows()));
    const own = job.keep(await operation.compute(inShard(job, all.plan)));
    const condition = notNull(column(table, DELETED_AT));
    const deleted = table.rows({ includeDeleted: true, condition, among: { keys: own.plan, names: ids } });
    return { notes: own.plan, children: job.keep(await operation.materialize(deleted)).plan };
  });
  await handOver(job, children, notesOf);
  await withdraw(job, notesOf, match("anti", notes, children, [...ids, PROVENANCE]));
}
