/** What Dagster is told about a feature's rows and failures. Names that Python Metaxy uses mean the same here. */
import { cellText } from "../../src/json/values.js";
import { type Column, describeType, NULL, namesOf } from "../../src/model/data-type.js";
import type { UntypedRow } from "../../src/model/feature-types.js";
import { isUserColumn, MATERIALIZATION_ID } from "../../src/model/system-columns.js";
import { describeKey } from "../../src/model/text.js";
import { readFailures } from "../../src/pipeline/failures.js";
import { pick } from "../../src/pipeline/materialize/keys.js";
import type { MaterializeResult } from "../../src/pipeline/materialize/materialize.js";
import { describeError } from "../../src/pipeline/materialize/result-buffer.js";
import { fits } from "../../src/pipeline/outstanding.js";
import type { Filter } from "../../src/plan/filter.js";
import { grainOf } from "../../src/plan/grain.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import { contentOf, NO_CONTENT } from "./content.js";
import type { Metadata, MetadataValue, Table } from "./pipes.js";

/** A feature, or one partition of it. */
export interface Scope {
  readonly store: MetadataStore;
  readonly feature: string;
  readonly filters: readonly Filter[];
  readonly signal: AbortSignal;
}

export interface Report {
  readonly dataVersion: string;
  readonly metadata: Metadata;
}

const PREVIEW_ROWS = 5;
const FAILURES_SHOWN = 10;
const MOST_CELL_LENGTH = 200;
const COUNTS = ["new", "stale", "computed", "failed", "skipped", "remaining", "orphaned", "removed"] as const;

const int = (value: number): MetadataValue => ({ type: "int", raw_value: value });
const text = (value: string): MetadataValue => ({ type: "text", raw_value: value });
const table = (value: Table): MetadataValue => ({ type: "table", raw_value: value });

function cellOf(value: unknown): Table["records"][number][string] {
  if (value === null || typeof value === "boolean" || (typeof value === "number" && Number.isFinite(value)))
    return value;
  const shown = cellText(value);
  return shown.length > MOST_CELL_LENGTH ? `${shown.slice(0, MOST_CELL_LENGTH)}…` : shown;
}

function previewOf(columns: readonly Column[], rows: readonly UntypedRow[]): MetadataValue {
  return table({
    schema: columns.map(({ name, type }) => ({ name, type: describeType(type) })),
    records: rows.map((row) => Object.fromEntries(columns.map(({ name }) => [name, cellOf(row[name])]))),
  });
}

/** With `runId`, it also counts the rows which that run wrote, and prefers them in the preview. */
export async function reportRows({ store, feature, filters, signal }: Scope, runId?: string): Promise<Report> {
  const { name, type, location, resolvedFrom: from } = await store.getStoreMetadata(feature);
  const resolved_from = from && { name: from.name, type: from.type, display: from.location };
  const content = from ? await contentOf(store, feature, filters, signal) : NO_CONTENT;
  const metadata: Record<string, MetadataValue> = {
    "metaxy/feature": text(feature),
    "metaxy/store": { type: "json", raw_value: { name, type, display: location, resolved_from } },
    "dagster/row_count": int(from && filters.length > 0 ? await store.read(feature).count({ signal }) : content.rows),
    ...(filters.length > 0 && { "dagster/partition_row_count": int(content.rows) }),
  };
  if (!from) return { dataVersion: content.version, metadata };

  let shown = store.read(feature, { filters });
  if (runId !== undefined) {
    const written = shown.filter({ [MATERIALIZATION_ID]: runId });
    const count = await written.count({ signal });
    metadata["metaxy/materialized_in_run"] = int(count);
    if (count > 0) shown = written;
  }
  const columns = (await shown.schema()).filter((column) => isUserColumn(column.name));
  const rows = await shown.select(namesOf(columns)).limit(PREVIEW_ROWS).toArray({ signal });
  metadata["dagster/table_name"] = text(from.tableName);
  metadata["dagster/uri"] = text(from.location);
  if (rows.length > 0) metadata["dagster/table"] = previewOf(columns, rows);
  return { dataVersion: content.version, metadata };
}

export const countsOf = (result: MaterializeResult): Metadata =>
  Object.fromEntries(COUNTS.map((name) => [`metaxy/${name}`, int(result[name])]));

export const summaryOf = (result: MaterializeResult): string =>
  `${result.feature}: ${COUNTS.map((name) => `${result[name]} ${name}`).join(", ")}.`;

/** A failure is recorded with its input's key alone, so those of a partition by another column cannot be looked up. */
async function recordedFailures({ store, feature, filters, signal }: Scope) {
  const keys = grainOf(store.graph, store.graph.get(feature).spec).compared;
  const keyColumns = keys.map((name) => ({ name, type: NULL }));
  if (!fits(filters, keyColumns)) return { count: 0, failures: [] };
  const recorded = readFailures(store, feature, { filters });
  const rows = await recorded.limit(FAILURES_SHOWN).toArray({ signal });
  return {
    count: rows.length < FAILURES_SHOWN ? rows.length : await recorded.count({ signal }),
    failures: rows.map((row) => ({ key: pick(row, keys), error: row.metaxy_error })),
  };
}

/** The samples that failed in this run or an earlier one, and that have not been computed since. */
export async function reportFailures(
  scope: Scope,
  result: MaterializeResult,
): Promise<{ passed: boolean; metadata: Metadata }> {
  const recorded = await recordedFailures(scope);
  const count = Math.max(recorded.count, result.failed + result.skipped);
  const errors = new Map(
    [...result.failures, ...recorded.failures].map(({ key, error }) => [describeKey(key), describeError(error)]),
  );
  const examples = table({
    schema: ["sample", "error"].map((name) => ({ name, type: "text" })),
    records: [...errors].slice(0, FAILURES_SHOWN).map(([sample, error]) => ({ sample, error })),
  });
  return { passed: count === 0, metadata: { failed_samples: int(count), ...(errors.size > 0 && { examples }) } };
}
