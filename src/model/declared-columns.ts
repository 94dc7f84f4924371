/** Turns the zod schemas of a feature's columns into storage types. */

import { z } from "zod";
import {
  BIGINT,
  BOOLEAN,
  BYTES,
  type Column,
  type DataType,
  FLOAT,
  FLOAT32_ARRAY,
  hasKind,
  INTEGER,
  isKeyType,
  JSON_TEXT,
  NULL,
  TEXT,
  TIMESTAMP,
  widen,
} from "./data-type.js";
import { MetaxyError } from "./errors.js";
import type { JsonObject } from "./exact-json.js";
import { childrenOf, definitionOf, type Schema, tryParse } from "./schema-tree.js";
import type { FeatureSpec } from "./spec.js";
import { namesProblem, userColumnsProblem } from "./system-columns.js";
import { show, suggest } from "./text.js";

/** A zod schema for each of a feature's own columns. */
export type ColumnSchemas = Readonly<Record<string, z.core.$ZodType>>;

export interface DeclaredColumn extends Column {
  readonly schema: Schema;
}

class Unstorable extends Error {}

export const accepts = (schema: Schema, value: unknown): boolean => tryParse(schema, value) !== undefined;

function commonType(types: readonly DataType[]): DataType {
  const shapes = new Set(types.filter((type) => type.kind !== "null").map((type) => type.kind));
  // Objects of different shapes would come back with each other's keys.
  const mixesObjects = types.filter((type) => type.kind === "struct").length > 1;
  if (mixesObjects || (shapes.size > 1 && shapes.has("bigint"))) return JSON_TEXT;
  return types.reduce<DataType | undefined>((all, type) => all && widen(all, type), NULL) ?? JSON_TEXT;
}

function typeOfLiteral(value: unknown): DataType {
  if (typeof value === "number") return Number.isSafeInteger(value) ? INTEGER : FLOAT;
  if (typeof value === "string") return TEXT;
  if (typeof value === "bigint") return BIGINT;
  return typeof value === "boolean" ? BOOLEAN : NULL;
}

function typeOfCustom(schema: Schema): DataType {
  const instanceOf: unknown = schema._zod.bag.Class;
  if (instanceOf === Uint8Array) return BYTES;
  if (instanceOf === Float32Array) return FLOAT32_ARRAY;
  if (instanceOf === Date) return TIMESTAMP;
  if (instanceOf === undefined) return JSON_TEXT;
  throw new Unstorable("only instances of Uint8Array, Float32Array and Date can be stored. Declare one of those.");
}

const unstorableType = (type: string): Unstorable =>
  new Unstorable(`z.${type}() cannot be stored. Use text, numbers, dates, bytes, arrays, objects or records.`);

/** The schema that a getter gives. It may name one that is defined later, and then gives nothing yet. */
function resolvedEarly(getter: () => Schema): Schema[] {
  try {
    return [getter()].filter((it) => it?._zod);
  } catch {
    return [];
  }
}

/** The fields of an object that are known already. zod would remember what a getter gives, even if that is nothing yet. */
function settledFields(def: z.core.$ZodObjectDef): Schema[] {
  const fields = Object.values(Object.getOwnPropertyDescriptors(z.core.util.rawShape(def) ?? {}));
  return fields.flatMap(({ value }) => (value?._zod ? [value] : []));
}

/** Looks inside what is stored as JSON for a part with which no row could be written. */
function requireStorable(column: Schema): void {
  const seen = new Set<Schema>();
  /** `isRequired` says whether every value has this part. Only one level of lazy schemas is entered: they may not end. */
  const visit = (schema: Schema, isRequired: boolean, isInLazy: boolean): void => {
    if (seen.has(schema)) return;
    seen.add(schema);
    const def = definitionOf(schema);
    if (isRequired && ["symbol", "function", "promise", "file"].includes(def.type)) throw unstorableType(def.type);
    if (def.type === "custom") typeOfCustom(schema);
    else if (def.type === "pipe") visit(def.out, isRequired, isInLazy);
    else if (def.type === "lazy")
      for (const it of isInLazy ? [] : resolvedEarly(def.getter)) visit(it, isRequired, true);
    else if (def.type === "object") for (const it of settledFields(def)) visit(it, isRequired, isInLazy);
    else if (def.type !== "success")
      for (const it of childrenOf(schema)) visit(it, isRequired && def.type === "intersection", isInLazy);
  };
  visit(column, true, false);
}

