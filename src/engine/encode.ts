/** Puts JavaScript values into vectors, and refuses any that would not come back as it went in. */

import type { Vector } from "@duckdb/node-bindings";
import { isPlainObject } from "../model/arguments.js";
import { type DataType, describeType, type StructField, TEXT } from "../model/data-type.js";
import { present } from "../model/errors.js";
import { encodeJson, NotJson } from "../model/extended-json.js";
import { show } from "../model/text.js";
import { microsOf } from "../model/timestamp.js";
import { duckdb } from "./bindings.js";
import { Kernel } from "./kernel.js";
import { packBlock, setPacked } from "./texts.js";
import { setData, setValidity, validityBytes } from "./vectors.js";

/** The value at `index` cannot be stored. */
export class UnfitValue extends Error {
  constructor(
    readonly index: number,
    problem: string,
    readonly code: "INVALID_ROW" | "PRECISION_LOSS" = "INVALID_ROW",
  ) {
    super(problem);
  }
}

type Values = readonly unknown[];

// Above this, values are handed over one by one instead of as one block.
const LARGEST_BLOCK = 16 * 1024 * 1024;
const NO_BYTES = new Uint8Array(0);

const isAbsent = (value: unknown): value is null | undefined => value === null || value === undefined;

function mismatch(index: number, value: unknown, type: DataType): UnfitValue {
  return new UnfitValue(index, `expected ${describeType(type)}, found ${show(value)}. Give the column one type.`);
}

/** Each value as `convert` gives it, which returns nothing for one of another type. */
function converted<T>(
  values: Values,
  type: DataType,
  blank: T,
  convert: (value: unknown, index: number) => T | undefined,
): T[] {
  return values.map((value, index) => {
    const result = isAbsent(value) ? blank : convert(value, index);
    if (result === undefined) throw mismatch(index, value, type);
    return result;
  });
}

function markNulls(vector: Vector, values: Values): void {
  if (!values.some(isAbsent)) return;
  const validity = new Uint8Array(validityBytes(values.length));
  for (let row = 0; row < values.length; row++) {
    if (!isAbsent(values[row])) validity[row >> 3] = (validity[row >> 3] ?? 0) | (1 << (row & 7));
  }
  setValidity(vector, validity);
}

/** `block` holds the rows' values end to end. */
function setBlock(vector: Vector, block: Uint8Array, lengths: readonly number[]): void {
  const kernel = Kernel.cleared();
  setPacked(kernel, vector, packBlock(kernel, block, lengths), lengths.length);
}

const totalLength = (values: readonly ArrayLike<unknown>[]): number =>
  values.reduce((sum, value) => sum + value.length, 0);

function setBytes(vector: Vector, values: readonly Uint8Array[]): void {
  if (totalLength(values) <= LARGEST_BLOCK)
    setBlock(
      vector,
      Buffer.concat(values),
      values.map((value) => value.length),
    );
  else for (const [row, value] of values.entries()) duckdb().vector_assign_string_element_len(vector, row, value);
}

function setTexts(vector: Vector, texts: readonly string[]): void {
  const characters = totalLength(texts);
  const block = characters <= LARGEST_BLOCK ? Buffer.from(texts.join("")) : undefined;
  if (block?.length === characters) {
    setBlock(
      vector,
      block,
      texts.map((text) => text.length),
    );
    return;
  }
  const broken = texts.findIndex((text) => !text.isWellFormed());
  if (broken >= 0) {
    throw new UnfitValue(broken, `${show(texts[broken])} holds half of a surrogate pair. Mend it with toWellFormed().`);
  }
  if (block)
    setBlock(
      vector,
      block,
      texts.map((text) => Buffer.byteLength(text)),
    );
  else
    setBytes(
      vector,
      texts.map((text) => Buffer.from(text)),
    );
}

function jsonOf(value: unknown, index: number): string {
  try {
    return encodeJson(value);
  } catch (error) {
    throw error instanceof NotJson ? new UnfitValue(index, error.message) : error;
  }
}

function int64Of(value: unknown, index: number, type: DataType): bigint | undefined {
  if (typeof value === "number" ? !Number.isInteger(value) : typeof value !== "bigint") return undefined;
  const exact = BigInt(value as number | bigint);
  const asNumber = typeof value === "number" || type.kind === "integer";
  if (asNumber ? Number.isSafeInteger(Number(exact)) : BigInt.asIntN(64, exact) === exact) return exact;
  const problem = asNumber
    ? "is too large for a number. Use z.bigint() and bigint values"
    : "does not fit 64 bits. Store it as text";
  throw new UnfitValue(index, `${show(value)} ${problem}.`, "PRECISION_LOSS");
}

