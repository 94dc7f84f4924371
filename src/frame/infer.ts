/** Works out the type of a column that nobody declared, from its values. */
import { UnfitValue } from "../engine/encode.js";
import { isPlainObject } from "../model/arguments.js";
import {
  BIGINT,
  BOOLEAN,
  BYTES,
  type DataType,
  describeType,
  FLOAT,
  FLOAT32_ARRAY,
  INTEGER,
  NULL,
  type StructField,
  TEXT,
  TIMESTAMP,
  widen,
} from "../model/data-type.js";
import { namesProblem } from "../model/system-columns.js";
import { show } from "../model/text.js";

const MAX_STRUCT_FIELDS = 1000;
/** Over all levels. Each field is a column to the engine, and shared objects can make very many of a small value. */
const MAX_NESTED_FIELDS = 20_000;
const MAX_INFERRED_DEPTH = 32;

const DECLARE = "Declare the column, with z.record() or z.json() if its shape varies.";
const LIST: DataType = { kind: "list", item: NULL };
const STRUCT: DataType = { kind: "struct", fields: [] };

export function outerType(value: unknown): DataType | undefined {
  if (typeof value === "string") return TEXT;
  if (typeof value === "number") return Number.isSafeInteger(value) && !Object.is(value, -0) ? INTEGER : FLOAT;
  if (value === null || value === undefined) return NULL;
  if (typeof value === "boolean") return BOOLEAN;
  if (typeof value === "bigint") return BIGINT;
  if (Array.isArray(value)) return LIST;
  if (isPlainObject(value)) return STRUCT;
  if (value instanceof Date) return TIMESTAMP;
  if (value instanceof Uint8Array) return BYTES;
  return value instanceof Float32Array ? FLOAT32_ARRAY : undefined;
}

function itemType(lists: readonly unknown[], depth: number): DataType {
  let type = NULL;
  for (const [index, list] of lists.entries()) {
    try {
      if (Array.isArray(list)) type = inferType(list, type, depth + 1);
    } catch (error) {
      throw error instanceof UnfitValue ? new UnfitValue(index, error.message) : error;
    }
  }
  return type;
}

function fieldCount(type: DataType): number {
  if (type.kind === "struct") return type.fields.reduce((count, field) => count + 1 + fieldCount(field.type), 0);
  return "item" in type ? fieldCount(type.item) : 0;
}

function fieldsOf(values: readonly unknown[], depth: number): StructField[] {
  const objects = values as readonly (Record<string, unknown> | null | undefined)[];
  const names = new Set<string>();
  for (const [index, object] of objects.entries()) {
    const known = names.size;
    for (const name in object) if (object[name] !== undefined) names.add(name);
    if (names.size === known) continue;
    const problem =
      names.size > MAX_STRUCT_FIELDS
        ? `its objects have over ${MAX_STRUCT_FIELDS} different keys.`
        : namesProblem([...names]);
    if (problem) throw new UnfitValue(index, `${problem} ${DECLARE}`);
  }
  let count = 0;
  return [...names].map((name) => {
    const members = objects.map((object) => (object && Object.hasOwn(object, name) ? object[name] : undefined));
    const type = inferType(members, NULL, depth + 1);
    count += 1 + fieldCount(type);
    if (count > MAX_NESTED_FIELDS) {
      const problem = `its objects have over ${MAX_NESTED_FIELDS} keys at all their levels together.`;
      throw new UnfitValue(
        members.findIndex((it) => it !== undefined),
        `${problem} ${DECLARE}`,
      );
    }
    return { name, type, nullable: members.includes(null) };
  });
}

/** The narrowest type that holds the values as well as those of `earlier`. Throws `UnfitValue`. */
export function inferType(values: readonly unknown[], earlier: DataType = NULL, depth = 0): DataType {
  const widened = (known: DataType, found: DataType, index: number): DataType => {
    const type = widen(known, found);
    if (type) return type;
    throw new UnfitValue(
      index,
      `${show(values[index])} is ${describeType(found)}, but other values are ${describeType(known)}. Give them one type.`,
    );
  };
  const firstValue = (): number => Math.max(0, values.findIndex(Boolean));
  if (depth > MAX_INFERRED_DEPTH)
    throw new UnfitValue(firstValue(), `it is nested over ${MAX_INFERRED_DEPTH} levels deep. ${DECLARE}`);
  let type = earlier;
  let previous: DataType | undefined;
  for (let index = 0; index < values.length; index++) {
    const found = outerType(values[index]);
    if (!found)
      throw new UnfitValue(
        index,
        `${show(values[index])} cannot be stored. Turn it into text, a number, a Date, bytes, an array or a plain object.`,
      );
    if (found !== previous) type = widened(type, found, index);
    previous = found;
  }
  if (type.kind !== "list" && type.kind !== "struct") return type;
  const inner: DataType =
    type.kind === "list"
      ? { kind: "list", item: itemType(values, depth) }
      : { kind: "struct", fields: fieldsOf(values, depth) };
  return widened(type, inner, firstValue());
}
