/** The embedded engine's side of the Parquet files in which rows travel. Their columns are named by position. */
import { rm } from "node:fs/promises";
import { countOf, embeddedExecutor } from "../../src/engine/executor.js";
import type { Relation } from "../../src/engine/relation.js";
import { type Column, type DataType, hasKind, INTEGER, TEXT } from "../../src/model/data-type.js";
import { HELPER_PREFIX, POSITION } from "../../src/model/system-columns.js";
import { type Expr, text } from "../../src/plan/expr.js";
import { empty, type Plan } from "../../src/plan/plan.js";
import { duckdbDialect, duckdbTypeName, literalPath } from "../../src/sql/duckdb-dialect.js";
import { isComposite } from "./types.js";

const { quote, struct, structField } = duckdbDialect;

export const fileColumn = (position: number): string => `${HELPER_PREFIX}file${position}`;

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

export const discard = (path: string): void => void rm(path, { force: true }).catch(() => undefined);

/** A scratch file of rows, and the SQL that makes a value of each of its columns. */
export interface RowsFile {
  readonly path: string;
  readonly columns: readonly Column[];
  read(fileColumn: string, type: DataType): string;
}

export function filePlan({ path, columns, read }: RowsFile, { positioned = false } = {}): Plan {
  const values = columns.map(({ name, type }, at) => `${read(fileColumn(at), type)} AS ${quote(name)}`);
  const items = positioned ? [...values, `file_row_number AS ${POSITION}`] : values;
  return {
    kind: "query",
    sql: ([file]) => `SELECT ${items.join(", ")} FROM read_parquet(${file}, hive_partitioning = false)`,
    params: [text(literalPath(path))],
    tables: [],
    columns: positioned ? [...columns, { name: POSITION, type: INTEGER }] : columns,
  };
}

/** Rows that stay in their file, so that their number costs no memory. The file goes with the last holder. */
export async function fileRelation(file: RowsFile): Promise<Relation> {
  const [plan, positioned] = [filePlan(file), filePlan(file, { positioned: true })];
  const rows = await countOf(embeddedExecutor(), plan);
  let holders = 1;
  const relation: Relation = {
    rows,
    plan: rows > 0 ? plan : empty(plan.columns),
    positioned: rows > 0 ? positioned : empty(positioned.columns),
    retain() {
      holders++;
      return relation;
    },
    release() {
      if (--holders === 0) discard(file.path);
    },
  };
  return relation;
}
