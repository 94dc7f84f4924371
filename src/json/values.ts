/** JSON for every value that a row can hold, without loss, and safe to show on a terminal. */
import { type DataType, findColumn, hasKind, NULL } from "../model/data-type.js";
import { encodeJson, hasTags } from "../model/extended-json.js";
import { isoText } from "../model/timestamp.js";
import { UNPRINTABLE, unicodeEscape } from "./escapes.js";

export const base64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString("base64");

const quoted = (text: string): string => JSON.stringify(text).replace(UNPRINTABLE, unicodeEscape);

/** The shortest decimal that is read back as the same 32-bit float. */
function shortFloat(value: number): number {
  for (let digits = 6; digits < 9; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return short;
  }
  return Number(value.toPrecision(9));
}

/** A JSON column's value in the text that it is stored as. */
class StoredJson {
  constructor(readonly text: string) {}
}

/** The value with its JSON parts tagged as they are stored, so that a date in one is not imported as a text. */
export function withJsonTags(value: unknown, type: DataType): unknown {
  if (value === null || !hasKind(type, "json")) return value;
  if (type.kind === "json") {
    const text = encodeJson(value);
    return hasTags(text) ? new StoredJson(text) : value;
  }
  const typeAt = (key: string): DataType =>
    (type.kind === "struct" ? findColumn(type.fields, key)?.type : "item" in type && type.item) || NULL;
  const members = Object.entries(value as object).map(([key, item]) => [key, withJsonTags(item, typeAt(key))] as const);
  return Array.isArray(value) ? members.map(([, item]) => item) : Object.fromEntries(members);
}

function write(value: unknown, step: string, indent: string): string {
  if (typeof value === "string") return quoted(value);
  if (typeof value === "number") return Number.isFinite(value) ? String(value) : `"${value}"`;
  if (typeof value === "bigint" || typeof value === "boolean") return String(value);
  if (typeof value !== "object" || value === null) return "null";
  if (value instanceof StoredJson) return value.text.replace(UNPRINTABLE, unicodeEscape);
  if (value instanceof Map || value instanceof Set) return write([...value], step, indent);
  if (value instanceof Date) return quoted(isoText(value));
  if (value instanceof Uint8Array) return quoted(base64(value));
  if (value instanceof Float32Array) return write(Array.from(value, shortFloat), step, indent);
  if ("toJSON" in value && typeof value.toJSON === "function") return write(value.toJSON(), step, indent);

  const inner = indent + step;
  const enclose = (open: string, items: readonly string[], close: string): string =>
    step && items.length > 0
      ? `${open}\n${inner}${items.join(`,\n${inner}`)}\n${indent}${close}`
      : open + items.join(",") + close;
  if (Array.isArray(value)) {
    const items = value.map((item) => write(item, step, inner));
    return enclose("[", items, "]");
  }
  const members = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => `${quoted(key)}:${step && " "}${write(item, step, inner)}`);
  return enclose("{", members, "}");
}

/** As `JSON.stringify`, but a bigint keeps all its digits, bytes are base64, and NaN and the infinities are text. */
export function toJson(value: unknown, spaces = 0): string {
  return write(value, " ".repeat(spaces), "");
}

/** A value as a cell shows it: text as it is, and anything nested as JSON. */
export function cellText(value: unknown): string {
  if (typeof value !== "object" || value === null) return String(value);
  if (value instanceof Date) return isoText(value);
  return value instanceof Uint8Array ? base64(value) : toJson(value);
}
