/**
 * Clears away files that nothing needs: parts replaced more than a grace period ago, and those of writers that died.
 *
 * A part is deleted only if the log says what replaced it. Any other may be the only copy of rows whose log entry was
 * lost, so it is set aside. It may also belong to a writer that is only slow, so the names are committed first: a writer
 * that finds one of its own in such a commit writes the part again, and one that commits earlier keeps it.
 */

import { join } from "node:path";
import { partName } from "./folder.js";
import type { Summary } from "./format.js";
import { liveParts, type State } from "./state.js";
import type { Tree } from "./tree.js";

const OWN_FILE = /^[0-9a-f-]{36}\.\w+$/;
// Uncommitted files are in use for as long as a write runs, however short the grace period is.
const LEAST_ABANDONED_AGE_MS = 3_600_000;

async function partFiles(tree: Tree): Promise<string[]> {
  const { disk, tables } = tree.folder;
  const found: string[][] = [];
  for (const table of await disk.list(tables)) {
    for (const version of await disk.list(join(tables, table)))
      found.push(await ownFiles(tree, join(tables, table, version)));
  }
  return found.flat().filter((path) => path.endsWith(".parquet"));
}

async function ownFiles({ folder }: Tree, path: string): Promise<string[]> {
  return (await folder.disk.list(path)).filter((name) => OWN_FILE.test(name)).map((name) => join(path, name));
}

async function olderThan({ folder }: Tree, paths: readonly string[], time: number): Promise<string[]> {
  const old: string[] = [];
  for (const path of paths)
    if (((await folder.disk.status(path))?.modified ?? Number.POSITIVE_INFINITY) <= time) old.push(path);
  return old;
}

function unreferenced({ pins }: Tree, paths: readonly string[], state: State): string[] {
  const states = new Set([state, ...[...pins].map((pin) => pin.state)]);
  const needed = new Set([...states].flatMap(liveParts).map(({ part }) => part.name));
  return paths.filter((path) => !needed.has(partName(path)));
}

/** The commit that removed each of the parts, of those after `after`. */
async function removals(
  { log }: Tree,
  paths: readonly string[],
  state: State,
  after = 0,
): Promise<Map<string, Summary>> {
  const wanted = new Set(paths.map(partName));
  const found = new Map<string, Summary>();
  for await (const summary of log.history.backwards(wanted.size > 0 ? state.commit : 0, after)) {
    for (const name of summary.removed) if (wanted.has(name)) found.set(name, summary);
    if (found.size === wanted.size) break;
  }
  return found;
}

/** Of the files that no commit up to `seen` named, those that none ever will. */
async function sweep(tree: Tree, paths: readonly string[], seen: State): Promise<readonly string[]> {
  let strays = paths;
  if (strays.length === 0) return strays;
  await tree.log.append(async (state) => {
    const removed = await removals(tree, strays, state, seen.commit);
    strays = unreferenced(tree, strays, state).filter((path) => !removed.has(partName(path)));
    return strays.length > 0 ? { operation: "clean_up", swept: strays.map(partName), edits: [] } : undefined;
  });
  return strays;
}

/** Resolves to the number of files removed or set aside. Deleting needs no commit, so it works on a full disk. */
export async function cleanUp(tree: Tree): Promise<number> {
  const { folder, log, options, activity } = tree;
  const cutoff = Date.now() - options.gracePeriodMs;
  const abandonedBy = Math.min(cutoff, Date.now() - LEAST_ABANDONED_AGE_MS);
  const abandoned = await olderThan(tree, await ownFiles(tree, folder.staging), abandonedBy);
  const files = await partFiles(tree);
  const state = await log.refresh();
  const unused = await olderThan(tree, unreferenced(tree, files, state), cutoff);
  const removed = await removals(tree, unused, state);
  const replaced = unused.filter((path) => {
    const removal = removed.get(partName(path));
    return removal && !removal.lost && removal.time <= cutoff;
  });
  // The commit that replaced them may be another process's, and not yet synced.
  if (replaced.length > 0) await log.sync(state.commit);
  // A read may have begun meanwhile on an earlier state.
  const doomed = [...abandoned, ...unreferenced(tree, replaced, state)];
  for (const path of doomed) {
    await folder.disk.remove(path);
    activity.count("files_removed");
  }
  const unexplained = unused.filter((path) => !removed.has(partName(path)) || removed.get(partName(path))?.lost);
  const strays = await sweep(tree, await olderThan(tree, unexplained, abandonedBy), state);
  for (const path of strays) {
    await folder.setAside(path);
    activity.count("files_removed");
  }
  return doomed.length + strays.length;
}
