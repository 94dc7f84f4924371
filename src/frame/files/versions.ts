/** Builds a root's field versions from columns. Their spelling is a stored format: a change would make every sample stale. */
import { MetaxyError } from "../../model/errors.js";
import { structKey } from "../../model/keys.js";
import type { FeatureSpec } from "../../model/spec.js";
import { show, showAll, suggest } from "../../model/text.js";
import { isoText } from "../../model/timestamp.js";
import { BadValue } from "./conventions.js";
import { type FileOptions, setting } from "./options.js";

/** A key of `metaxy_provenance_by_field`, and the columns that make its version. */
export interface VersionSource {
  readonly key: string;
  readonly columns: readonly string[];
}

export function versionSources({ versionFrom = {} }: FileOptions, spec: FeatureSpec | undefined): VersionSource[] {
  const sources = Object.entries(versionFrom).map(([key, columns]) => ({ key, columns: [columns].flat() }));
  if (sources.length === 0) return [];
  if (!spec) return sources.map((it) => ({ ...it, key: structKey(it.key) }));
  const refuse = (problem: string): MetaxyError =>
    new MetaxyError("INVALID_ARGUMENT", `Cannot take the versions of ${show(spec.key)} from columns: ${problem}`);
  if (!spec.isRoot)
    throw refuse("it is not a root, so they follow from its upstreams. Keep the version columns that a resolve gives.");
  const fields = spec.fields.map(({ key }) => key);
  const unknown = sources.find(({ key }) => !fields.includes(key));
  if (unknown) throw refuse(`it has no field ${show(unknown.key)}.${suggest(unknown.key, fields)}`);
  const missing = fields.filter((field) => !sources.some(({ key }) => key === field));
  if (missing.length > 0)
    throw refuse(`none is given for ${showAll(missing)}. Add ${setting("versionFrom", `${missing[0]}=COLUMN`)}.`);
  return sources.map((it) => ({ ...it, key: structKey(it.key) }));
}

/** One column's share of a version. */
export function versionText(value: unknown, mayBeEmpty: boolean): string | null {
  if (mayBeEmpty && (value === null || value === undefined || value === "")) return value ?? null;
  if (value === null || value === undefined || value === "")
    throw new BadValue(
      "it is empty, but a field's version is made from it. Give it a value, or declare it .nullable() and name it with other columns.",
    );
  if (value instanceof Date) return isoText(value);
  if (value instanceof Uint8Array) return Buffer.from(value).toString("hex");
  if (typeof value !== "object") return String(value);
  throw new BadValue(`${show(value)} cannot be a version. Take it from a column of texts, numbers or dates.`);
}

export const joinVersion = (texts: readonly (string | null)[]): string =>
  texts.length === 1 ? `${texts[0]}` : JSON.stringify(texts);
