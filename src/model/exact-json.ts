/**
 * JSON that keeps the spelling of numbers. Python hashes `1.0` and `1` differently, and its
 * integers have no size limit; `JSON.parse` forgets both. Parsed values stay ordinary JavaScript,
 * and the spellings are remembered beside them.
 */
import { randomUUID } from "node:crypto";
import { sharedByCopies } from "./copies.js";
import { compareText } from "./text.js";

/** Any JSON value. */
export type Json = null | boolean | number | string | readonly Json[] | JsonObject;
/** A JSON object, such as a spec's `metadata`. */
export interface JsonObject {
  readonly [key: string]: Json;
}

const spellings = sharedByCopies("spellings", () => new WeakMap<object, Map<string, string>>());
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/g;

export function parseExactJson(text: string): Json {
  const tag = randomUUID();
  const tagged = text.replace(STRING_OR_NUMBER, (token) =>
    token.startsWith('"') || String(Number(token)) === token ? token : `"${tag}${token}"`,
  );
  return JSON.parse(tagged, function (this: object, key: string, value: unknown) {
    if (typeof value !== "string" || !value.startsWith(tag)) return value;
    const spelling = value.slice(tag.length);
    spellings.set(this, (spellings.get(this) ?? new Map<string, string>()).set(key, spelling));
    return Number(spelling);
  });
}

function pythonNumber(spelling: string): string {
  if (/^-?\d+$/.test(spelling)) return BigInt(spelling).toString();
  const value = Number(spelling);
  if (Object.is(value, -0)) return "-0.0";
  const scientific = value.toExponential();
  const exponent = Number(scientific.split("e")[1]);
  if (exponent < -4 || exponent >= 16) return scientific.replace(/e([+-])(\d)$/, "e$10$2");
  return Number.isInteger(value) ? `${value}.0` : String(value);
}

function pythonString(text: string): string {
  return JSON.stringify(text).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

function print(value: unknown, spelling?: string): string {
  if (typeof value === "number") return pythonNumber(spelling ?? String(value));
  if (typeof value === "string") return pythonString(value);
  if (typeof value !== "object" || value === null) return String(value);
  const known = spellings.get(value);
  if (Array.isArray(value)) return `[${value.map((item, index) => print(item, known?.get(String(index)))).join(", ")}]`;
  const entries = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .sort(([left], [right]) => compareText(left, right));
  return `{${entries.map(([key, item]) => `${pythonString(key)}: ${print(item, known?.get(key))}`).join(", ")}}`;
}

/** The text that Python's `json.dumps(value, sort_keys=True)` gives. */
export function canonicalJson(value: unknown): string {
  return print(value);
}

/** As Python prints the number under a key of an object or list. */
export function numberAt(holder: object, key: string | number): string {
  return print(Reflect.get(holder, key), spellings.get(holder)?.get(String(key)));
}

/** Respells what Python's `json.dumps` wrote as Pydantic would: no spaces, no needless escapes, shorter exponents. */
export function compactJson(text: string): string {
  return text.replace(new RegExp(`${STRING_OR_NUMBER.source}|\\s+`, "g"), (token) => {
    if (token.startsWith('"')) return JSON.stringify(JSON.parse(token));
    return token.endsWith("e-05") ? String(Number(token)) : token.trim().replace("e-0", "e-");
  });
}

/** A deep copy that keeps the spelling of numbers. */
export function copyJson(value: JsonObject): JsonObject {
  return parseExactJson(canonicalJson(value)) as JsonObject;
}
