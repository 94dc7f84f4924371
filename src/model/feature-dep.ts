import { z } from "zod";
import { check, isPlainObject, options, unchecked } from "./arguments.js";
import { MetaxyError } from "./errors.js";
import { FieldsMapping, type FieldsMappingJson } from "./fields-mapping.js";
import { type FeatureRef, keyOf } from "./keys.js";
import { type LineageJson, LineageRelationship } from "./lineage.js";
import { show } from "./text.js";

/** An upstream feature and how its rows are read: renamed, then filtered, then narrowed. */
export interface FeatureDepInput {
  readonly feature: FeatureRef;
  /** Old name to new name. */
  readonly rename?: Readonly<Record<string, string>> | null | undefined;
  /** SQL conditions on the renamed columns. All must hold. */
  readonly filters?: readonly string[] | null | undefined;
  /** The renamed columns to keep besides those that the join needs. By default, all. */
  readonly select?: readonly string[] | null | undefined;
  readonly fieldsMapping?: FieldsMapping | undefined;
  readonly lineage?: LineageRelationship | undefined;
  /** Keep samples that this dep has no row for; its columns are then null. */
  readonly optional?: boolean | undefined;
}

/** A dep with its defaults filled in. */
export interface FeatureDep {
  readonly feature: string;
  readonly rename: Readonly<Record<string, string>> | null;
  readonly filters: readonly string[] | null;
  readonly select: readonly string[] | null;
  readonly fieldsMapping: FieldsMapping;
  readonly lineage: LineageRelationship;
  readonly optional: boolean;
}

/** Python's serialized form of a dep. */
export interface FeatureDepJson extends Pick<FeatureDep, "feature" | "select" | "rename" | "optional"> {
  readonly fields_mapping: FieldsMappingJson;
  readonly sql_filters: readonly string[] | null;
  readonly lineage: LineageJson;
}

const textList = z.array(z.string()).nullable().default(null);
const sharedShape = {
  feature: unchecked(),
  rename: z.record(z.string(), z.string()).nullable().default(null),
  filters: textList,
  select: textList,
  lineage: unchecked(),
  optional: z.boolean().default(false),
};
const depForm = options({ ...sharedShape, fieldsMapping: unchecked() });
const jsonForm = options({ ...sharedShape, fields_mapping: unchecked(), sql_filters: textList });

function asJson(value: unknown): unknown {
  const serializable = typeof value === "object" && value && "toJSON" in value && typeof value.toJSON === "function";
  return serializable ? (value as { toJSON(): unknown }).toJSON() : value;
}

function isDepObject(input: unknown): input is Record<string, unknown> {
  return isPlainObject(input) && ("feature" in input || !("key" in input));
}

export function parseDep(input: unknown, subject: string): FeatureDep {
  const dep = check(depForm, isDepObject(input) ? input : { feature: input }, subject, "INVALID_DEFINITION");
  const feature = keyOf(dep.feature);
  const newNames = Object.values(dep.rename ?? {});
  for (const [from, to] of Object.entries(dep.rename ?? {})) {
    if (dep.select?.includes(from) && !newNames.includes(from)) {
      throw new MetaxyError(
        "INVALID_DEFINITION",
        `Invalid ${subject}: it selects ${show(from)} from ${show(feature)}, but select comes after rename. ` +
          `Select ${show(to)} instead.`,
      );
    }
  }
  return {
    ...dep,
    feature,
    fieldsMapping: dep.fieldsMapping ? FieldsMapping.fromJSON(asJson(dep.fieldsMapping)) : FieldsMapping.default(),
    lineage: dep.lineage ? LineageRelationship.fromJSON(asJson(dep.lineage)) : LineageRelationship.identity(),
  };
}

export function depFromJson(json: unknown, subject: string): FeatureDep {
  if (!isDepObject(json)) return parseDep(json, subject);
  const { fields_mapping, sql_filters, ...dep } = check(jsonForm, json, subject, "INVALID_DEFINITION");
  return parseDep({ ...dep, fieldsMapping: fields_mapping, filters: sql_filters ?? dep.filters }, subject);
}

export function depToJson(dep: FeatureDep): FeatureDepJson {
  return {
    feature: dep.feature,
    select: dep.select && [...dep.select],
    rename: dep.rename && { ...dep.rename },
    fields_mapping: dep.fieldsMapping.toJSON(),
    sql_filters: dep.filters && [...dep.filters],
    lineage: dep.lineage.toJSON(),
    optional: dep.optional,
  };
}

/** The name that an upstream column goes by in this dep. */
export function renamed(dep: FeatureDep, column: string): string {
  return dep.rename && Object.hasOwn(dep.rename, column) ? (dep.rename[column] ?? column) : column;
}
