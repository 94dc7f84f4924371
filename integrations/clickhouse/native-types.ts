/** The types of columns that anyone may have created, and the nearest of ours. */
import {
  BOOLEAN,
  type DataType,
  FLOAT,
  FLOAT32_ARRAY,
  INTEGER,
  JSON_TEXT,
  TEXT,
  TIMESTAMP,
} from "../../src/model/data-type.js";
import { EMPTY_STRUCT_FIELD } from "../../src/sql/duckdb-dialect.js";

const QUOTED = /'(?:[^'\\]|\\.)*'|`(?:[^`\\]|\\.)*`/.source;
const TOKENS = new RegExp(`${QUOTED}|[(),]`, "gs");
const FIELD = new RegExp(`^(${QUOTED}|\\w+)\\s+(.*)$`, "s");
const ESCAPES: Readonly<Record<string, string>> = { b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", 0: "\0" };
const WRAPPERS = ["Nullable", "LowCardinality", "SimpleAggregateFunction"];
const MOST_EXACT_DIGITS = 15;

/** Splits `Name(a, b)`, as the server spells a type or an engine. */
export function callIn(text: string): { readonly name: string; readonly args: readonly string[] } {
  const [name = ""] = /^\w*/.exec(text) ?? [];
  const args: string[] = [];
  let [depth, start] = [0, name.length + 1];
  for (const { 0: token, index } of text[name.length] === "(" ? text.matchAll(TOKENS) : []) {
    depth += token === "(" ? 1 : token === ")" ? -1 : 0;
    if (depth > 1 || (depth === 1 && token !== ",")) continue;
    args.push(text.slice(start, index).trim());
    start = index + 1;
    if (depth === 0) break;
  }
  return { name, args: args.filter(Boolean) };
}

export const unquoted = (text: string): string =>
  /^['`]/.test(text) ? text.slice(1, -1).replace(/\\(.)/gs, (_, it: string) => ESCAPES[it] ?? it) : text;

/** Without what changes only how values are kept, or that they may be null. */
export function plainType(native: string): string {
  const { name, args } = callIn(native);
  return WRAPPERS.includes(name) ? plainType(args.at(-1) ?? "") : native;
}

export const isNullable = (native: string): boolean => /^(LowCardinality\()?Nullable\(|^Variant|^Dynamic/.test(native);

/** Whatever has no counterpart, such as a UUID or an enum, is text. */
export function dataTypeOf(native: string): DataType {
  const { name, args } = callIn(plainType(native));
  const [first = "", second = ""] = args;
  if (name === "Array")
    return plainType(first) === "Float32" ? FLOAT32_ARRAY : { kind: "list", item: dataTypeOf(first) };
  if (name === "Map") return { kind: "map", item: dataTypeOf(second) };
  if (name === "Tuple") {
    const fields = args.map((arg, at) => {
      const [, field = `_${at + 1}`, type = arg] = FIELD.exec(arg) ?? [];
      return { name: unquoted(field), type: dataTypeOf(type), nullable: true };
    });
    return { kind: "struct", fields: fields.filter((field) => field.name !== EMPTY_STRUCT_FIELD) };
  }
  if (name === "Decimal") return Number(first) <= MOST_EXACT_DIGITS ? FLOAT : TEXT;
  if (/^U?Int\d+$/.test(name)) return INTEGER;
  if (/^B?Float\d+$/.test(name)) return FLOAT;
  if (name.startsWith("Date")) return TIMESTAMP;
  return name === "Bool" ? BOOLEAN : name === "JSON" ? JSON_TEXT : TEXT;
}
