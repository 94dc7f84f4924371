/**
 * Remembers the field versions that a feature version was made of.
 *
 * Provenance does not show a code-version bump in a root: its samples' versions are given, not computed. So whether a row
 * of an earlier feature version can be reused for a field takes the field's version then, which its hash does not give back.
 */
import { rowsOf } from "../../engine/executor.js";
import {
  DATA_VERSION,
  DATA_VERSION_BY_FIELD,
  FEATURE_VERSION,
  PROVENANCE,
  PROVENANCE_BY_FIELD,
} from "../../model/system-columns.js";
import { compare, text } from "../../plan/expr.js";
import { type Stamp, withStamp } from "../../plan/given-rows.js";
import { column, select } from "../../plan/plan.js";
import type { Append } from "../../store/backend.js";
import { FeatureTable } from "../../store/feature-table.js";
import type { Operation } from "../../store/operation.js";
import { FIELD_VERSIONS } from "../../store/side-tables.js";
import type { Job } from "./job.js";

/** The rows that record the job's feature version, unless it is on record. */
export async function fieldVersionRecord(job: Job, operation: Operation, stamp: Stamp): Promise<Append[]> {
  if (new FeatureTable(operation.snapshot, FIELD_VERSIONS, job.version).hasRows) return [];
  const fields = Object.entries(job.graph.fieldVersions(job.spec)).map(([field, version]) => ({
    feature_key: job.spec.key,
    field_key: field,
    field_version: version,
    [PROVENANCE]: version,
    [PROVENANCE_BY_FIELD]: { default: version },
    [DATA_VERSION]: version,
    [DATA_VERSION_BY_FIELD]: { default: version },
  }));
  const { positioned } = await job.load(operation, fields);
  return [{ table: FIELD_VERSIONS.name, keys: FIELD_VERSIONS.keys, rows: withStamp(positioned, stamp) }];
}

/** By feature version, the fields that are known to have been defined as they are now. */
export type SharedFields = ReadonlyMap<string, ReadonlySet<string>>;

export async function sharedFields(job: Job, { snapshot }: Operation): Promise<SharedFields> {
  const now = job.graph.fieldVersions(job.spec);
  const table = new FeatureTable(snapshot, FIELD_VERSIONS, undefined);
  const condition = compare("=", column(table, "feature_key"), text(job.spec.key));
  const shared = new Map<string, Set<string>>();
  for (const row of await rowsOf(
    snapshot,
    select(table.rows({ condition, history: true }), ["field_key", "field_version", FEATURE_VERSION]),
  )) {
    const [version, field] = [String(row[FEATURE_VERSION]), String(row.field_key)];
    if (now[field] === row.field_version) shared.set(version, (shared.get(version) ?? new Set<string>()).add(field));
  }
  return shared;
}
