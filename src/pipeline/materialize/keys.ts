/** The keys of inputs: comparing them, sharding by them, and reading rows key by key. */
import { Buffer } from "node:buffer";
import { decodeRows } from "../../engine/decode.js";
import { INTEGER, TEXT } from "../../model/data-type.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { microsOf } from "../../model/timestamp.js";
import { call, cast, coalesce, compare, type HashSettings, hashOf, integer, text } from "../../plan/expr.js";
import { column, filter, isEmpty, type Plan } from "../../plan/plan.js";
import type { Job } from "./job.js";

/** Fixed for ever, whatever the store's own hash: workers of different releases must agree. */
const SHARD_HASH: HashSettings = { algorithm: "xxhash32", length: 10 };

export function inShard({ settings: { shard }, keys }: Job, rows: Plan): Plan {
  if (!shard || isEmpty(rows)) return rows;
  const texts = keys.map((name) => coalesce(cast(column(rows, name), TEXT), text("")));
  const hash = cast(hashOf(texts, SHARD_HASH), INTEGER);
  return filter(rows, compare("=", call("%", INTEGER, hash, integer(shard.count)), integer(shard.index)));
}

export function sameValue(left: unknown, right: unknown): boolean {
  if (left === right || Object.is(left, right)) return true;
  if (left instanceof Date && right instanceof Date)
    return left.getTime() === right.getTime() && microsOf(left) === microsOf(right);
  return left instanceof Uint8Array && right instanceof Uint8Array && Buffer.compare(left, right) === 0;
}

export function pick(row: UntypedRow, names: readonly string[]): UntypedRow {
  const picked: UntypedRow = {};
  for (const name of names) picked[name] = row[name];
  return picked;
}

export type SameKey = [UntypedRow, ...UntypedRow[]];

/** Streams rows that are sorted by the job's keys, those of `size` keys at a time. */
export async function* byKey({ engine, keys }: Job, sorted: Plan, size: number): AsyncGenerator<SameKey[]> {
  let batch: SameKey[] = [];
  for await (const chunk of engine.chunks(sorted)) {
    for (const row of decodeRows(chunk, sorted.columns)) {
      const last = batch.at(-1);
      if (last && keys.every((name) => sameValue(row[name], last[0][name]))) {
        last.push(row);
        continue;
      }
      if (batch.length === size) {
        yield batch;
        batch = [];
      }
      batch.push([row]);
    }
  }
  if (batch.length > 0) yield batch;
}
