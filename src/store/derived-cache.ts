/** Keeps what was computed from stored rows. Any entry may vanish at any moment, and no answer may depend on one staying. */
import { createHash } from "node:crypto";
import type { Relation } from "../engine/relation.js";

export type CacheKind = "resolve" | "aggregation" | "query";

export interface Cached {
  /** Plain JSON that says what the rows stand for. */
  readonly note: unknown;
  readonly rows: Relation;
}

export interface DerivedCache {
  /** The caller releases the rows. A damaged entry is a miss. */
  get(kind: CacheKind, key: string): Promise<Cached | undefined>;
  /** Replaces any entry of that key, and retains the rows itself. A failure to store is counted, not thrown. */
  put(kind: CacheKind, key: string, entry: Cached): Promise<void>;
}

function exactly(_: string, value: unknown): unknown {
  if (typeof value === "bigint") return { bigint: String(value) };
  const isPlain = typeof value !== "number" || (Number.isFinite(value) && !Object.is(value, -0));
  return isPlain ? value : { number: String(value) };
}

/** A cache key for plain data, such as expressions. Values that JSON would confuse stay apart. */
export function fingerprint(shape: unknown): string {
  return createHash("sha256").update(JSON.stringify(shape, exactly)).digest("hex");
}
