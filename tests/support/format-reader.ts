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
type Row = Record<string, unknown> & { metaxy__commit: number; metaxy__position: number };

const sha256 = (bytes: Buffer) => createHash("sha256").update(bytes).digest("hex");

function bodyOf(path: string) {
  const bytes = readFileSync(path);
  const body = bytes.subarray(84, bytes.lastIndexOf("}"));
  assert.equal(sha256(body), bytes.toString("utf8", 11, 75));
  const parsed = JSON.parse(body.toString());
  assert.equal(parsed.format_version, 1);
  return parsed;
}

function liveParts(root: string): Map<string, Part[]> {
  const names = readdirSync(join(root, "log")).sort();
  const checkpoint = bodyOf(join(root, "log", names.findLast((name) => name.endsWith(".checkpoint.json")) ?? ""));
  assert.equal(checkpoint.store_id, JSON.parse(readFileSync(join(root, "store.json"), "utf8")).store_id);
  const tables = new Map<string, Part[]>();
  for (const { name, parts } of checkpoint.tables) tables.set(name, parts);
  let { commit, id } = checkpoint;
  for (const name of names.filter((it) => /^\d{12}\.json$/.test(it) && Number(it.slice(0, 12)) > checkpoint.commit)) {
    const entry = bodyOf(join(root, "log", name));
    assert.deepEqual([entry.commit, entry.parent], [commit + 1, id]);
    ({ commit, id } = entry);
    for (const { table, drop, added = [], removed = [] } of entry.edits) {
      if (drop) tables.delete(table);
      else tables.set(table, [...(tables.get(table) ?? []).filter((part) => !removed.includes(part.name)), ...added]);
    }
  }
  return tables;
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
  const parts = (liveParts(root).get(table) ?? [])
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