function typeOf(schema: Schema, enclosing: readonly Schema[]): DataType {
  if (enclosing.includes(schema)) return JSON_TEXT;
  const inner = (child: Schema): DataType => typeOf(child, [...enclosing, schema]);
  const def = definitionOf(schema);
  if ("innerType" in def && def.type !== "promise" && def.type !== "success") return inner(def.innerType);
  switch (def.type) {
    case "string":
    case "template_literal":
      return TEXT;
    case "number":
      return [def, ...(def.checks ?? []).map((check) => check._zod.def)].some(
        (part) => "format" in part && String(part.format).includes("int"),
      )
        ? INTEGER
        : FLOAT;
    case "nan":
      return FLOAT;
    case "bigint":
      return BIGINT;
    case "boolean":
      return BOOLEAN;
    case "date":
      return TIMESTAMP;
    case "null":
    case "undefined":
      return NULL;
    case "enum":
    case "literal":
      return commonType([...(schema._zod.values ?? [])].map(typeOfLiteral));
    case "union":
      return commonType(def.options.map(inner));
    case "array":
      return { kind: "list", item: inner(def.element) };
    case "tuple":
      return { kind: "list", item: commonType([...def.items, ...(def.rest ? [def.rest] : [])].map(inner)) };
    case "record":
      return { kind: "map", item: inner(def.valueType) };
    case "object": {
      if (def.catchall && definitionOf(def.catchall).type !== "never") return JSON_TEXT;
      const problem = namesProblem(Object.keys(def.shape));
      if (problem) throw new Unstorable(problem);
      const fields = Object.entries(def.shape);
      return {
        kind: "struct",
        fields: fields.map(([name, field]) => ({ name, type: inner(field), nullable: accepts(field, null) })),
      };
    }
    case "pipe":
      return inner(def.out);
    case "custom":
      return typeOfCustom(schema);
    case "any":
    case "unknown":
    case "lazy":
    case "intersection":
      return JSON_TEXT;
    case "transform":
      throw new Unstorable("the result of a transform has no known type. Add one, as in .pipe(z.string()).");
    default:
      throw unstorableType(def.type);
  }
}

/** Whether every non-null value of the schema's storage type passes it unchanged. */
export function checksOnlyType(schema: Schema): boolean {
  const def = definitionOf(schema);
  if (def.checks?.length || ("format" in def && def.format !== "safeint" && def.format !== "int64")) return false;
  if (def.type === "nullable" || def.type === "optional") return checksOnlyType(def.innerType);
  // Not numbers: zod refuses NaN and the infinities, which a float column can hold.
  return ["string", "boolean", "bigint", "date"].includes(def.type) || (def.type === "number" && "format" in def);
}

export function declareColumns(spec: FeatureSpec, schemas: ColumnSchemas): DeclaredColumn[] {
  const refuse = (problem: string): MetaxyError =>
    new MetaxyError("INVALID_DEFINITION", `Invalid feature ${show(spec.key)}: ${problem}`);
  const names = Object.keys(schemas);
  const problem = userColumnsProblem(names);
  if (problem) throw refuse(problem);
  const undeclared = spec.idColumns.find((id) => !names.includes(id));
  if (undeclared !== undefined) {
    throw refuse(`the ID column ${show(undeclared)} is not among its columns.${suggest(undeclared, names)}`);
  }
  return Object.entries(schemas).map(([name, schema]) => {
    try {
      if (!schema?._zod) throw new Unstorable(`${show(schema)} is not a zod 4 schema. Use one such as z.string().`);
      const type = typeOf(schema, []);
      if (hasKind(type, "json")) requireStorable(schema);
      if (spec.idColumns.includes(name) && !isKeyType(type)) {
        throw new Unstorable("an ID must be text, a number, a boolean, a date or bytes. Declare one of those.");
      }
      return { name, type, schema };
    } catch (error) {
      throw error instanceof Unstorable ? refuse(`in the column ${show(name)}, ${error.message}`) : error;
    }
  });
}

const JSON_SCHEMA_OF: Partial<Record<DataType["kind"], JsonObject>> = {
  bigint: { type: "integer", format: "int64" },
  timestamp: { type: "string", format: "date-time" },
  bytes: { type: "string", format: "binary" },
  float32_array: { type: "array", items: { type: "number", format: "float" } },
};

function jsonSchemaOf(schema: Schema): JsonObject | undefined {
  try {
    return JSON_SCHEMA_OF[typeOf(schema, []).kind];
  } catch (error) {
    // The definition could not see behind a recursive schema's getter.
    if (error instanceof Unstorable)
      throw new MetaxyError("INVALID_DEFINITION", `In a recursive schema, ${error.message}`);
    throw error;
  }
}

/** The JSON Schema of a feature's own columns, which its definition version hashes. */
export function toJsonSchema(schemas: ColumnSchemas): JsonObject {
  const schema = z.toJSONSchema(z.strictObject(schemas), {
    unrepresentable: "any",
    override: ({ zodSchema, jsonSchema }) => {
      // A default may be computed, such as the time, and would make the version differ on every run.
      delete jsonSchema.default;
      if (["bigint", "date", "custom"].includes(zodSchema._zod.def.type)) {
        Object.assign(jsonSchema, jsonSchemaOf(zodSchema));
      }
    },
  });
  return JSON.parse(JSON.stringify({ ...schema, $schema: undefined }));
}
