/** A feature's status, as the command line and the MCP server give it. */
import { describeKey } from "../model/text.js";
import { type FeatureStatus, SAMPLE_KINDS } from "../pipeline/status.js";

const SAMPLE_LABELS = { new: "Missing", stale: "Stale", orphaned: "Orphaned", failed: "Failed" };

/** A line for each kind of sample that the status lists. */
export function sampleDetails({ samples }: FeatureStatus): string[] {
  return SAMPLE_KINDS.flatMap((kind) =>
    samples?.[kind].length ? [`${SAMPLE_LABELS[kind]} samples: ${samples[kind].map(describeKey).join("; ")}`] : [],
  );
}

/**
 * Python Metaxy's JSON for one feature. `waiting_for`, `failed`, `store_rows_from` and `own_rows` are added where they
 * apply. What is undefined is to be left out.
 */
export function statusJson(status: FeatureStatus): Record<string, unknown> {
  const { counts, store, storeRowsFrom, waitingFor } = status;
  const details = sampleDetails(status);
  const from = store?.resolvedFrom;
  return {
    feature_key: status.feature,
    status: status.status,
    needs_update: status.needsUpdate,
    waiting_for: waitingFor.length > 0 ? waitingFor : undefined,
    metadata_exists: status.exists,
    store_rows: status.storeRows,
    store_rows_from: storeRowsFrom && (storeRowsFrom.name ?? storeRowsFrom.location),
    // A fallback answers only for a store that has no rows.
    own_rows: storeRowsFrom && 0,
    missing: counts?.new,
    stale: counts?.stale,
    orphaned: counts?.orphaned,
    failed: status.failed || undefined,
    target_version: status.featureVersion,
    is_root_feature: status.isRoot,
    sample_details: details.length > 0 ? details : undefined,
    store_metadata: store && {
      name: store.name,
      type: store.type,
      display: store.location,
      resolved_from: from && { name: from.name, type: from.type, display: from.location, table_name: from.tableName },
    },
    error_message: status.error?.message,
    progress_percentage: status.progressPercentage,
  };
}
