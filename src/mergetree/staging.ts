/** Parts between their writing and their commit. */
import { hasCode } from "../model/errors.js";
import type { Edit, Table } from "./format.js";
import type { Staged } from "./part-writer.js";
import type { State } from "./state.js";
import type { Tree } from "./tree.js";

/** Runs `work`, which lists the parts that it writes. Those that it leaves listed are removed, unless a commit may name them. */
export async function staging<T>({ folder }: Tree, work: (staged: Staged[]) => Promise<T>): Promise<T> {
  const staged: Staged[] = [];
  try {
    return await work(staged);
  } catch (error) {
    if (hasCode(error, "COMMIT_UNCERTAIN")) staged.length = 0;
    throw error;
  } finally {
    for (const { table, part } of staged) await folder.discard(folder.part(table, part));
  }
}

/** Whether a clean-up after the commit `since` took one of the parts for abandoned. */
export async function wasSwept(
  { log }: Tree,
  staged: readonly Staged[],
  since: number,
  state: State,
): Promise<boolean> {
  const names = new Set(staged.map(({ part }) => part.name));
  for await (const { swept } of log.history.backwards(names.size > 0 ? state.commit : 0, since)) {
    if (swept?.some((name) => names.has(name))) return true;
  }
  return false;
}

/** Whether the error may be due to a purge after the commit `since`, which removes every file that is being written. */
export async function lostToPurge({ log }: Tree, error: unknown, since: number): Promise<boolean> {
  return hasCode(error, "IO_FAILED", "QUERY_FAILED") && (await log.wasScrubbedSince(since));
}

export function adding(table: Table | undefined, staged: readonly Staged[]): Pick<Edit, "added" | "layouts"> {
  const fresh = staged.map(({ layout }) => layout).filter(({ id }) => !table?.layouts.some((known) => known.id === id));
  return { added: staged.map(({ part }) => part), layouts: fresh.length > 0 ? fresh : undefined };
}
