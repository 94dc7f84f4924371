/** A reader written from docs/format.md. It shares no code with the store, and reads parts with Polars. */
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import pl from "nodejs-polars";

interface Part {
  name: string;
  feature_version: string;
  rows: number;
  superseded: number;
  sha256: string;
  first_commit: number;
  last_commit: number;
  keys: { name: string }[];
}
type Columns = { name: string; type: { kind: string } }[];
interface Schema {
  columns: Columns;
  pinned?: { feature_version: string; columns: Columns }[];
}
type Row = Record<string, unknown> & { metaxy__commit: number; metaxy__position: number };

const sha256 = (bytes: Buffer) => createHash("sha256").update(bytes).digest("hex");

function bodyOf(path: string) {
  const bytes = readFileSync(path);
  const body = bytes.subarray(84, bytes.lastIndexOf("}"));
  assert.equal(sha256(body), bytes.toString("utf8", 11, 75));
  const parsed = JSON.parse(body.toString());
  const schemas = [...(parsed.edits ?? []), ...(parsed.tables ?? []).flatMap((table) => table.schemas)];
  assert.equal(parsed.format_version, schemas.some(({ pinned }) => pinned) ? 2 : 1);
  return parsed;
}

function stateOf(root: string) {
  const names = readdirSync(join(root, "log")).sort();
  const checkpoint = bodyOf(join(root, "log", names.findLast((name) => name.endsWith(".checkpoint.json")) ?? ""));
  assert.equal(checkpoint.store_id, JSON.parse(readFileSync(join(root, "store.json"), "utf8")).store_id);
  const tables = new Map<string, Part[]>();
  const schemas = new Map<string, Schema>();
  for (const table of checkpoint.tables) {
    tables.set(table.name, table.parts);
    schemas.set(table.name, table.schemas.at(-1));
  }
  let { commit, id } = checkpoint;
  for (const name of names.filter((it) => /^\d{12}\.json$/.test(it) && Number(it.slice(0, 12)) > checkpoint.commit)) {
    const entry = bodyOf(join(root, "log", name));
    assert.deepEqual([entry.commit, entry.parent], [commit + 1, id]);
    ({ commit, id } = entry);
    for (const { table, drop, added = [], removed = [], columns, pinned } of entry.edits) {
      if (columns) schemas.set(table, { columns, pinned });
      if (drop) tables.delete(table);
      else tables.set(table, [...(tables.get(table) ?? []).filter((part) => !removed.includes(part.name)), ...added]);
    }
  }
  return { tables, schemas };
}

/** The `kind` that a column is read as at a feature version. */
export function kindAt(root: string, table: string, version: string, column: string): string | undefined {
  const { columns = [], pinned = [] } = stateOf(root).schemas.get(table) ?? {};
  const own = pinned.find((it) => it.feature_version === version)?.columns ?? [];
  return [...own, ...columns].find(({ name }) => name === column)?.type.kind;
}

function rowsOf(root: string, table: string, part: Part): Row[] {
  const bytes = readFileSync(join(root, "tables", table, part.feature_version, `${part.name}.parquet`));
  assert.equal(sha256(bytes), part.sha256);
  // Polars cannot hand structs to JavaScript.
  const frame = pl.readParquet(bytes).drop(["metaxy_provenance_by_field", "metaxy_data_version_by_field"]);
  const rows = frame.toRecords() as Row[];
  assert.equal(rows.length, part.rows);
  assert.equal(rows.filter((row) => row.metaxy__superseded !== null).length, part.superseded);
  return rows.map((row) =>
    part.first_commit === part.last_commit ? { ...row, metaxy__commit: part.first_commit } : row,
  );
}

/** Each live sample's latest row. */
export function readTable(root: string, table: string, version: string, asOf = Number.POSITIVE_INFINITY): Row[] {
  const parts = (stateOf(root).tables.get(table) ?? [])
    .filter((part) => part.feature_version === version)
    .sort((left, right) => left.first_commit - right.first_commit);
  const ids = parts.at(-1)?.keys.map(({ name }) => name) ?? [];
  const rows = parts
    .flatMap((part) => rowsOf(root, table, part))
    .filter((row) => row.metaxy__commit <= asOf)
    .sort(
      (left, right) => left.metaxy__commit - right.metaxy__commit || left.metaxy__position - right.metaxy__position,
    );
  const latest = new Map(rows.map((row) => [JSON.stringify(ids.map((name) => row[name])), row]));
  return [...latest.values()].filter((row) => row.metaxy_deleted_at === null);
}
