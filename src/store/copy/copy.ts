/** Copies features from one store to another, with their order, times and tombstones. */

import { z } from "zod";
import { type CallOptions, callOptionsIn, callShape } from "../../frame/call-options.js";
import { emitWarning } from "../../frame/warning.js";
import { check, options, unchecked } from "../../model/arguments.js";
import { MetaxyError } from "../../model/errors.js";
import { entriesByFeature, type FeatureRef, tableName } from "../../model/keys.js";
import { show, showAll } from "../../model/text.js";
import { type Filters, parseFilters } from "../../plan/filter.js";
import type { SnapshotRequest } from "../backend.js";
import type { StoreContext } from "../context.js";
import { Operation } from "../operation.js";
import { FIELD_VERSIONS } from "../side-tables.js";
import { type Copied, type CopyJob, runTransfer } from "./run-transfer.js";
import { checkTypes } from "./table-merge.js";
import { fieldVersionTransfers, transfersOf } from "./transfers.js";

/** What `copyMetadata` takes. */
export interface CopyOptions extends CallOptions {
  /** By default, those of the graph's project. */
  readonly features?: readonly FeatureRef[] | undefined;
  /** By feature. As in `read`, they apply after each sample's latest row is chosen. A child brings its siblings. */
  readonly filters?: Readonly<Record<string, Filters>> | ReadonlyMap<FeatureRef, Filters> | undefined;
  /** Filters on every feature. */
  readonly globalFilters?: Filters | undefined;
  /** Rows of every feature version, not only the current one. True by default. */
  readonly withFeatureHistory?: boolean | undefined;
  /** Every row written for a sample, not only its latest at each feature version. */
  readonly withSampleHistory?: boolean | undefined;
}

/** What a copy added. Rows that the destination had already are not counted. */
export interface CopyResult {
  readonly featuresCopied: number;
  readonly rowsCopied: number;
}

const copyForm = options({
  ...callShape,
  features: z.array(z.custom<FeatureRef>()).optional(),
  filters: unchecked(),
  globalFilters: unchecked(),
  withFeatureHistory: z.boolean().default(true),
  withSampleHistory: z.boolean().default(false),
});

function requireSameHashes(source: StoreContext, destination: StoreContext): void {
  const [from, to] = [source, destination].map(({ backend: { hash } }) => `${hash.algorithm} cut to ${hash.length}`);
  if (from === to) return;
  throw new MetaxyError(
    "HASH_SETTINGS_MISMATCH",
    `Cannot copy from ${source.display}, which uses ${from}, to ${destination.display}, which uses ${to}: ` +
      "every copied row would be stale. Give both stores the same hash_algorithm and hash_truncation_length.",
  );
}

/** An expansion is inferred from its rows' times, so the user is told where that mattered. */
function warnOfGuesses(key: string, destination: StoreContext, { retired, undecided }: Copied): void {
  const copy = `The copy of ${show(key)} to ${destination.display}`;
  if (retired > 0)
    emitWarning(
      `${copy} soft-deleted ${retired} of its children, since the source seems to have expanded their parents later. ` +
        "To get one back, read it with includeSoftDeleted and write it again with metaxy_deleted_at set to null.",
    );
  if (undecided > 0)
    emitWarning(
      `${copy} merged the children of ${undecided} of its parents one by one, since the newer ones may have been written by hand. ` +
        "If they were meant to replace the others, delete those.",
    );
}

export async function copyMetadata(
  destination: StoreContext,
  source: StoreContext,
  given: unknown,
): Promise<CopyResult> {
  destination.requireWritable();
  const settings = check(copyForm, given, "options of copyMetadata");
  requireSameHashes(source, destination);
  const graph = destination.graph();
  const call = callOptionsIn(settings);
  if (!settings.withFeatureHistory) await destination.syncFor(settings.features ?? graph.listFeatures(), call);
  const keys = graph.topologicalSort(settings.features ?? graph.listFeatures());
  const global = parseFilters(settings.globalFilters);
  const own = entriesByFeature(settings.filters ?? {}, "filters of copyMetadata").map(
    ([feature, filters]) => [graph.get(feature).key, parseFilters(filters)] as const,
  );
  const byTime = {
    source: source.backend.ordersByTime ?? false,
    destination: destination.backend.ordersByTime ?? false,
  };
  const hasFallbacks = { source: source.chain().length > 1, destination: destination.chain().length > 1 };
  // The workload is one of the destination's, and only one of the two stores can say how far the call has come.
  const tablesOf = (features: readonly string[]): string[] => [...features.map(tableName), FIELD_VERSIONS.name];
  const reading = { ...call, workload: undefined, operation: "copy_out", tables: tablesOf(keys) };
  const requestFor = (features: readonly string[]): SnapshotRequest => ({
    ...call,
    onProgress: undefined,
    operation: "copy",
    subject: features.join(", "),
    tables: tablesOf(features),
  });
  const jobOf = (features: readonly string[]): CopyJob => ({
    destination,
    byTime,
    request: requestFor(features),
    action: `Cannot copy ${showAll(features)} to ${destination.display}`,
    withSampleHistory: settings.withSampleHistory,
  });

  return Operation.run(source, reading, async ({ snapshot }) => {
    // Every filter is bound, and every type is checked, before the first row is written.
    const { features, fieldVersions } = await Operation.run(destination, requestFor(keys), async (operation) => {
      const scope = { ...settings, source: snapshot, destination: operation.snapshot, graph, hasFallbacks };
      const features = keys.map((key) => {
        const filters = [...global, ...own.flatMap(([owner, parsed]) => (owner === key ? parsed : []))];
        return { key, transfers: transfersOf(scope, graph.get(key), filters) };
      });
      for (const { key, transfers } of features) await checkTypes(operation, transfers, jobOf([key]).action);
      return { features, fieldVersions: fieldVersionTransfers(scope, keys) };
    });
    for (const transfer of fieldVersions) await runTransfer(jobOf(keys), transfer);
    const result = { featuresCopied: 0, rowsCopied: 0 };
    for (const { key, transfers } of features) {
      let changed = false;
      for (const transfer of transfers) {
        const copied = await runTransfer(jobOf([key]), transfer);
        warnOfGuesses(key, destination, copied);
        const { rows, records } = copied;
        changed ||= rows + records > 0;
        if (transfer.table.defined.name === tableName(key)) result.rowsCopied += rows;
      }
      if (changed) result.featuresCopied++;
    }
    return result;
  });
}
