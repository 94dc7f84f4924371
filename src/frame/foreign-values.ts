/**
 * Parquet, Polars and Arrow have fewer types than we do: no bigint apart from integer, no JSON, no absent key, and in
 * Polars no map. On the way in, a column's declaration says what its values stand for.
 */

import { UnfitValue } from "../engine/encode.js";
import { isPlainObject } from "../model/arguments.js";
import { BIGINT, type DataType, entriesOf, findColumn, hasKind } from "../model/data-type.js";
import { MetaxyError } from "../model/errors.js";
import { decodeJson } from "../model/extended-json.js";
import { show } from "../model/text.js";

/** The type with each map as a list of `{ key, value }`. */
export function withoutMaps(type: DataType): DataType {
  if (type.kind === "struct")
    return { kind: "struct", fields: type.fields.map((it) => ({ ...it, type: withoutMaps(it.type) })) };
  if (!("item" in type)) return type;
  const item = withoutMaps(type.item);
  return type.kind === "list" ? { kind: "list", item } : entriesOf(item);
}

/** The type with each integer as a bigint, which holds any of its values. */
function withBigints(type: DataType): DataType {
  if (type.kind === "struct")
    return { kind: "struct", fields: type.fields.map((it) => ({ ...it, type: withBigints(it.type) })) };
  if ("item" in type) return { kind: type.kind, item: withBigints(type.item) };
  return type.kind === "integer" ? BIGINT : type;
}

/** Integers are read as bigints if the declaration has any, since a number could not hold them all. */
export function decodedAs(type: DataType, declared: DataType | undefined): DataType {
  return declared && hasKind(declared, "bigint") ? withBigints(type) : type;
}

/** Cutting them short could turn two IDs into one. */
export function nanosecondsError(column: string): MetaxyError {
  return new MetaxyError(
    "PRECISION_LOSS",
    `The column ${show(column)} holds nanoseconds, but times are kept in microseconds. Cast it to microseconds first.`,
  );
}

function parseJson(text: string, index: number): unknown {
  try {
    return decodeJson(text);
  } catch {
    throw new UnfitValue(index, `${show(text)} is not JSON, which is how this column is kept. Encode it as JSON text.`);
  }
}

const isEntry = (value: unknown): value is { key: string; value: unknown } =>
  isPlainObject(value) && typeof value.key === "string" && "value" in value;

/** How the source holds what is declared as JSON: as JSON text, as the decoded values, or in a type of its own. */
export type JsonForm = "text" | "decoded" | "typed";

/** The value as the declared type has it. One that does not fit is left for the schema to refuse. */
export function restored(value: unknown, type: DataType | undefined, index: number, json: JsonForm): unknown {
  const inner = (member: unknown, wanted: DataType | undefined): unknown => restored(member, wanted, index, json);
  if (type?.kind === "json" && json === "decoded") return value;
  if (type?.kind === "bigint") return Number.isSafeInteger(value) ? BigInt(Number(value)) : value;
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (json === "text" && type?.kind === "json" && typeof value === "string") return parseJson(value, index);
  if (type?.kind === "list" && value instanceof Float32Array) return [...value];
  const item = type && "item" in type ? type.item : undefined;
  // Embeddings are long, and need nothing.
  if (type?.kind === "list" && item?.kind === "float") return value;
  if (Array.isArray(value)) {
    if (type?.kind !== "map" || !value.every(isEntry)) return value.map((it) => inner(it, item));
    return Object.fromEntries(value.map((entry) => [entry.key, inner(entry.value, item)]));
  }
  if (!isPlainObject(value)) return value;
  const fields = type?.kind === "struct" ? type.fields : [];
  return Object.fromEntries(
    Object.entries(value)
      .filter(([name, member]) => member !== null || (findColumn(fields, name)?.nullable ?? true))
      .map(([name, member]) => [name, inner(member, findColumn(fields, name)?.type ?? item)]),
  );
}
