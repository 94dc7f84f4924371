/** Feature and field keys. Once parsed, a key is its parts joined with "/". */
import { isPlainObject } from "./arguments.js";
import { MetaxyError } from "./errors.js";
import { compareText, show } from "./text.js";

/** `"raw/video"` or `["raw", "video"]`. */
export type KeyInput = string | readonly string[];

/** A feature named by its key, or by anything that carries one: a class, a spec or a definition. */
export type FeatureRef = KeyInput | { readonly key: string };

// A table name becomes a directory name, which file systems limit to 255 bytes.
const MAX_TABLE_NAME_LENGTH = 200;

function problemWith(part: string, position: number): string | undefined {
  if (part === "") return "has an empty part";
  if (part.includes("__")) return "contains a double underscore";
  if (/[^a-z0-9_-]/.test(part)) return 'may hold only lower-case letters, digits, "_" and "-", with "/" between parts';
  if (position === 0 && /^[0-9-]/.test(part)) return 'must start with a letter or "_"';
  if (part.startsWith("-")) return 'has a part that starts with "-"';
  return undefined;
}

export function parseKey(input: unknown, kind: "feature" | "field"): string {
  const parts: unknown = typeof input === "string" ? input.split("/") : input;
  if (!Array.isArray(parts) || parts.length === 0 || !parts.every((part) => typeof part === "string")) {
    const remedy =
      input === undefined && kind === "feature"
        ? "If it is an imported class, check for a circular import, or name the feature by its key."
        : 'Use text such as "raw/video", or a list of parts.';
    throw new MetaxyError("INVALID_KEY", `${show(input)} is not a ${kind} key. ${remedy}`);
  }
  const key = parts.join("/");
  const problem =
    parts.map(problemWith).find(Boolean) ??
    (tableName(key).length > MAX_TABLE_NAME_LENGTH ? `is longer than ${MAX_TABLE_NAME_LENGTH} characters` : undefined);
  if (problem) throw new MetaxyError("INVALID_KEY", `The ${kind} key ${show(key)} ${problem}. Rename it.`);
  return key;
}

export function keyOf(feature: unknown): string {
  const carriesKey = (typeof feature === "object" || typeof feature === "function") && feature && "key" in feature;
  return parseKey(carriesKey ? feature.key : feature, "feature");
}

export function entriesByFeature(given: unknown, subject: string): [FeatureRef, unknown][] {
  if (given instanceof Map) return [...given];
  if (isPlainObject(given)) return Object.entries(given);
  throw new MetaxyError(
    "INVALID_ARGUMENT",
    `Invalid ${subject}: expected an object or a Map by feature, found ${show(given)}.`,
  );
}

export function tableName(featureKey: string): string {
  return featureKey.replaceAll("-", "_").replaceAll("/", "__");
}

/** Starts the name of every table that Metaxy keeps for itself. */
export const SYSTEM_TABLE_PREFIX = "metaxy_system__";

/** A field's entry name in the `*_by_field` columns. */
export function structKey(key: string): string {
  return key.replaceAll("/", "_");
}

export function columnSuffix(featureKey: string): string {
  return `__${structKey(featureKey)}`;
}

/** Part by part, so `a/b` comes before `a-b`; as joined text they sort the other way. */
export function compareKeyParts(left: string, right: string): number {
  return compareText(left.replaceAll("/", "\0"), right.replaceAll("/", "\0"));
}
