/**
 * Decides which orphans may be removed. An orphan only has no input right now: its file may be unreadable, or its
 * upstream half refilled after a version bump. So each removal needs evidence that the input is gone.
 */
import type { FeatureRef, MetadataStore } from "metaxy-ts";
import type { Skipped } from "./files.js";

/** For a root, the evidence is a listing that saw the place where the file was. */
export function missingFromListing(orphans: readonly string[], skipped: readonly Skipped[]): string[] {
  return orphans.filter((orphan) => !skipped.some(({ path }) => orphan === path || orphan.startsWith(`${path}/`)));
}

/** For any other feature, it is a tombstone upstream. Being stored, it also outlasts an interrupted run. */
export async function deletedUpstream(
  store: MetadataStore,
  upstream: FeatureRef,
  root: string,
  column: string,
  orphans: readonly string[],
): Promise<string[]> {
  if (orphans.length === 0) return [];
  const tombstones = await store
    .read(upstream, {
      includeSoftDeleted: true,
      filters: [{ root, [column]: orphans }, "metaxy_deleted_at IS NOT NULL"],
      columns: [column],
    })
    .toArray();
  return [...new Set(tombstones.map((row) => String(row[column])))];
}
