/**
 * The text of a JSON column. A value that JSON lacks is written as an object with one key that names its type, such as
 * `{"$date":"2025-01-31T00:00:00.000Z"}`, so the text stays JSON for any reader.
 *
 * The `$` of such a tag is spelt as the escape `\u0024`. `JSON.stringify` never spells it so, which keeps a tag apart
 * from every object and text of a user's, including those that were stored before there were tags.
 */
import { Buffer } from "node:buffer";
import { randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { isPlainObject } from "./arguments.js";
import { show } from "./text.js";
import { dateFromMicros, isoText } from "./timestamp.js";

/** Cannot occur inside a JSON string, where the quotation mark would be escaped. */
const TAG_START = '{"\\u0024';
/** Stands for the escape while a text is parsed, since parsing forgets how a key was spelt. */
const TAG_MARK = randomUUID();

export class NotJson extends Error {}

const tagged = (tag: string, json: string): string => `${TAG_START}${tag}":${json}}`;

function encodeNumber(value: number): string {
  if (Object.is(value, -0)) return tagged("number", '"-0"');
  return Number.isFinite(value) ? String(value) : tagged("number", `"${value}"`);
}

function encodeList(items: Iterable<unknown>): string {
  const texts: string[] = [];
  for (const item of items) texts.push(encodeJson(item));
  return `[${texts.join(",")}]`;
}

/** An instance of a class is stored as a plain object, if that loses nothing but its class. */
function encodeInstance(value: unknown): string {
  try {
    const text = JSON.stringify(value);
    if (isDeepStrictEqual(JSON.parse(text), structuredClone(value))) return text;
  } catch {
    // Reported below, like every other value that cannot be stored.
  }
  throw new NotJson(
    `${show(value)} cannot be stored. Turn it into text, a number, a Date, bytes, an array or a plain object.`,
  );
}

/** Gives what `JSON.stringify` does for plain JSON. The value must have passed `sizeProblem`. Throws `NotJson`. */
export function encodeJson(value: unknown): string {
  if (typeof value === "string" || typeof value === "boolean" || value === null) return JSON.stringify(value);
  if (typeof value === "number") return encodeNumber(value);
  if (typeof value === "bigint") return tagged("bigint", `"${value}"`);
  if (value === undefined) return tagged("undefined", "true");
  if (Array.isArray(value)) return Object.keys(value).length > value.length ? encodeInstance(value) : encodeList(value);
  if (isPlainObject(value)) {
    const members: string[] = [];
    for (const key of Object.keys(value)) members.push(`${JSON.stringify(key)}:${encodeJson(value[key])}`);
    return `{${members.join(",")}}`;
  }
  if (value instanceof Date && !Number.isNaN(value.getTime())) return tagged("date", `"${isoText(value)}"`);
  if (value instanceof Uint8Array) return tagged("bytes", `"${Buffer.from(value).toString("base64")}"`);
  if (value instanceof Float32Array) return tagged("float32_array", encodeList(value));
  if (value instanceof Map) return tagged("map", encodeList(value));
  return value instanceof Set ? tagged("set", encodeList(value)) : encodeInstance(value);
}

function decodeDate(text: string): Date {
  const [, millis = text, micros = "0"] = /^(.*\.\d{3})(\d{3})Z$/.exec(text) ?? [];
  return dateFromMicros(BigInt(Date.parse(millis === text ? text : `${millis}Z`)) * 1000n + BigInt(micros));
}

function decodeTag(tag: string, content: unknown): unknown {
  if (tag === "undefined") return undefined;
  if (typeof content === "string") {
    if (tag === "number") return Number(content);
    if (tag === "bigint") return BigInt(content);
    if (tag === "date") return decodeDate(content);
    if (tag === "bytes") return new Uint8Array(Buffer.from(content, "base64"));
  } else if (Array.isArray(content)) {
    if (tag === "float32_array") return Float32Array.from(content);
    if (tag === "map") return new Map(content);
    if (tag === "set") return new Set(content);
  }
  // Another program may escape a `$` of its own.
  return { [`$${tag}`]: content };
}

/** Replaces the marked objects in a parsed value. A reviver would drop the keys whose value is undefined. */
function revive(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  const members = value as Record<string, unknown>;
  const keys = Object.keys(members);
  for (const key of keys) members[key] = revive(members[key]);
  const marked = keys.find((key) => key.startsWith(TAG_MARK));
  if (marked === undefined) return value;
  if (keys.length === 1) return decodeTag(marked.slice(TAG_MARK.length), members[marked]);
  return Object.fromEntries(keys.map((key) => [key.replace(TAG_MARK, () => "$"), members[key]]));
}

export const hasTags = (text: string): boolean => text.includes(TAG_START);

/** `parse` reads plain JSON. */
export function decodeJson(text: string, parse: (text: string) => unknown = JSON.parse): unknown {
  return hasTags(text) ? revive(parse(text.replaceAll(TAG_START, `{"${TAG_MARK}`))) : parse(text);
}
