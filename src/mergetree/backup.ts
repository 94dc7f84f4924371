/** Copies one state of a store. `store.json` comes last, so a copy that was cut short is never taken for a store. */
import { dirname, isAbsolute, relative, resolve } from "node:path";
import { MetaxyError, throwIfAborted } from "../model/errors.js";
import type { BackupResult } from "../store/upkeep.js";
import { archiveBlock } from "./checkpoint.js";
import { Folder } from "./folder.js";
import { logDamaged, seal } from "./format.js";
import { BLOCK, range, readEntry, wholeBlocks } from "./log-files.js";
import { liveParts, type State, toCheckpoint, total } from "./state.js";
import { makeFolders, publishSettings } from "./store-file.js";
import { pinning, type Tree } from "./tree.js";

async function copyLog({ folder, log }: Tree, state: State, target: Folder): Promise<void> {
  // First the entries, since a busy store soon removes them.
  const recent = range(wholeBlocks(state.commit), state.commit);
  for (const [index, entry] of (await Promise.all(recent.map((commit) => readEntry(folder, commit)))).entries()) {
    if (!entry) throw logDamaged(folder.entry(wholeBlocks(state.commit) + index + 1), "is missing");
    await target.disk.create(target.entry(entry.commit), seal(entry));
  }
  await target.makeDurable(target.history);
  for (let last = BLOCK; last <= state.commit; last += BLOCK) await archiveBlock(target, log.history, last);
  if (state.commit > 0) await target.publish(target.checkpoint(state.commit), seal(toCheckpoint(state)));
}

async function copyParts(
  { folder, checker }: Tree,
  state: State,
  target: Folder,
  signal: AbortSignal | undefined,
): Promise<void> {
  const { disk } = folder;
  for (const { table, part } of liveParts(state)) {
    throwIfAborted(signal);
    const path = target.part(table, part);
    await checker.require(table, part, false);
    await target.makeDurable(dirname(path));
    await disk.copy(folder.part(table, part), path, part.modified);
    await disk.syncDir(dirname(path));
    if ((await disk.checksum(path)) === part.sha256) continue;
    await checker.require(table, part, true);
    throw new MetaxyError(
      "IO_FAILED",
      `The copy ${path} differs from its original. Check that disk, then back up again.`,
    );
  }
}

export async function backUp(tree: Tree, path: string, signal: AbortSignal | undefined): Promise<BackupResult> {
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
  const state = await tree.log.refresh();
  await pinning(tree, state, async () => {
    await copyLog(tree, state, target);
    await copyParts(tree, state, target, signal);
  });
  await publishSettings(target, tree.settings);
  const parts = liveParts(state).map(({ part }) => part);
  return { commit: state.commit, parts: parts.length, bytes: total(parts, "bytes") };
}
