import { countOf } from "../engine/executor.js";
import { limit } from "../plan/plan.js";
import type { Snapshot } from "./backend.js";
import { EVERY_ROW, type FeatureTable, type Selection } from "./feature-table.js";

/** Whether, since `table` was read, no row was removed from it and none was added that one of the selections takes. */
export async function untouched(
  table: FeatureTable,
  now: Snapshot,
  selections: readonly Selection[],
): Promise<boolean> {
  const since = table.snapshot.commit;
  const current = table.in(now);
  const change = current.changeSince(since);
  if (change !== "appended") return change === "none";
  for (const selection of selections) {
    const added = current.rows({ ...selection, since, ...EVERY_ROW });
    if ((await countOf(now, limit(added, 1))) > 0) return false;
  }
  return true;
}
