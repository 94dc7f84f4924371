/** Keeps what was computed from stored rows. Any entry may vanish at any moment, and no answer may depend on one staying. */

import { createHash } from "node:crypto";
import { z } from "zod";
import { type Executor, rowsOf } from "../engine/executor.js";
import type { Relation } from "../engine/relation.js";
import { type DataType, INTEGER } from "../model/data-type.js";
import { valueIdentity } from "../plan/expr.js";
import { duckdbDialect } from "../sql/duckdb-dialect.js";

export const CACHE_KINDS = ["resolve", "aggregation", "query"] as const;
/** One of a store's caches. */
export type CacheKind = (typeof CACHE_KINDS)[number];

/** The note of a part's aggregate state. With a commit, it leaves out the rows that were replaced by then. */
export const stateNoteForm = z.object({
  table: z.string(),
  part: z.string(),
  query: z.string(),
  commit: z.int().optional(),
  commitId: z.string().optional(),
  profile: z.string().optional(),
});
export type StateNote = z.infer<typeof stateNoteForm>;

/** The note of a query's result. `parts` is a fingerprint of those that it was computed from. */
export const resultNoteForm = z.object({
  query: z.string(),
  tables: z.array(z.string()),
  parts: z.string(),
  created: z.number(),
  profile: z.string().optional(),
});
export type ResultNote = z.infer<typeof resultNoteForm>;

export type NoteTest = (note: unknown) => boolean;

export interface Cached {
  /** Plain JSON that says what the rows stand for. */
  readonly note: unknown;
  readonly rows: Relation;
}

export interface DerivedCache {
  /** The caller releases the rows. A damaged entry is a miss, and so is one whose note is not `wanted`. */
  get(kind: CacheKind, key: string, wanted?: NoteTest): Promise<Cached | undefined>;
  /** Replaces any entry of that key, and retains the rows itself. A failure to store is counted, not thrown. */
  put(kind: CacheKind, key: string, entry: Cached): Promise<void>;
  drop(kind: CacheKind): Promise<void>;
}

// What the engine sets aside for even a tiny table, and its cost per value.
const COLUMN_BYTES = 64 * 1024;
const VALUE_BYTES = 16;
const FIXED_SIZE: readonly DataType["kind"][] = ["null", "boolean", "integer", "bigint", "float", "timestamp"];

/** What rows take in memory if none of their values is long. */
export function leastBytesOf({ rows, plan }: Relation): number {
  return rows === 0 ? 0 : plan.columns.length * (COLUMN_BYTES + rows * VALUE_BYTES);
}

/** An estimate of what rows take in memory. */
export async function memoryBytesOf(relation: Relation, executor: Executor): Promise<number> {
  const lengths = relation.plan.columns
    .filter(({ type }) => !FIXED_SIZE.includes(type.kind))
    .map(({ name }) => `coalesce(sum(strlen(CAST(${duckdbDialect.quote(name)} AS VARCHAR))), 0)`);
  if (relation.rows === 0 || lengths.length === 0) return leastBytesOf(relation);
  const [total] = await rowsOf(executor, {
    kind: "query",
    sql: () => `SELECT CAST(list_sum([${lengths.join(", ")}]) AS BIGINT) AS bytes FROM measured`,
    params: [],
    tables: [["measured", relation.plan]],
    columns: [{ name: "bytes", type: INTEGER }],
  });
  return leastBytesOf(relation) + Number(total?.bytes);
}

function exactly(this: Record<string, unknown>, name: string, value: unknown): unknown {
  // `value` has been through its `toJSON`, which makes text of a Date and drops its microseconds.
  if (this[name] instanceof Date && value !== null) return { micros: valueIdentity(this[name]) };
  if (value instanceof Set || value instanceof Map) return { members: [...value] };
  if (typeof value === "bigint") return { bigint: String(value) };
  const isPlain = typeof value !== "number" || (Number.isFinite(value) && !Object.is(value, -0));
  return isPlain ? value : { number: valueIdentity(value) };
}

/** A cache key for plain data, such as expressions. Values that JSON would confuse stay apart. */
export function fingerprint(shape: unknown): string {
  return createHash("sha256").update(JSON.stringify(shape, exactly)).digest("hex");
}
