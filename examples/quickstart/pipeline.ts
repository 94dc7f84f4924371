/** Runs the assets on one folder, as `metaxy run` would. A run can stop anywhere, and the next one does what is left. */
import { type MaterializeResult, type MetadataStore, runAssets } from "metaxy-ts";
import { Index } from "./assets.js";
import { documentsIn } from "./documents.js";
import type { Listing, Skipped } from "./files.js";

export interface Report {
  readonly steps: readonly MaterializeResult[];
  readonly skipped: readonly Skipped[];
}

/** With `prune`, orphans are removed without evidence too. */
export async function updateIndex(store: MetadataStore, listing: Listing, { prune = false } = {}): Promise<Report> {
  const { root } = listing;
  const skipped: Skipped[] = [];
  const documents = documentsIn(
    root,
    async () => listing,
    (it) => skipped.push(it),
  );
  const { assets } = await runAssets(store, [documents, Index], { globalFilters: { root }, removeOrphans: prune });
  for (const outcome of assets) if (outcome.status === "error") throw outcome.error;
  return { steps: assets.flatMap((outcome) => (outcome.status === "done" ? outcome.result : [])), skipped };
}
