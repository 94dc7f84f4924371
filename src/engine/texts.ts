/** Takes the values of text and blob vectors out of DuckDB's memory, with few calls and no work per value in JavaScript. */
import type { Vector } from "@duckdb/node-bindings";
import { duckdb } from "./bindings.js";
import { Kernel } from "./kernel.js";
import { dataOf, HEADER_BYTES, INLINE_BYTES, isValid, type Validity, validityBytes } from "./vectors.js";

const SPAN_BYTES = 8;
/** Beyond this, a call per value costs nothing next to the copying, and the kernel's memory is spared. */
const MOST_KERNEL_BYTES = 2 ** 24;

export interface TextVector {
  readonly vector: Vector;
  readonly validity: Validity;
}

/** Addresses in the kernel's memory. */
export interface Packed {
  readonly offsets: number;
  readonly data: number;
  readonly bytes: number;
}

/** Brings one vector's values into the kernel and writes their spans. Returns their total length. */
function load(kernel: Kernel, { vector, validity }: TextVector, rows: number, spans: number, limit: number): number {
  const api = duckdb();
  const [headers, mask, runs] = [
    kernel.reserve(rows * HEADER_BYTES),
    kernel.reserve(validityBytes(rows)),
    kernel.reserve(rows * SPAN_BYTES),
  ];
  kernel.put(headers, api.vector_get_data(vector, rows * HEADER_BYTES));
  if (validity) kernel.put(mask, validity);
  else new Uint8Array(kernel.buffer, mask, validityBytes(rows)).fill(0xff);
  let data = kernel.reserve(0);
  const [count, bytes] = kernel.functions.locate(headers, rows, mask, spans, runs, data);
  if (count === 0 || bytes > limit) return bytes;
  let fetched = 0;
  for (const [at, word] of new Uint32Array(kernel.buffer, runs, 2 * count).entries()) if (at % 2 === 1) fetched += word;
  // It follows the empty reservation, so together they have the room.
  kernel.reserve(fetched);
  const { buffer } = kernel;
  const [memory, words] = [new Uint8Array(buffer), new Uint32Array(buffer, runs, 2 * count)];
  for (let run = 0; run < count; run++) {
    const length = words[2 * run + 1] ?? 0;
    memory.set(api.get_data_from_pointer(buffer, words[2 * run] ?? 0, length), data);
    data += length;
  }
  return bytes;
}

/** Lays each row's values in all the vectors end to end. Undefined if that would take more than `limit` bytes. */
export function packRows(
  kernel: Kernel,
  vectors: readonly TextVector[],
  rows: number,
  limit: number,
): Packed | undefined {
  const spans = kernel.reserve(vectors.length * rows * SPAN_BYTES);
  let bytes = 0;
  for (const [index, vector] of vectors.entries()) {
    bytes += load(kernel, vector, rows, spans + index * rows * SPAN_BYTES, limit - bytes);
    if (bytes > limit) return undefined;
  }
  const [offsets, data] = [kernel.reserve((rows + 1) * 4), kernel.reserve(bytes)];
  kernel.functions.pack(spans, vectors.length, rows, offsets, data);
  return { offsets, data, bytes };
}

/** Row `n` is `data` from `offsets[n]` to `offsets[n + 1]`; a null is empty. Both are valid only until the next call. */
export interface Texts {
  readonly data: Buffer;
  readonly offsets: ArrayLike<number>;
}

function oneByOne(vector: Vector, rows: number, validity: Validity): Texts {
  const headers = dataOf(vector, rows * HEADER_BYTES);
  const words = new Uint32Array(headers);
  const offsets = [0];
  const values = Array.from({ length: rows }, (_, row) => {
    const length = isValid(validity, row) ? (words[row * 4] ?? 0) : 0;
    offsets.push((offsets[row] ?? 0) + length);
    if (length <= INLINE_BYTES) return new Uint8Array(headers, row * HEADER_BYTES + 4, length);
    return duckdb().get_data_from_pointer(headers, row * HEADER_BYTES + 8, length);
  });
  return { data: Buffer.concat(values), offsets };
}

export function textsOf(vector: Vector, rows: number, validity: Validity): Texts {
  const kernel = Kernel.cleared();
  const packed = rows > 0 ? packRows(kernel, [{ vector, validity }], rows, MOST_KERNEL_BYTES) : undefined;
  if (!packed) return oneByOne(vector, rows, validity);
  return {
    data: Buffer.from(kernel.buffer, packed.data, packed.bytes),
    offsets: new Int32Array(kernel.buffer, packed.offsets, rows + 1),
  };
}
