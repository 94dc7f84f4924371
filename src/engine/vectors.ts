/** Reads and writes the memory of DuckDB's vectors, a whole vector per call. */
import type { DataChunk, Vector } from "@duckdb/node-bindings";
import { duckdb } from "./bindings.js";

/** The most rows in a chunk. */
export const CHUNK_ROWS = 2048;

/** A text or blob value is 16 bytes: its length, then the value if it is this short, else a prefix and a pointer. */
export const INLINE_BYTES = 12;
export const HEADER_BYTES = 16;

/** Some rows of a result, by column. The vectors are valid only until the next chunk is asked for. */
export interface Chunk {
  readonly rows: number;
  readonly vectors: readonly Vector[];
  /** Keeps the fetched vectors' memory alive. Its own columns need not be `vectors`. */
  readonly handle: DataChunk;
}

export function chunkOf(handle: DataChunk): Chunk {
  const { data_chunk_get_column_count, data_chunk_get_size, data_chunk_get_vector } = duckdb();
  const vectors = Array.from({ length: data_chunk_get_column_count(handle) }, (_, at) =>
    data_chunk_get_vector(handle, at),
  );
  return { rows: data_chunk_get_size(handle), vectors, handle };
}

/** A bit for each row that is not null; nothing if no row is null. */
export type Validity = Uint8Array | null;

export const validityBytes = (rows: number): number => Math.ceil(rows / 64) * 8;
export const validityOf = (vector: Vector, rows: number): Validity =>
  duckdb().vector_get_validity(vector, validityBytes(rows));
export const isValid = (validity: Validity, row: number): boolean =>
  validity === null || (((validity[row >> 3] ?? 0) >> (row & 7)) & 1) === 1;

/** A copy of the vector's values. Those of null rows are garbage. */
export function dataOf(vector: Vector, bytes: number): ArrayBuffer {
  return bytes === 0 ? new ArrayBuffer(0) : new Uint8Array(duckdb().vector_get_data(vector, bytes)).buffer;
}

export function setData(vector: Vector, data: ArrayBufferView): void {
  if (data.byteLength === 0) return;
  duckdb().copy_data_to_vector(vector, 0, data.buffer as ArrayBuffer, data.byteOffset, data.byteLength);
}

export function setValidity(vector: Vector, validity: Uint8Array): void {
  duckdb().vector_ensure_validity_writable(vector);
  duckdb().copy_data_to_vector_validity(
    vector,
    0,
    validity.buffer as ArrayBuffer,
    validity.byteOffset,
    validity.length,
  );
}
