import { type Column, type DataType, hasKind, TEXT } from "../../src/model/data-type.js";
import { HELPER_PREFIX } from "../../src/model/system-columns.js";
import type { Expr } from "../../src/plan/expr.js";
import { duckdbDialect, duckdbTypeName } from "../../src/sql/duckdb-dialect.js";
import { isComposite } from "./types.js";

const { struct, structField } = duckdbDialect;

/** An expression that only the embedded engine can run. */
export const embedded = (operand: Expr, type: DataType, sql: (operand: string) => string): Expr => ({
  kind: "native",
  args: [operand],
  type,
  sql: ([first = ""]) => sql(first),
});

/** Conditions for a null inside the value that ClickHouse would store as an empty list, map or struct. */
function innerNulls(value: string, type: DataType, depth = 0): string[] {
  const lost = (inner: string, innerType: DataType): string[] =>
    isComposite(innerType) ? [`${inner} IS NULL`, ...innerNulls(inner, innerType, depth + 1)] : [];
  if (type.kind === "struct") return type.fields.flatMap((it) => lost(structField(value, it.name, type), it.type));
  if (!("item" in type) || !isComposite(type.item)) return [];
  const [item, items] = [`${HELPER_PREFIX}item${depth}`, type.kind === "map" ? `map_values(${value})` : value];
  return [`len(list_filter(${items}, lambda ${item}: ${lost(item, type.item).join(" OR ")})) > 0`];
}

function exactSql(value: string, type: DataType): string {
  const inexact = innerNulls(value, type).join(" OR ") || "false";
  return `CASE WHEN ${value} IS NULL THEN NULL WHEN ${inexact} THEN CAST(to_json(${value}) AS VARCHAR) ELSE '' END`;
}

/** The exact form of a list, map or struct: see types.ts. */
export const exactOf = (value: Expr): Expr => embedded(value, TEXT, (sql) => exactSql(sql, value.type));

/** A value as a query on the server takes it. */
export function outbound(value: Expr): Expr {
  if (!isComposite(value.type)) return value;
  return embedded(value, value.type, (sql) => `struct_pack(value := ${sql}, exact := ${exactSql(sql, value.type)})`);
}

/** ClickHouse has one type for text and bytes, and marks all of a file's strings as the one or the other. */
export const travelsAsBytes = (columns: readonly Column[]): boolean => columns.some((it) => hasKind(it.type, "bytes"));

function decoded(value: string, type: DataType, depth = 0): string {
  if (["text", "json", "null"].includes(type.kind)) return `decode(${value})`;
  if (type.kind === "struct")
    return struct(type.fields.map((it) => [it.name, decoded(structField(value, it.name, type), it.type, depth)]));
  if (!("item" in type)) return value;
  const item = `${HELPER_PREFIX}item${depth}`;
  const each = (list: string, of: DataType): string =>
    `list_transform(${list}, lambda ${item}: ${decoded(item, of, depth + 1)})`;
  if (type.kind === "list") return each(value, type.item);
  return `map(${each(`map_keys(${value})`, TEXT)}, ${each(`map_values(${value})`, type.item)})`;
}

/** A value of a file that the server wrote. */
export function inbound(given: string, type: DataType, asBytes: boolean): string {
  const typeName = duckdbTypeName(type);
  const typed = (value: string, of: DataType): string =>
    `CAST(${asBytes ? decoded(value, of) : value} AS ${duckdbTypeName(of)})`;
  if (!isComposite(type)) return typed(given, type);
  const [exact, structure] = [typed(`${given}.exact`, TEXT), JSON.stringify(typeName).replaceAll("'", "''")];
  return `CASE WHEN ${exact} = '' THEN ${typed(`${given}.value`, type)} ELSE from_json(${exact}, '${structure}') END`;
}
