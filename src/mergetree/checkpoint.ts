/**
 * Writes checkpoints and removes the log files that they make needless.
 *
 * Removing an entry frees its name, which a stalled writer could then take and so commit into the past. The order here
 * is half of the fence against that: publish the checkpoint, remove the drafts that it covers, and only then remove
 * entries. A writer, after making its draft, looks for a checkpoint before it links. So either it sees the checkpoint,
 * or its draft is gone before the name is free.
 */
import { join } from "node:path";
import type { Folder } from "./folder.js";
import { archiveForm, checkpointForm, sealLog } from "./format.js";
import type { History } from "./history.js";
import { BLOCK, listLog, range, wholeBlocks } from "./log-files.js";
import { type State, toCheckpoint } from "./state.js";

export async function archiveBlock(target: Folder, history: History, last: number): Promise<void> {
  const summaries = [];
  for (const commit of range(last - BLOCK, last)) summaries.push(await history.at(commit));
  await target.publish(target.archive(last), sealLog({ commits: summaries }, archiveForm));
}

/** Resolves to false if that commit already has a checkpoint. */
export function publishCheckpoint(target: Folder, state: State): Promise<boolean> {
  return target.publish(target.checkpoint(state.commit), sealLog(toCheckpoint(state), checkpointForm));
}

/** `state` must be durable: an archive of commits that a power cut then undoes would contradict their successors. */
export async function writeCheckpoint(folder: Folder, history: History, state: State): Promise<void> {
  const { disk } = folder;
  const previous = (await listLog(folder)).checkpoints.at(-1) ?? 0;
  if (previous >= wholeBlocks(state.commit)) return;
  await folder.makeDurable(folder.history);
  for (let last = wholeBlocks(previous) + BLOCK; last <= state.commit; last += BLOCK)
    await archiveBlock(folder, history, last);
  if (!(await publishCheckpoint(folder, state))) return;

  // The previous checkpoint and its entries stay, in case the new one is damaged.
  const { drafts, entries, checkpoints } = await listLog(folder);
  for (const { name, commit } of drafts) if (commit <= state.commit) await disk.remove(join(folder.log, name));
  for (const commit of entries) if (commit <= wholeBlocks(previous)) await disk.remove(folder.entry(commit));
  for (const commit of checkpoints) if (commit < previous) await disk.remove(folder.checkpoint(commit));
}
