/**
 * Removes files that nothing needs: parts replaced more than a grace period ago, and those of writers that died.
 *
 * A file that looks abandoned may belong to a writer that is only slow. So the names are committed first: a writer that
 * finds one of its own in such a commit writes the part again, and one that commits earlier keeps it.
 */
import { basename, join } from "node:path";
import { liveParts, type State } from "./state.js";
import type { Tree } from "./tree.js";

const OWN_FILE = /^[0-9a-f-]{36}\.\w+$/;
// Staging files are in use for as long as a query runs, however short the grace period is.
const LEAST_STAGING_AGE_MS = 3_600_000;

async function partFiles(tree: Tree): Promise<string[]> {
  const { disk, tables } = tree.folder;
  const found: string[][] = [];
  for (const table of await disk.list(tables)) {
    for (const version of await disk.list(join(tables, table)))
      found.push(await ownFiles(tree, join(tables, table, version)));
  }
  return found.flat();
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

const nameOf = (path: string): string => basename(path, ".parquet");

async function needless(tree: Tree, paths: readonly string[], state: State, cutoff: number): Promise<string[]> {
  const states = new Set([state, ...[...tree.pins].map((pin) => pin.state)]);
  const needed = new Set([...states].flatMap(liveParts).map(({ part }) => part.name));
  const rest = (): string[] => paths.filter((path) => !needed.has(nameOf(path)));
  for await (const { time, removed } of tree.log.history.backwards(rest().length > 0 ? state.commit : 0)) {
    if (time <= cutoff) break;
    for (const name of removed) needed.add(name);
  }
  return rest();
}

/** Resolves to the number of files removed. */
export async function cleanUp(tree: Tree): Promise<number> {
  const { folder, log, options, activity } = tree;
  const cutoff = Date.now() - options.gracePeriodMs;
  const abandoned = await olderThan(
    tree,
    await ownFiles(tree, folder.staging),
    Math.min(cutoff, Date.now() - LEAST_STAGING_AGE_MS),
  );
  let doomed = await olderThan(tree, await needless(tree, await partFiles(tree), await log.refresh(), cutoff), cutoff);
  if (doomed.length > 0) {
    await log.append(async (state) => {
      doomed = await needless(tree, doomed, state, cutoff);
      return doomed.length > 0 ? { operation: "clean_up", swept: doomed.map(nameOf), edits: [] } : undefined;
    });
  }
  for (const path of [...abandoned, ...doomed]) {
    await folder.disk.remove(path);
    activity.count("files_removed");
  }
  return abandoned.length + doomed.length;
}
