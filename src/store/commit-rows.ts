import type { Change, Committed } from "./backend.js";
import type { Operation } from "./operation.js";
import { publishViews } from "./query/views.js";

/** Applies a change that may give a feature its first rows, and so creates the views that were waiting for those. */
export async function commitRows({ store, snapshot }: Operation, change: Change): Promise<Committed | undefined> {
  const committed = await snapshot.apply(change);
  if (committed) await publishViews(store, change.appends?.map(({ table }) => table) ?? []);
  return committed;
}
