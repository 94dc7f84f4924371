/** Turns vectors into JavaScript values. */

import { isAscii } from "node:buffer";
import type { Vector } from "@duckdb/node-bindings";
import type { Column, DataType, StructField } from "../model/data-type.js";
import { MetaxyError, present } from "../model/errors.js";
import { decodeJson } from "../model/extended-json.js";
import type { UntypedRow } from "../model/feature-types.js";
import { show } from "../model/text.js";
import { dateFromMicros } from "../model/timestamp.js";
import { duckdb } from "./bindings.js";
import { textsOf } from "./texts.js";
import { type Chunk, dataOf, isValid, type Validity, validityOf } from "./vectors.js";

/** Slicing one string is far quicker than decoding each value, but a value that is kept keeps the whole string. */
const MOST_SHARED_BYTES = 2 ** 18;

interface Source {
  readonly vector: Vector;
  readonly rows: number;
  readonly validity: Validity;
  /** For messages. */
  readonly column: string;
}

function each<T>({ rows, validity }: Source, valueAt: (row: number) => T): (T | null)[] {
  const values = new Array<T | null>(rows);
  for (let row = 0; row < rows; row++) values[row] = isValid(validity, row) ? valueAt(row) : null;
  return values;
}

function texts(source: Source): (string | null)[] {
  const { data, offsets } = textsOf(source.vector, source.rows, source.validity);
  if (data.length > MOST_SHARED_BYTES || !isAscii(data))
    return each(source, (row) => data.toString(undefined, offsets[row], offsets[row + 1]));
  const all = data.toString("latin1");
  let previous = "";
  return each(source, (row) => {
    const start = offsets[row] ?? 0;
    const end = offsets[row + 1] ?? 0;
    // Rows share a value that repeats, as their feature version does.
    if (end - start !== previous.length || !all.startsWith(previous, start)) previous = all.slice(start, end);
    return previous;
  });
}

function blobs(source: Source): unknown[] {
  const { data, offsets } = textsOf(source.vector, source.rows, source.validity);
  return each(source, (row) => new Uint8Array(data.subarray(offsets[row], offsets[row + 1])));
}

/** Exact only if the result is a safe integer. */
const int64At = (words: Int32Array, row: number): number =>
  ((words[row * 2] ?? 0) >>> 0) + (words[row * 2 + 1] ?? 0) * 2 ** 32;

function integers(source: Source): unknown[] {
  const data = dataOf(source.vector, source.rows * 8);
  const words = new Int32Array(data);
  return each(source, (row) => {
    const value = int64At(words, row);
    if (Number.isSafeInteger(value)) return value;
    throw new MetaxyError(
      "PRECISION_LOSS",
      `The column ${show(source.column)} holds ${new BigInt64Array(data)[row]}, which a number cannot hold exactly. ` +
        "In a feature, declare it as z.bigint(). In a query, cast it to VARCHAR, or to UBIGINT if it is never negative.",
    );
  });
}

function timestamps(source: Source): unknown[] {
  const data = dataOf(source.vector, source.rows * 8);
  const [words, exact] = [new Int32Array(data), new BigInt64Array(data)];
  return each(source, (row) => {
    const micros = int64At(words, row);
    const millis = micros / 1000;
    // Most are whole milliseconds, which need no bigint.
    return Number.isSafeInteger(micros) && Math.floor(millis) * 1000 === micros
      ? new Date(millis)
      : dateFromMicros(exact[row] ?? 0n);
  });
}

/** The vector of all the lists' items, and how many it holds. */
function itemsOf(list: Vector): readonly [vector: Vector, rows: number] {
  return [duckdb().list_vector_get_child(list), duckdb().list_vector_get_size(list)];
}

function lists<T>(source: Source, slice: (start: number, end: number) => T): (T | null)[] {
  const words = new Uint32Array(dataOf(source.vector, source.rows * 16));
  return each(source, (row) => {
    const start = words[row * 4] ?? 0;
    return slice(start, start + (words[row * 4 + 2] ?? 0));
  });
}

function maps(source: Source, item: DataType): unknown[] {
  const [entries, rows] = itemsOf(source.vector);
  const keys = decode(duckdb().struct_vector_get_child(entries, 0), rows, { kind: "text" }, source.column);
  const values = decode(duckdb().struct_vector_get_child(entries, 1), rows, item, source.column);
  return lists(source, (start, end) =>
    Object.fromEntries(keys.slice(start, end).map((key, at) => [key, values[start + at]])),
  );
}

function structs(source: Source, fields: readonly StructField[]): unknown[] {
  const objects = each<UntypedRow>(source, () => ({}));
  for (const [index, { name, type, nullable }] of fields.entries()) {
    const values = decode(duckdb().struct_vector_get_child(source.vector, index), source.rows, type, source.column);
    for (let row = 0; row < source.rows; row++) {
      const object = objects[row];
      if (object && (nullable || values[row] !== null)) object[name] = values[row];
    }
  }
  return objects;
}

function decode(vector: Vector, rows: number, type: DataType, column: string): unknown[] {
  if (rows === 0) return [];
  const source: Source = { vector, rows, validity: validityOf(vector, rows), column };
  switch (type.kind) {
    case "null":
      return each(source, () => null);
    case "text":
      return texts(source);
    case "json":
      return texts(source).map((text) => (text === null ? null : decodeJson(text)));
    case "bytes":
      return blobs(source);
    case "integer":
      return integers(source);
    case "boolean": {
      const flags = new Uint8Array(dataOf(vector, rows));
      return each(source, (row) => flags[row] !== 0);
    }
    case "float": {
      const numbers = new Float64Array(dataOf(vector, rows * 8));
      return each(source, (row) => numbers[row]);
    }
    case "bigint": {
      const numbers = new BigInt64Array(dataOf(vector, rows * 8));
      return each(source, (row) => numbers[row]);
    }
    case "timestamp":
      return timestamps(source);
    case "float32_array": {
      const [items, count] = itemsOf(vector);
      const numbers = new Float32Array(dataOf(items, count * 4));
      const validity = count > 0 ? validityOf(items, count) : null;
      if (validity) for (let at = 0; at < count; at++) if (!isValid(validity, at)) numbers[at] = Number.NaN;
      return lists(source, (start, end) => numbers.slice(start, end));
    }
    case "list": {
      const items = decode(...itemsOf(vector), type.item, column);
      return lists(source, (start, end) => items.slice(start, end));
    }
    case "map":
      return maps(source, type.item);
    case "struct":
      return structs(source, type.fields);
  }
}

export function decodeRows({ rows, vectors }: Chunk, columns: readonly Column[]): UntypedRow[] {
  // Copies of one object share a shape, which is much faster than adding properties one by one. A parsed object is the
  // most compact kind.
  const blank: UntypedRow = JSON.parse(JSON.stringify(Object.fromEntries(columns.map(({ name }) => [name, null]))));
  const objects = new Array<UntypedRow>(rows);
  for (let row = 0; row < rows; row++) objects[row] = { ...blank };
  for (const [index, { name, type }] of columns.entries()) {
    const values = decode(present(vectors[index]), rows, type, name);
    for (let row = 0; row < rows; row++) present(objects[row])[name] = values[row];
  }
  return objects;
}
