/** Column types. Each has exactly one JavaScript type, and this JSON form is what the store's log holds. */
import { z } from "zod";

const SCALAR_KINDS = [
  "null", // only nulls so far, so it can still become anything
  "text",
  "boolean",
  "integer", // 64 bits, read as a number
  "bigint", // 64 bits, read as a bigint
  "float",
  "timestamp",
  "bytes",
  "float32_array",
  "json",
] as const;

export type ScalarKind = (typeof SCALAR_KINDS)[number];

/** The type of a column or of a value inside one. */
export type DataType =
  | { readonly kind: ScalarKind }
  | { readonly kind: "list"; readonly item: DataType }
  | { readonly kind: "map"; readonly item: DataType }
  | { readonly kind: "struct"; readonly fields: readonly StructField[] };

/** A named, typed column. */
export interface Column {
  readonly name: string;
  readonly type: DataType;
}

export interface StructField extends Column {
  /** Whether a stored null is read as `null`. Otherwise it stands for a key that was absent. */
  readonly nullable: boolean;
}

export const NULL: DataType = { kind: "null" };
export const TEXT: DataType = { kind: "text" };
export const BOOLEAN: DataType = { kind: "boolean" };
export const INTEGER: DataType = { kind: "integer" };
export const BIGINT: DataType = { kind: "bigint" };
export const FLOAT: DataType = { kind: "float" };
export const TIMESTAMP: DataType = { kind: "timestamp" };
export const BYTES: DataType = { kind: "bytes" };
export const FLOAT32_ARRAY: DataType = { kind: "float32_array" };
export const JSON_TEXT: DataType = { kind: "json" };

const dataTypeForm: z.ZodType<DataType> = z.lazy(() =>
  z.discriminatedUnion("kind", [
    z.object({ kind: z.enum(SCALAR_KINDS) }),
    z.object({ kind: z.literal("list"), item: dataTypeForm }),
    z.object({ kind: z.literal("map"), item: dataTypeForm }),
    z.object({ kind: z.literal("struct"), fields: z.array(columnForm.extend({ nullable: z.boolean() })) }),
  ]),
);
export const columnForm = z.object({ name: z.string(), type: dataTypeForm });

/** A map's entries, as a list of `{ key, value }`. */
export function entriesOf(item: DataType): DataType {
  const fields = [
    { name: "key", type: TEXT, nullable: false },
    { name: "value", type: item, nullable: true },
  ];
  return { kind: "list", item: { kind: "struct", fields } };
}

export function isNumeric(type: DataType): boolean {
  return type.kind === "integer" || type.kind === "bigint" || type.kind === "float";
}

/** Whether values of this type can identify a sample. */
export function isKeyType(type: DataType): boolean {
  return !["list", "map", "struct", "json", "float32_array"].includes(type.kind);
}

/** Whether the type is of this kind, or holds one that is. */
export function hasKind(type: DataType, kind: DataType["kind"]): boolean {
  if (type.kind === kind) return true;
  if (type.kind === "struct") return type.fields.some((field) => hasKind(field.type, kind));
  return "item" in type && hasKind(type.item, kind);
}

/** Whether one value can be large, as an embedding is, so that fewer rows should be handled at a time. */
export const isBulky = (type: DataType): boolean =>
  (["list", "float32_array", "bytes"] as const).some((kind) => hasKind(type, kind));

export function describeType(type: DataType): string {
  if (type.kind === "list" || type.kind === "map") return `${type.kind}<${describeType(type.item)}>`;
  if (type.kind !== "struct") return type.kind;
  return `struct<${type.fields.map((field) => `${field.name}: ${describeType(field.type)}`).join(", ")}>`;
}

/** Whether the two are stored alike. */
export function sameType(left: DataType, right: DataType): boolean {
  if (left === right) return true;
  if (left.kind !== right.kind) return false;
  if ("item" in left && "item" in right) return sameType(left.item, right.item);
  if (left.kind !== "struct" || right.kind !== "struct") return true;
  return (
    left.fields.length === right.fields.length &&
    left.fields.every((field, index) => {
      const other = right.fields[index];
      return other?.name === field.name && sameType(field.type, other.type);
    })
  );
}

export function findColumn<T extends Column>(columns: readonly T[], name: string): T | undefined {
  return columns.find((column) => column.name === name);
}

export function namesOf(columns: readonly Column[]): string[] {
  return columns.map((column) => column.name);
}

/** The narrowest type that holds every value of both without loss, if there is one. */
export function widen(left: DataType, right: DataType): DataType | undefined {
  if (right.kind === "null") return left;
  if (left.kind === "null") return right;
  if (left.kind === "integer" && isNumeric(right)) return right;
  if (right.kind === "integer" && isNumeric(left)) return left;
  if (left.kind !== right.kind) return undefined;
  if ("item" in left && "item" in right) {
    const item = widen(left.item, right.item);
    return item && { kind: left.kind, item };
  }
  return left.kind === "struct" && right.kind === "struct" ? widenStruct(left.fields, right.fields) : left;
}

function widenStruct(left: readonly StructField[], right: readonly StructField[]): DataType | undefined {
  const fields = new Map(left.map((field) => [field.name.toLowerCase(), field]));
  for (const field of right) {
    const known = fields.get(field.name.toLowerCase()) ?? field;
    const type = known.name === field.name ? widen(known.type, field.type) : undefined;
    if (!type) return undefined;
    fields.set(field.name.toLowerCase(), { name: field.name, type, nullable: known.nullable || field.nullable });
  }
  return { kind: "struct", fields: [...fields.values()] };
}

/** In any order. */
export const sameNames = (left: readonly string[], right: readonly string[]): boolean =>
  left.length === right.length && left.every((name) => right.includes(name));
