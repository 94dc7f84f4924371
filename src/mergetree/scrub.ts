/**
 * Ends a purge: removes every trace of the rows that some tables have lost, without waiting for the grace period.
 *
 * Nothing that the newest state needs is touched, and each step can be repeated, so a crash anywhere leaves a sound
 * store that the next scrub finishes. The first of its two commits fences the writers whose files it removes. The second
 * tells other processes that what they have read of the log since is out of date.
 */

import { basename, dirname, join } from "node:path";
import { CACHE_KINDS } from "../store/derived-cache.js";
import type { Folder } from "./folder.js";
import { partName } from "./folder.js";
import { SAFE_NAME, SCRUB } from "./format.js";
import { listLog } from "./log-files.js";
import { redactLog } from "./redact.js";
import { liveParts, type State } from "./state.js";
import type { Tree } from "./tree.js";

async function filesIn({ disk }: Folder, path: string): Promise<string[]> {
  return (await disk.list(path)).map((name) => join(path, name));
}

/** Under `tables/` or `detached/`. */
async function partFiles(folder: Folder, root: string, concerns: (table: string) => boolean): Promise<string[]> {
  const found: string[][] = [];
  for (const table of (await filesIn(folder, root)).filter((path) => concerns(basename(path))))
    for (const version of await filesIn(folder, table)) found.push(await filesIn(folder, version));
  return found.flat();
}

/** Each folder is synced, even one that an earlier scrub emptied, since that one may have died before syncing. */
async function removeForGood({ disk }: Folder, files: readonly string[], folders: readonly string[]): Promise<void> {
  for (const path of files) await disk.remove(path);
  for (const path of new Set([...files.map(dirname), ...folders]))
    if (await disk.status(path)) await disk.syncDir(path);
}

async function foldersOf(folder: Folder, concerns: (table: string) => boolean): Promise<string[]> {
  const tables = [...(await filesIn(folder, folder.tables)), ...(await filesIn(folder, folder.detached))];
  const versions = await Promise.all(tables.filter((it) => concerns(basename(it))).map((it) => filesIn(folder, it)));
  return [...versions.flat(), folder.staging, folder.cache, folder.log];
}

/** Empties what one open store holds in memory, and its caches on disk. */
export async function forgetEverything({ cache, activity }: Tree): Promise<void> {
  activity.forgetTexts();
  for (const kind of CACHE_KINDS) await cache.drop(kind);
}

/** `forget` has every handle to the store in this process call `forgetEverything`. */
export async function scrub(tree: Tree, tables: readonly string[], forget: () => Promise<void>): Promise<void> {
  const { folder, log, activity } = tree;
  const before = await log.refresh();
  // Nothing says what a dropped table's rows were derived from.
  const concerns = (table: string): boolean =>
    tables.includes(table) || (before.dropped.has(table) && !before.tables.has(table));
  const drafts = (await listLog(folder)).drafts.map(({ name }) => join(folder.log, name));
  const unfinished = [...(await filesIn(folder, folder.staging)), ...drafts];
  let parts = await partFiles(folder, folder.tables, concerns);
  await log.append(async (state: State) => {
    const live = new Set(liveParts(state).map(({ part }) => part.name));
    parts = parts.filter((path) => !live.has(partName(path)));
    const swept = parts.map(partName).filter((name) => SAFE_NAME.test(name));
    return { operation: SCRUB, swept: swept.length > 0 ? swept : undefined, edits: [] };
  });
  await forget();
  await removeForGood(folder, [...parts, ...unfinished], []);
  // Listed only now, since a clean-up may have been moving one of those parts here.
  const others = [...(await partFiles(folder, folder.detached, concerns)), ...(await filesIn(folder, folder.cache))];
  await removeForGood(folder, others, await foldersOf(folder, concerns));
  activity.count("files_removed", parts.length + unfinished.length + others.length);
  await redactLog(folder, log.known, concerns);
  await log.append(async () => ({ operation: SCRUB, edits: [] }));
}
