/** Turns vectors into JavaScript values. */
import type { Vector } from "@duckdb/node-bindings";
import type { Column, DataType, StructField } from "../model/data-type.js";
import { MetaxyError, present } from "../model/errors.js";
import type { UntypedRow } from "../model/feature-types.js";
import { show } from "../model/text.js";
import { dateFromMicros } from "../model/timestamp.js";
import { duckdb } from "./bindings.js";
import { type Chunk, dataOf, isValid, locateText, type Validity, validityOf } from "./vectors.js";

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

function slices<T>(source: Source, slice: (all: Buffer, start: number, end: number) => T): (T | null)[] {
  const { pieces, spans } = locateText(source.vector, source.rows, source.validity);
  const all = Buffer.concat(pieces);
  return each(source, (row) => {
    const start = spans[row * 2] ?? 0;
    return slice(all, start, start + (spans[row * 2 + 1] ?? 0));
  });
}

function integers(source: Source): unknown[] {
  const data = dataOf(source.vector, source.rows * 8);
  const words = new Int32Array(data);
  return each(source, (row) => {
    const value = ((words[row * 2] ?? 0) >>> 0) + (words[row * 2 + 1] ?? 0) * 2 ** 32;
    if (Number.isSafeInteger(value)) return value;
    throw new MetaxyError(
      "PRECISION_LOSS",
      `The column ${show(source.column)} holds ${new BigInt64Array(data)[row]}, which a number cannot hold exactly. ` +
        "Declare it as z.bigint().",
    );
  });
}

/** The vector of all the lists' items, and how many it holds. */
export function itemsOf(list: Vector): readonly [vector: Vector, rows: number] {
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

export function decode(vector: Vector, rows: number, type: DataType, column: string): unknown[] {
  if (rows === 0) return [];
  const source: Source = { vector, rows, validity: validityOf(vector, rows), column };
  switch (type.kind) {
    case "null":
      return each(source, () => null);
    case "text":
      return slices(source, (all, start, end) => all.toString(undefined, start, end));
    case "json":
      return slices(source, (all, start, end) => JSON.parse(all.toString(undefined, start, end)));
    case "bytes":
      return slices(source, (all, start, end) => new Uint8Array(all.subarray(start, end)));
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
    case "bigint":
    case "timestamp": {
      const numbers = new BigInt64Array(dataOf(vector, rows * 8));
      return each(source, (row) => (type.kind === "bigint" ? numbers[row] : dateFromMicros(numbers[row] ?? 0n)));
    }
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
  // Copies of one object share a shape, which is much faster than adding properties one by one.
  const blank = Object.fromEntries(columns.map(({ name }) => [name, null]));
  const objects = Array.from({ length: rows }, (): UntypedRow => ({ ...blank }));
  for (const [index, { name, type }] of columns.entries()) {
    const values = decode(present(vectors[index]), rows, type, name);
    for (let row = 0; row < rows; row++) present(objects[row])[name] = values[row];
  }
  return objects;
}
