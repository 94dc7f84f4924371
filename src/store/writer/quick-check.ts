/**
 * Recognises, without the engine, rows that a write is certain to take: those that look like rows it has taken. It never
 * refuses anything. Whatever it is unsure of goes through the write's own checks, so their rules exist only once.
 */
import { z } from "zod";
import { isPlainObject } from "../../model/arguments.js";
import type { Column, DataType } from "../../model/data-type.js";
import type { FeatureDefinition } from "../../model/definition.js";
import { DATA_VERSION_BY_FIELD, PROVENANCE_BY_FIELD } from "../../model/system-columns.js";
import { structKeysOf } from "../../plan/recipe.js";

type Test = (value: unknown) => boolean;

const MOST_JSON_DEPTH = 16;
const isAbsent = (value: unknown): value is null | undefined => value === null || value === undefined;
const isText = (value: unknown): boolean => typeof value === "string" && value.isWellFormed();
const isWhole = (value: unknown): boolean => Number.isSafeInteger(value) && !Object.is(value, -0);

function everyItem(list: readonly unknown[], test: Test): boolean {
  for (const item of list) if (!test(item)) return false;
  return true;
}

function everyEntry(object: unknown, test: (name: string, value: unknown) => boolean): boolean {
  if (!isPlainObject(object)) return false;
  for (const name in object) if (!test(name, object[name])) return false;
  return true;
}

function isJson(value: unknown, depth = 0): boolean {
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value !== "object" || value === null) return value === null || typeof value === "boolean" || isText(value);
  const holds: Test = (item) => depth < MOST_JSON_DEPTH && isJson(item, depth + 1);
  return Array.isArray(value)
    ? everyItem(value, holds)
    : everyEntry(value, (name, item) => isText(name) && holds(item));
}

function objectsOf(columns: readonly Column[]): Test {
  const tests = new Map(columns.map(({ name, type }) => [name, valuesOf(type)]));
  return (object) => everyEntry(object, (name, value) => tests.get(name)?.(value) ?? false);
}

function presentValuesOf(type: DataType): Test {
  switch (type.kind) {
    case "null":
      return () => false;
    case "text":
      return isText;
    case "boolean":
      return (value) => typeof value === "boolean";
    case "integer":
      return isWhole;
    case "bigint":
      return (value) => typeof value === "bigint" && BigInt.asIntN(64, value) === value;
    case "float":
      return (value) => typeof value === "number";
    case "timestamp":
      return (value) => value instanceof Date && !Number.isNaN(value.getTime());
    case "bytes":
      return (value) => value instanceof Uint8Array;
    case "float32_array":
      return (value) => value instanceof Float32Array;
    case "json":
      return isJson;
    case "list": {
      const item = valuesOf(type.item);
      return (value) => Array.isArray(value) && everyItem(value, item);
    }
    case "map": {
      const item = valuesOf(type.item);
      return (value) =>
        everyEntry(value, (name, it) => name !== "__proto__" && isText(name) && it !== undefined && item(it));
    }
    case "struct":
      return objectsOf(type.fields);
  }
}

function valuesOf(type: DataType): Test {
  const test = presentValuesOf(type);
  return (value) => isAbsent(value) || test(value);
}

/** `columns` are those of rows that the feature's table is known to take. */
export function quickCheck({ spec, declaredColumns }: FeatureDefinition, columns: readonly Column[]): Test {
  const declared = declaredColumns.map(({ name, type, schema }) => ({ name, schema, fits: valuesOf(type) }));
  const tests = new Map(columns.map(({ name, type }) => [name, valuesOf(type)]));
  for (const { name } of declared) tests.set(name, () => true);
  const fields = structKeysOf(spec);
  const hasVersions: Test = (versions) =>
    isPlainObject(versions) && fields.every((name) => typeof versions[name] === "string");
  const passesSchemas = (row: Record<string, unknown>): boolean =>
    declared.every(({ name, schema, fits }) => {
      const value = row[name];
      const first = z.safeParse(schema, value);
      const result = !first.success && isAbsent(value) ? z.safeParse(schema, value === null ? undefined : null) : first;
      return result.success && fits(result.data) && !(isAbsent(result.data) && spec.idColumns.includes(name));
    });
  return (row) => {
    if (!isPlainObject(row) || !everyEntry(row, (name, value) => tests.get(name)?.(value) ?? false)) return false;
    if (!spec.idColumns.every((name) => Object.hasOwn(row, name) && !isAbsent(row[name]) && !Number.isNaN(row[name])))
      return false;
    if (!hasVersions(row[PROVENANCE_BY_FIELD])) return false;
    if (!isAbsent(row[DATA_VERSION_BY_FIELD]) && !hasVersions(row[DATA_VERSION_BY_FIELD])) return false;
    try {
      return passesSchemas(row);
    } catch {
      return false;
    }
  };
}