function setLists(
  vector: Vector,
  lists: readonly ArrayLike<unknown>[],
  setItems: (items: Vector, count: number) => void,
): void {
  const entries = new Uint32Array(lists.length * 4);
  let count = 0;
  for (const [row, { length }] of lists.entries()) {
    entries[row * 4] = count;
    entries[row * 4 + 2] = length;
    count += length;
  }
  setData(vector, entries);
  duckdb().list_vector_reserve(vector, count);
  duckdb().list_vector_set_size(vector, count);
  try {
    setItems(duckdb().list_vector_get_child(vector), count);
  } catch (error) {
    if (!(error instanceof UnfitValue)) throw error;
    const row = lists.findLastIndex((_, at) => present(entries[at * 4]) <= error.index);
    throw new UnfitValue(row, error.message, error.code);
  }
}

function flatten(lists: readonly Values[]): unknown[] {
  const items: unknown[] = [];
  for (const list of lists) for (const item of list) items.push(item);
  return items;
}

function setStructs(vector: Vector, objects: readonly Record<string, unknown>[], fields: readonly StructField[]): void {
  const names = new Set(fields.map(({ name }) => name));
  for (const [index, object] of objects.entries()) {
    for (const name in object) {
      if (names.has(name) || object[name] === undefined) continue;
      throw new UnfitValue(index, `the column's type has no field ${show(name)}. Add it to the declaration.`);
    }
  }
  for (const [index, { name, type }] of fields.entries()) {
    const values = objects.map((object) => (Object.hasOwn(object, name) ? object[name] : null));
    encode(duckdb().struct_vector_get_child(vector, index), values, type);
  }
  if (fields.length === 0)
    encode(
      duckdb().struct_vector_get_child(vector, 0),
      objects.map(() => null),
      { kind: "null" },
    );
}

function setValues(vector: Vector, values: Values, type: DataType): unknown {
  const all = <T>(blank: T, convert: (value: unknown, index: number) => T | undefined): T[] =>
    converted(values, type, blank, convert);
  const objects = (): Record<string, unknown>[] => all({}, (value) => (isPlainObject(value) ? value : undefined));
  switch (type.kind) {
    case "null":
      return all(null, () => undefined);
    case "text":
      return setTexts(
        vector,
        all("", (value) => (typeof value === "string" ? value : undefined)),
      );
    case "json":
      return setTexts(vector, all("", jsonOf));
    case "bytes":
      return setBytes(
        vector,
        all<Uint8Array>(NO_BYTES, (value) => (value instanceof Uint8Array ? value : undefined)),
      );
    case "boolean":
      return setData(
        vector,
        new Uint8Array(all(0, (value) => (typeof value === "boolean" ? Number(value) : undefined))),
      );
    case "float":
      return setData(vector, new Float64Array(all(0, (value) => (typeof value === "number" ? value : undefined))));
    case "integer":
    case "bigint":
      return setData(vector, new BigInt64Array(all(0n, (value, index) => int64Of(value, index, type))));
    case "timestamp": {
      const micros = all(0n, (value) =>
        value instanceof Date && !Number.isNaN(value.getTime()) ? microsOf(value) : undefined,
      );
      return setData(vector, new BigInt64Array(micros));
    }
    case "float32_array": {
      const arrays = all<Float32Array>(new Float32Array(0), (value) =>
        value instanceof Float32Array ? value : undefined,
      );
      const bytes = arrays.map((array) => new Uint8Array(array.buffer, array.byteOffset, array.byteLength));
      return setLists(vector, arrays, (items) => setData(items, Buffer.concat(bytes)));
    }
    case "list": {
      const lists = all<Values>([], (value) => (Array.isArray(value) ? value : undefined));
      return setLists(vector, lists, (items) => encode(items, flatten(lists), type.item));
    }
    case "map": {
      const keys = objects().map(Object.keys);
      return setLists(vector, keys, (entries) => {
        encode(duckdb().struct_vector_get_child(entries, 0), flatten(keys), TEXT);
        encode(duckdb().struct_vector_get_child(entries, 1), flatten(objects().map(Object.values)), type.item);
      });
    }
    case "struct":
      return setStructs(vector, objects(), type.fields);
  }
}

/** Fills a fresh vector. Throws `UnfitValue`. */
export function encode(vector: Vector, values: Values, type: DataType): void {
  if (values.length === 0) return;
  setValues(vector, values, type);
  markNulls(vector, values);
}
