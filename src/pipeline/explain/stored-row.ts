/** What explain needs of a stored row: its versions, and when it was written. */
import { rowsOf } from "../../engine/executor.js";
import { BIGINT } from "../../model/data-type.js";
import type { UntypedRow } from "../../model/feature-types.js";
import {
  COMMIT,
  DATA_VERSION_BY_FIELD,
  DELETED_AT,
  FEATURE_VERSION,
  MATERIALIZATION_ID,
  POSITION,
  PROVENANCE,
  PROVENANCE_BY_FIELD,
  UPDATED_AT,
} from "../../model/system-columns.js";
import { microsOf } from "../../model/timestamp.js";
import { cast } from "../../plan/expr.js";
import { column, extend, hasColumn, isEmpty, limit, type Plan, select } from "../../plan/plan.js";
import type { Snapshot } from "../../store/backend.js";

export type Versions = Readonly<Record<string, string>>;

export interface StoredRow {
  /** The columns that were asked for. */
  readonly values: UntypedRow;
  readonly version: string;
  /** When it was written, or for a tombstone, deleted. */
  readonly at: Date;
  readonly deleted: boolean;
  readonly commit: bigint;
  readonly position: bigint;
  readonly provenance: string;
  readonly provenanceByField: Versions;
  readonly dataVersionByField: Versions;
  readonly materializationId: string | null;
}

const READ = [
  ...[FEATURE_VERSION, UPDATED_AT, DELETED_AT, MATERIALIZATION_ID, COMMIT, POSITION],
  ...[PROVENANCE, PROVENANCE_BY_FIELD, DATA_VERSION_BY_FIELD],
];

export function versionsIn(value: unknown): Versions {
  return Object.fromEntries(Object.entries(value ?? {}).filter(([, version]) => typeof version === "string"));
}

function toStoredRow(values: UntypedRow): StoredRow {
  const [at, materializationId] = [values[DELETED_AT] ?? values[UPDATED_AT], values[MATERIALIZATION_ID]];
  return {
    values,
    version: String(values[FEATURE_VERSION]),
    at: at instanceof Date ? at : new Date(0),
    deleted: values[DELETED_AT] !== null,
    commit: BigInt(String(values[COMMIT])),
    position: BigInt(String(values[POSITION])),
    provenance: String(values[PROVENANCE]),
    provenanceByField: versionsIn(values[PROVENANCE_BY_FIELD]),
    dataVersionByField: versionsIn(values[DATA_VERSION_BY_FIELD]),
    materializationId: typeof materializationId === "string" ? materializationId : null,
  };
}

/** The first rows of a scan in the order of the columns `by`, and newest first where those are equal. */
export async function storedRows(
  snapshot: Snapshot,
  scan: Plan,
  names: readonly string[],
  most: number,
  by: readonly string[] = [],
): Promise<StoredRow[]> {
  if (isEmpty(scan)) return [];
  const chosen = select(scan, [...names.filter((name) => hasColumn(scan, name)), ...READ]);
  const input = extend(
    chosen,
    [COMMIT, POSITION].map((name) => [name, cast(column(chosen, name), BIGINT)]),
  );
  const order = [
    ...by.map((name) => ({ by: column(input, name) })),
    ...[COMMIT, POSITION].map((name) => ({ by: column(input, name), descending: true })),
  ];
  const rows = await rowsOf(snapshot, limit({ kind: "sort", input, order, columns: input.columns }, most));
  return rows.map(toStoredRow);
}

/** A point in a store's past. Times order the rows of different tables and stores; commits break their ties. */
export type Moment = Pick<StoredRow, "at" | "commit">;

export function compareMoments(left: Moment, right: Moment): number {
  return Number(microsOf(left.at) - microsOf(right.at)) || Number(left.commit - right.commit);
}
