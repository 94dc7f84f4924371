/** The SQL that changes a DuckDB store's tables, and that moves values between their types and ours. */
import type { Column } from "../../src/model/data-type.js";
import { duckdbDialect, duckdbTypeName } from "../../src/sql/duckdb-dialect.js";
import type { ColumnSpec, SchemaStep, StoredColumn } from "../sql-store/driver.js";
import { commentOf } from "../sql-store/notes.js";

const { quote, convert, nullOf, structField } = duckdbDialect;

/** For the places where DuckDB takes no parameter. */
export const literalText = (value: string): string => `'${value.replaceAll("'", "''")}'`;

/** Whatever another client writes into a column that has no type yet survives as text. */
function typeOf({ type, zoneless }: ColumnSpec): string {
  return type.kind === "null" ? "VARCHAR" : zoneless ? "TIMESTAMP" : duckdbTypeName(type);
}

/** A stored column's value, in our type for it. */
export function readValue({ name, type }: StoredColumn): string {
  return type.kind === "null" ? nullOf(type) : `CAST(${quote(name)} AS ${duckdbTypeName(type)})`;
}

/** The entries of a struct of versions that are not null, as a map. */
export function versionsMap({ name, type }: Column): string {
  const fields = type.kind === "struct" ? type.fields : [];
  if (fields.length === 0) return "MAP {}";
  const values = fields.map((field) => structField(quote(name), field.name, type));
  const whole = `map([${fields.map((field) => literalText(field.name)).join(", ")}], [${values.join(", ")}])`;
  const partial = `map_from_entries(list_filter(map_entries(${whole}), lambda entry: entry.value IS NOT NULL))`;
  return `CASE WHEN ${values.map((value) => `${value} IS NOT NULL`).join(" AND ")} THEN ${whole} ELSE ${partial} END`;
}

function comment(table: string, column: ColumnSpec, earlier = ""): string[] {
  const wanted = commentOf(column, earlier);
  return wanted === earlier ? [] : [`COMMENT ON COLUMN ${table}.${quote(column.name)} IS ${literalText(wanted)}`];
}

function retype(table: string, from: StoredColumn, column: ColumnSpec): string[] {
  if (typeOf({ ...column, type: from.type }) === typeOf(column)) return [];
  const value = convert(readValue(from), from.type, column.type);
  return [`ALTER TABLE ${table} ALTER COLUMN ${quote(column.name)} TYPE ${typeOf(column)} USING ${value}`];
}

/** `pathOf` spells a table's name. */
export function statementsOf(step: SchemaStep, pathOf: (table: string) => string = quote): string[] {
  const table = pathOf(step.table.name);
  const definition = (column: ColumnSpec): string => `${quote(column.name)} ${typeOf(column)}`;
  switch (step.kind) {
    case "create_table": {
      const { columns } = step.table;
      const list = columns.map((column) => `  ${definition(column)}`).join(",\n");
      return [`CREATE TABLE ${table} (\n${list}\n)`, ...columns.flatMap((column) => comment(table, column))];
    }
    case "drop_table":
      return [`DROP TABLE ${table}`];
    case "add_column":
      return [`ALTER TABLE ${table} ADD COLUMN ${definition(step.column)}`, ...comment(table, step.column)];
    case "drop_column":
      return [`ALTER TABLE ${table} DROP COLUMN ${quote(step.column.name)}`];
    case "change_column":
      return [...retype(table, step.from, step.column), ...comment(table, step.column, step.from.comment)];
  }
}
