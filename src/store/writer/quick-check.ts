/**
 * Recognises, without the engine, rows that a write is certain to take: those that look like rows it has taken. It never
 * refuses anything. Whatever it is unsure of goes through the write's own checks, so their rules exist only once.
 */
import { parseInput, parseStored } from "../../frame/parse-value.js";
import type { TargetFeature } from "../../frame/stored-values.js";
import { isPlainObject } from "../../model/arguments.js";
import type { Column, DataType } from "../../model/data-type.js";
import type { FeatureDefinition } from "../../model/definition.js";
import { encodeJson } from "../../model/extended-json.js";
import { changesValues, isAbsent } from "../../model/output-schema.js";
import { DATA_VERSION_BY_FIELD, isByFieldColumn, PROVENANCE_BY_FIELD } from "../../model/system-columns.js";
import { sizeProblem } from "../../model/value-size.js";
import { structKeysOf } from "../../plan/recipe.js";

type Test = (value: unknown) => boolean;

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
      // Throws for a value that it cannot take.
      return (value) => encodeJson(value) !== "";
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
export function quickCheck(
  { spec, declaredColumns }: FeatureDefinition,
  columns: readonly Column[],
  target: TargetFeature,
): Test {
  const declared = declaredColumns.map((column) => ({ column, fits: valuesOf(column.type) }));
  const tests = new Map<string, Test>();
  for (const { name, type } of columns) {
    const fits = valuesOf(type);
    tests.set(name, isByFieldColumn(name) ? fits : (value) => !sizeProblem(value) && fits(value));
  }
  for (const { name } of declaredColumns) tests.set(name, () => true);
  const fields = structKeysOf(spec);
  const hasVersions: Test = (versions) =>
    isPlainObject(versions) && fields.every((name) => typeof versions[name] === "string");
  const passesSchemas = (row: Record<string, unknown>): boolean =>
    declared.every(({ column, fits }) => {
      const { name, schema } = column;
      const parse = changesValues(schema) && target.keeps(row, name) ? parseStored : parseInput;
      const parsed = parse(column, row[name], 0);
      return fits(parsed) && !(isAbsent(parsed) && spec.idColumns.includes(name));
    });
  const isFamiliar: Test = (row) => {
    if (!isPlainObject(row) || !everyEntry(row, (name, value) => tests.get(name)?.(value) ?? false)) return false;
    if (!spec.idColumns.every((name) => Object.hasOwn(row, name) && !isAbsent(row[name]) && !Number.isNaN(row[name])))
      return false;
    if (!hasVersions(row[PROVENANCE_BY_FIELD])) return false;
    if (!isAbsent(row[DATA_VERSION_BY_FIELD]) && !hasVersions(row[DATA_VERSION_BY_FIELD])) return false;
    return passesSchemas(row);
  };
  return (row) => {
    try {
      return isFamiliar(row);
    } catch {
      return false;
    }
  };
}
