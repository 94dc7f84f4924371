import { z } from "zod";
import { check, isPlainObject, options, unchecked } from "./arguments.js";
import { type FeatureRef, type KeyInput, keyOf, parseKey } from "./keys.js";

/** In place of a list of fields or field deps: all of them. */
export const ALL_FIELDS = "__METAXY_ALL_DEP__";
export type AllFields = typeof ALL_FIELDS;

/** Fields of one upstream feature that a field is computed from. */
export interface FieldDepInput {
  readonly feature: FeatureRef;
  /** By default, all of them. */
  readonly fields?: readonly KeyInput[] | AllFields | undefined;
}

/** A logical part of a feature that is versioned on its own. */
export interface FieldInput {
  readonly key?: KeyInput | undefined;
  /** Change it when the code that computes the field changes. */
  readonly codeVersion?: string | undefined;
  /** By default, each dep's `fieldsMapping` decides. */
  readonly deps?: readonly FieldDepInput[] | AllFields | undefined;
}

/** A field with its defaults filled in. */
export interface FieldSpec {
  readonly key: string;
  readonly codeVersion: string;
  readonly deps: readonly { readonly feature: string; readonly fields: readonly string[] | AllFields }[] | AllFields;
}

/** Python's serialized form of a field. */
export interface FieldSpecJson {
  readonly key: string;
  readonly code_version: string;
  readonly deps: FieldSpec["deps"];
}

const listOrAll = z.union([z.array(z.unknown()), z.literal(ALL_FIELDS)], "Expected a list, or ALL_FIELDS.");
const fieldDepForm = options({ feature: unchecked(), fields: listOrAll.default(ALL_FIELDS) });
const codeVersion = z.string('A code version is text, such as "1".');
const fieldForm = options({
  key: z.unknown().default("default"),
  codeVersion: codeVersion.default("__metaxy_initial__"),
  deps: listOrAll.default([]),
});
const jsonForm = options({ key: unchecked(), code_version: codeVersion.optional(), deps: unchecked() });

export function parseField(input: unknown, subject: string): FieldSpec {
  const field = check(fieldForm, isPlainObject(input) ? input : { key: input }, subject, "INVALID_DEFINITION");
  const parseDep = (dep: unknown): Exclude<FieldSpec["deps"], AllFields>[number] => {
    const { feature, fields } = check(fieldDepForm, dep, `dep of a ${subject}`, "INVALID_DEFINITION");
    return {
      feature: keyOf(feature),
      fields: fields === ALL_FIELDS ? fields : fields.map((key) => parseKey(key, "field")),
    };
  };
  return {
    key: parseKey(field.key, "field"),
    codeVersion: field.codeVersion,
    deps: field.deps === ALL_FIELDS ? field.deps : field.deps.map(parseDep),
  };
}

export function fieldFromJson(json: unknown, subject: string): FieldSpec {
  if (!isPlainObject(json)) return parseField(json, subject);
  const { key, code_version, deps } = check(jsonForm, json, subject, "INVALID_DEFINITION");
  return parseField({ key, codeVersion: code_version, deps }, subject);
}

export function fieldToJson(field: FieldSpec): FieldSpecJson {
  return { key: field.key, code_version: field.codeVersion, deps: structuredClone(field.deps) };
}
