/**
 * Keeps a group that lost a member stale, although its rows are erased.
 *
 * A done marker stands for a key that has no row. One with a provenance that no inputs give makes the key stale, is
 * never an orphan, and stops counting as soon as the key has a row again.
 */
import type { Relation } from "../../engine/relation.js";
import type { FeatureGraph } from "../../model/graph.js";
import type { FeatureSpec } from "../../model/spec.js";
import { DATA_VERSION, DATA_VERSION_BY_FIELD, PROVENANCE, PROVENANCE_BY_FIELD } from "../../model/system-columns.js";
import { nowMicros } from "../../model/timestamp.js";
import { struct, text } from "../../plan/expr.js";
import { withStamp } from "../../plan/given-rows.js";
import { extend } from "../../plan/plan.js";
import { structKeysOf } from "../../plan/recipe.js";
import type { Append } from "../../store/backend.js";
import { sideShapes } from "../../store/side-tables.js";

/** The provenance of such a marker. No hash equals it. */
export const PURGED = "purged";

export const hasGroups = ({ deps }: FeatureSpec): boolean => deps.some(({ lineage }) => lineage.kind === "aggregation");

/** `keys` has the feature's compared columns. */
export function groupMarkers(graph: FeatureGraph, spec: FeatureSpec, keys: Relation): Append {
  const byField = struct(structKeysOf(spec).map((key) => [key, text(PURGED)]));
  const rows = extend(keys.positioned, [
    [PROVENANCE, text(PURGED)],
    [PROVENANCE_BY_FIELD, byField],
    [DATA_VERSION, text(PURGED)],
    [DATA_VERSION_BY_FIELD, byField],
  ]);
  const stamp = {
    featureVersion: graph.featureVersion(spec),
    projectVersion: graph.projectVersionFor(spec),
    preserveVersions: false,
    materializationId: null,
    micros: nowMicros(),
  };
  const { name, keys: names } = sideShapes(graph, spec).done;
  return { table: name, keys: names, rows: withStamp(rows, stamp) };
}
