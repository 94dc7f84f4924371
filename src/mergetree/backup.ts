/** Copies one state of a store. `store.json` comes last, so a copy that was cut short is never taken for a store. */
import { dirname, isAbsolute, relative, resolve } from "node:path";
import { MetaxyError, throwIfAborted } from "../model/errors.js";
import type { BackupResult } from "../store/upkeep.js";
import { archiveBlock, publishCheckpoint } from "./checkpoint.js";
import { Folder } from "./folder.js";
import { type Entry, entryForm, logDamaged, sealLog } from "./format.js";
import { BLOCK, range, readEntry, wholeBlocks } from "./log-files.js";
import type { Admission } from "./scheduler/admission.js";
import { checksumOf } from "./scheduler/checksum.js";
import { liveParts, type State, total } from "./state.js";
import { makeFolders, publishSettings } from "./store-file.js";
import { pinning, type Tree } from "./tree.js";

/** The newest state, and its entries that no archive covers. */
async function recentLog(tree: Tree): Promise<{ state: State; entries: Entry[] }> {
  const { folder, log } = tree;
  const state = await log.refresh();
  const archived = wholeBlocks(state.commit);
  const found = await Promise.all(range(archived, state.commit).map((commit) => readEntry(folder, commit)));
  const entries = found.filter((entry) => entry !== undefined);
  if (entries.length === found.length) return { state, entries };
  // Other writers' checkpoints may have removed them since.
  if (wholeBlocks((await log.refresh()).commit) > archived) return recentLog(tree);
  throw logDamaged(folder.entry(archived + found.indexOf(undefined) + 1), "is missing");
}

async function copyLog({ log }: Tree, state: State, entries: readonly Entry[], target: Folder): Promise<void> {
  for (const entry of entries) await target.disk.create(target.entry(entry.commit), sealLog(entry, entryForm));
  await target.makeDurable(target.history);
  for (let last = BLOCK; last <= state.commit; last += BLOCK) await archiveBlock(target, log.history, last);
  await publishCheckpoint(target, state);
}

async function copyParts({ folder, checker }: Tree, state: State, target: Folder, io: Admission): Promise<void> {
  const { disk } = folder;
  // Each part is verified, copied, and verified again.
  io.expect(
    3 *
      total(
        liveParts(state).map(({ part }) => part),
        "bytes",
      ),
  );
  for (const { table, part } of liveParts(state)) {
    throwIfAborted(io.caller.signal);
    const path = target.part(table, part);
    await checker.require(table, part, true, io);
    await target.makeDurable(dirname(path));
    await io.writeFile(part.bytes, () =>
      disk.copy(folder.part(table, part), path, part.modified).then(() => part.bytes),
    );
    await disk.syncDir(dirname(path));
    if ((await checksumOf(disk, io, path, part.bytes)) === part.sha256) continue;
    throw new MetaxyError(
      "IO_FAILED",
      `The copy ${path} differs from its original. Check that disk, then back up again.`,
    );
  }
}

export async function backUp(tree: Tree, path: string, io: Admission): Promise<BackupResult> {
  const { folder } = tree;
  const target = new Folder(folder.disk, resolve(path));
  const fromStore = relative(folder.root, target.root);
  const inside = !/^\.\.([/\\]|$)/.test(fromStore) && !isAbsolute(fromStore);
  if (inside || (await folder.disk.list(target.root)).length > 0) {
    const problem = inside ? "it is inside the store" : "it is not empty";
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      `Cannot back up to ${target.root}: ${problem}. Choose a new folder elsewhere.`,
    );
  }
  await makeFolders(target);
  const { state, entries } = await recentLog(tree);
  await pinning(tree, state, async () => {
    await copyLog(tree, state, entries, target);
    await copyParts(tree, state, target, io);
  });
  await publishSettings(target, tree.settings);
  const parts = liveParts(state).map(({ part }) => part);
  return { commit: state.commit, parts: parts.length, bytes: total(parts, "bytes") };
}
