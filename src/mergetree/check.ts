/** Finds damage, and sets damaged parts aside. */
import { hasCode, present, throwIfAborted } from "../model/errors.js";
import type { CheckResult, RepairResult, StoreProblem } from "../store/upkeep.js";
import { losingRows } from "./erasure.js";
import type { Edit, Part } from "./format.js";
import { overlap, type Ranges, rangesOf } from "./key-range.js";
import { BLOCK, listLog, range, readArchive, readCheckpoint, readEntry, wholeBlocks } from "./log-files.js";
import type { Admission } from "./scheduler/admission.js";
import { holdsAll, liveParts, type State, total } from "./state.js";
import { columnsAt } from "./table-schema.js";
import { pinning, type Tree } from "./tree.js";

interface Damaged {
  readonly table: string;
  readonly part: Part;
  readonly problem: StoreProblem;
}

async function logProblems({ folder }: Tree): Promise<StoreProblem[]> {
  const { entries, checkpoints } = await listLog(folder);
  const head = Math.max(entries.at(-1) ?? 0, checkpoints.at(-1) ?? 0);
  const archived = wholeBlocks(checkpoints.at(-1) ?? 0);
  // Another process's checkpoint removes old files, but only after archiving the entries.
  const isArchived = async (commit: number): Promise<unknown> =>
    folder.disk.status(folder.archive(wholeBlocks(commit - 1) + BLOCK));
  const files = [
    ...range(0, archived / BLOCK).map((block) => ({
      path: folder.archive(block * BLOCK),
      read: () => readArchive(folder, block * BLOCK),
    })),
    ...checkpoints.map((commit) => ({
      path: folder.checkpoint(commit),
      read: async () => (await readCheckpoint(folder, commit)) ?? true,
    })),
    ...range(Math.min(archived, (entries[0] ?? head + 1) - 1), head).map((commit) => ({
      path: folder.entry(commit),
      read: async () => (await readEntry(folder, commit)) ?? isArchived(commit),
    })),
  ];
  const problems: StoreProblem[] = [];
  for (const { path, read } of files) {
    const file = folder.relative(path);
    const message = await read().then(
      (found) =>
        found ? undefined : `The log file ${file} is missing. Restore it, or the whole store, from a backup.`,
      (error: unknown) => (hasCode(error, "LOG_DAMAGED") ? error.message : Promise.reject(error)),
    );
    if (message) problems.push({ kind: "damaged_log", file, message });
  }
  return problems;
}

async function damagedParts(tree: Tree, state: State, io: Admission): Promise<Damaged[]> {
  const damaged: Damaged[] = [];
  io.expect(
    total(
      liveParts(state).map(({ part }) => part),
      "bytes",
    ),
  );
  await pinning(tree, state, async () => {
    for (const { table, part } of liveParts(state)) {
      throwIfAborted(io.caller.signal);
      const problem = await tree.checker.problemWith(table, part, true, io);
      // A part that was replaced and cleaned up meanwhile is not missing.
      if (problem && holdsAll(await tree.log.refresh().catch(() => state), table, [part]))
        damaged.push({ table, part, problem });
    }
  });
  return damaged;
}

export async function checkTree(tree: Tree, io: Admission): Promise<CheckResult> {
  const problems = await logProblems(tree);
  const state = await tree.log.refresh().catch((error: unknown) => {
    if (!hasCode(error, "LOG_DAMAGED")) throw error;
    if (problems.length === 0) problems.push({ kind: "damaged_log", file: "log", message: error.message });
    return tree.log.known;
  });
  problems.push(...(await damagedParts(tree, state, io)).map(({ problem }) => problem));
  return { ok: problems.length === 0, commit: state.commit, partsChecked: liveParts(state).length, problems };
}

/** What readers will see in place of a part's rows. Which samples it held can no longer be known. */
function consequence(state: State, { table: name, part }: Damaged): string {
  const table = state.tables.get(name);
  // The part has left the table, and its layout may have gone with it.
  const columns = table ? columnsAt(table, present(table.schemas.at(-1)), part.feature_version) : [];
  const ranges = (of: Part): Ranges => rangesOf(of, columns);
  const uncovers = table?.parts.some(
    (it) =>
      it.feature_version === part.feature_version &&
      it.last_commit < part.first_commit &&
      overlap(ranges(it), ranges(part)),
  );
  const older = uncovers ? " Older rows that it replaced or deleted are the latest again." : "";
  return `Its rows, from commits ${part.first_commit} to ${part.last_commit}, are no longer in the store.${older}`;
}

export async function repairTree(tree: Tree, io: Admission): Promise<RepairResult> {
  const { folder, log } = tree;
  let damaged = await damagedParts(tree, await log.refresh(), io);
  await log.append(async (state) => {
    damaged = damaged.filter(({ table, part }) => holdsAll(state, table, [part]));
    const edits = damaged.map(
      ({ table, part }): Edit => ({
        table,
        removed: [part.name],
        ...losingRows(state.tables.get(table), part.feature_version, state.commit + 1),
      }),
    );
    const lost = damaged.map(({ table, part: { first_commit, last_commit } }) => ({
      table,
      first_commit,
      last_commit,
    }));
    return edits.length > 0 ? { operation: "repair", lost, edits } : undefined;
  });
  // If this is cut short, clean-up finishes it.
  for (const { table, part } of damaged) await folder.setAside(folder.part(table, part));
  return {
    detached: damaged.map((it) => ({ ...it.problem, message: `${it.problem.message} ${consequence(log.known, it)}` })),
  };
}
