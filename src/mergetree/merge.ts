/** One merge: neighbouring parts become one that has all their rows, superseded ones too. */
import { setTimeout as sleep } from "node:timers/promises";
import { Database, database } from "../engine/database.js";
import { hasCode, messageOf, present, throwIfAborted } from "../model/errors.js";
import { countRows } from "../plan/expr.js";
import { aggregate, distinct, type Plan, union } from "../plan/plan.js";
import { compile, type Statement } from "../sql/compile.js";
import { duckdbDialect } from "../sql/duckdb-dialect.js";
import type { MergeRecord } from "./activity.js";
import type { Part, Table } from "./format.js";
import { overlap, rangesOf } from "./key-range.js";
import { partRows } from "./part-rows.js";
import { type Copy, PartWriter, requireRows, type Staged } from "./part-writer.js";
import type { Admission, Caller } from "./scheduler/admission.js";
import { adding, lostToPurge, staging, wasSwept } from "./staging.js";
import { holdsAll, keysOf, layoutOf, type State, total } from "./state.js";
import { fileOf, pinning, type Tree } from "./tree.js";

export interface MergeJob {
  readonly state: State;
  readonly table: Table;
  readonly parts: readonly Part[];
  /** If its caller is in the background, the merge must not keep the process alive. */
  readonly io: Admission;
}

/**
 * DuckDB's memory limit is per instance, so each running merge has an instance to itself: sharing one, a small merge
 * could push a large one out of memory. They spill early, and leave most cores to queries.
 */
const idleEngines: Database[] = [];

function executing({ background, signal }: Caller): Copy {
  const run = (engine: Database, statement: Statement): Promise<number> =>
    background ? engine.executeInBackground(statement, signal) : engine.execute(statement, signal);
  return async (statement) => {
    const engine = idleEngines.pop() ?? new Database({ memory_limit: "400MB", threads: "2" });
    try {
      return await run(engine, statement);
    } catch (error) {
      // Rows can be so wide that a single row group does not fit the limit.
      if (hasCode(error, "QUERY_FAILED") && /Out of Memory/.test(messageOf(error.cause)))
        return await run(database, statement);
      throw error;
    } finally {
      idleEngines.push(engine);
    }
  };
}

/** Finding that out from the keys alone costs far less than ranking whole rows would. */
async function hasDistinctKeys({ table, parts, io }: MergeJob, rows: Plan): Promise<boolean> {
  if (parts.some(({ superseded }) => superseded > 0)) return false;
  const ranges = parts.map((part) => rangesOf(part, layoutOf(table, part)));
  const apart = ranges.every((own, index) => ranges.slice(index + 1).every((other) => !overlap(own, other)));
  if (apart) return true;
  const keys = aggregate(distinct(rows, keysOf(present(parts[0]))), [], [["keys", countRows()]]);
  return (await executing(io.caller)(compile(keys, duckdbDialect))) === total(parts, "rows");
}

async function writeMerged(tree: Tree, job: MergeJob): Promise<Staged> {
  const { table, parts } = job;
  job.io.expect(2 * total(parts, "bytes"));
  // A new checksum must not vouch for damaged rows.
  for (const part of parts) {
    // Reading files keeps a process alive, so one that has nothing else to do ends here.
    if (job.io.caller.background) await sleep(0, undefined, { ref: false });
    throwIfAborted(job.io.caller.signal);
    await tree.checker.require(table.name, part, true, job.io);
  }
  const rows = union(
    parts.map((part) => fileOf(tree, table, part)).map((file) => partRows(file, file.layout, { latest: false })),
  );
  const [first, last] = [present(parts[0]), present(parts.at(-1))];
  const writer = new PartWriter(tree.folder, job.io, executing(job.io.caller));
  const merged = present(
    await writer.writeAgain(table.name, rows, keysOf(first), await hasDistinctKeys(job, rows), total(parts, "bytes")),
  );
  const level = Math.max(...parts.map((part) => part.level)) + 1;
  return {
    ...merged,
    part: { ...merged.part, level, first_commit: first.first_commit, last_commit: last.last_commit },
  };
}

async function mergeAndCommit(tree: Tree, job: MergeJob, staged: Staged[]): Promise<boolean> {
  const { name } = job.table;
  const merged = await writeMerged(tree, job);
  staged.push(merged);
  requireRows(tree.folder.part(name, merged.part), merged.part.rows, total(job.parts, "rows"));
  const commit = await tree.log.append(async (state) => {
    if (!holdsAll(state, name, job.parts) || (await wasSwept(tree, staged, job.state.commit, state))) return undefined;
    throwIfAborted(job.io.caller.signal);
    const removed = job.parts.map((part) => part.name);
    return { operation: "merge", edits: [{ table: name, removed, ...adding(state.tables.get(name), staged) }] };
  });
  if (commit === undefined) return false;
  staged.length = 0;
  tree.activity.count("rows_merged", merged.part.rows);
  tree.activity.count("bytes_merged", merged.part.bytes);
  return true;
}

/** Does nothing if another process replaces one of the parts first. */
export async function merge(tree: Tree, job: MergeJob): Promise<void> {
  const { activity } = tree;
  const { table, parts } = job;
  const record: MergeRecord = {
    started: new Date(),
    table: table.name,
    featureVersion: present(parts[0]).feature_version,
    parts: parts.length,
    rows: total(parts, "rows"),
    bytes: total(parts, "bytes"),
    background: job.io.caller.background ?? false,
    state: "running",
  };
  activity.recordMerge(record);
  try {
    const committed = await pinning(tree, job.state, () =>
      staging(tree, (staged) => mergeAndCommit(tree, job, staged)),
    ).catch(async (error: unknown) => {
      if (hasCode(error, "SNAPSHOT_EXPIRED") || (await lostToPurge(tree, error, job.state.commit))) return false;
      throw error;
    });
    record.state = committed ? "committed" : "discarded";
    activity.count(committed ? "merges" : "merges_discarded");
  } catch (error) {
    record.state = hasCode(error, "ABORTED") ? "cancelled" : "failed";
    record.error = messageOf(error);
    if (record.state === "failed") activity.fail("merge_failures", error);
    throw error;
  } finally {
    record.durationMs = Date.now() - record.started.getTime();
  }
}
