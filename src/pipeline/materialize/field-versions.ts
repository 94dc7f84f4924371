/**
 * Remembers the field versions that a feature version was made of.
 *
 * Provenance does not show a code-version bump in a root: its samples' versions are given, not computed. So whether a row
 * of an earlier feature version can be reused for a field takes the field's version then, which its hash does not give back.
 */
import { z } from "zod";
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
import { column, limit, select } from "../../plan/plan.js";
import { appendTo, type ChangePart } from "../../store/change-parts.js";
import { FeatureTable } from "../../store/feature-table.js";
import type { Operation } from "../../store/operation.js";
import { COMPUTED_COLUMNS, FIELD_VERSIONS } from "../../store/side-tables.js";
import { untouched } from "../../store/untouched.js";
import type { Job } from "./job.js";

const recordOf = (job: Job, { snapshot }: Operation): FeatureTable =>
  new FeatureTable(snapshot, FIELD_VERSIONS, job.version);

/** A root's `COMPUTED_COLUMNS`. Undefined if `compute` may have replaced any. */
export async function computedColumns(job: Job, operation: Operation): Promise<string[] | undefined> {
  const [row] = await rowsOf(operation.snapshot, limit(select(recordOf(job, operation).rows(), [COMPUTED_COLUMNS]), 1));
  const names = row ? row[COMPUTED_COLUMNS] : "[]";
  return typeof names === "string" ? z.array(z.string()).parse(JSON.parse(names)) : undefined;
}

/** Records the job's feature version, unless it is on record and there are no other `computed` columns to record. */
export async function versionRecord(
  job: Job,
  operation: Operation,
  stamp: Stamp,
  computed?: readonly string[],
): Promise<ChangePart> {
  const table = recordOf(job, operation);
  if (table.hasRows && !computed) return { appends: [] };
  const fields = Object.entries(job.graph.fieldVersions(job.spec)).map(([field, version]) => ({
    feature_key: job.spec.key,
    field_key: field,
    field_version: version,
    ...(job.spec.isRoot && { [COMPUTED_COLUMNS]: JSON.stringify(computed ?? []) }),
    [PROVENANCE]: version,
    [PROVENANCE_BY_FIELD]: { default: version },
    [DATA_VERSION]: version,
    [DATA_VERSION_BY_FIELD]: { default: version },
  }));
  const { positioned } = await job.load(operation, fields);
  return { appends: appendTo(table, withStamp(positioned, stamp)), stillHolds: (now) => untouched(table, now, [{}]) };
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
