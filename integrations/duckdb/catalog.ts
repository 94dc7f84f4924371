/** What an attached database holds. No other process can change it while it is attached, so answers are kept. */
import type { Database } from "../../src/engine/database.js";
import { embeddedExecutor, rowsOf } from "../../src/engine/executor.js";
import { dataTypeOf } from "../../src/engine/logical-types.js";
import { type DataType, JSON_TEXT, TEXT } from "../../src/model/data-type.js";
import { present } from "../../src/model/errors.js";
import { type Expr, text } from "../../src/plan/expr.js";
import { duckdbDialect, duckdbTypeName } from "../../src/sql/duckdb-dialect.js";
import type { SqlTable, StoredColumn } from "../sql-store/driver.js";
import { BY_FIELD_COLUMNS, isVersionsMap, VERSIONS_MAP } from "../sql-store/layout.js";
import { readNote } from "../sql-store/notes.js";

const { quote } = duckdbDialect;

const SAMPLED_ROWS = 8192;

type Texts<Name extends string> = Record<Name, string>;
type ColumnRow = Texts<"table_name" | "column_name" | "data_type" | "comment">;

async function textsOf<Name extends string>(
  reader: Database,
  names: readonly Name[],
  sql: (placeholders: readonly string[]) => string,
  params: readonly Expr[] = [],
): Promise<Texts<Name>[]> {
  const columns = names.map((name) => ({ name, type: TEXT }));
  return (await rowsOf(embeddedExecutor(undefined, reader), {
    kind: "query",
    sql,
    params,
    tables: [],
    columns,
  })) as Texts<Name>[];
}

/** Our nearest type for each of DuckDB's that has been met. */
const nearestTypes = new Map<string, DataType>([["JSON", JSON_TEXT]]);

export class DuckDBCatalog {
  #tables: Promise<readonly SqlTable[]> | undefined;
  readonly #fields = new Map<string, Promise<readonly string[]>>();

  constructor(readonly databaseName: string) {}

  pathOf(table: string): string {
    return `${this.databaseName}.main.${quote(table)}`;
  }

  forget(): void {
    this.#tables = undefined;
    this.#fields.clear();
  }

  tables(reader: Database): Promise<readonly SqlTable[]> {
    this.#tables ??= this.readTables(reader).catch((error: unknown) => {
      this.forget();
      throw error;
    });
    return this.#tables;
  }

  /** As `reader` sees them, which in a transaction is not as others do. */
  async readTables(reader: Database): Promise<readonly SqlTable[]> {
    const rows = await textsOf(
      reader,
      ["table_name", "column_name", "data_type", "comment"],
      ([name]) => `SELECT table_name, column_name, data_type, coalesce(comment, '') AS comment FROM duckdb_columns()
        WHERE database_name = ${name} AND schema_name = 'main'
          AND table_oid IN (SELECT table_oid FROM duckdb_tables() WHERE database_name = ${name})
        ORDER BY table_name, column_index`,
      [text(this.databaseName)],
    );
    const tables = new Map<string, StoredColumn[]>();
    for (const row of rows) {
      if (!tables.has(row.table_name)) tables.set(row.table_name, []);
      tables.get(row.table_name)?.push(await this.#columnOf(reader, row));
    }
    return [...tables].map(([name, columns]) => ({ name, columns }));
  }

  async #columnOf(reader: Database, row: ColumnRow): Promise<StoredColumn> {
    const { column_name: name, data_type: nativeType, comment } = row;
    const values = `SELECT ${quote(name)} AS value FROM ${this.pathOf(row.table_name)}`;
    if (!nearestTypes.has(nativeType))
      nearestTypes.set(
        nativeType,
        dataTypeOf(present((await reader.describe({ sql: values, params: [] }))[0]).logical),
      );
    const nearest = present(nearestTypes.get(nativeType));
    const { type: noted = nearest, isId } = readNote(comment);
    // Another client may have given values to a column that had only nulls.
    const anyValue = (): string => `SELECT 'any' AS value FROM (${values}) WHERE value IS NOT NULL LIMIT 1`;
    const holds =
      noted.kind === "null"
        ? (await textsOf(reader, ["value"], anyValue)).length === 0
        : duckdbTypeName(noted) === duckdbTypeName(nearest);
    const type = holds ? noted : nearest;
    const isJsonVersions = BY_FIELD_COLUMNS.includes(name) && type.kind === "json";
    return { name, type: isJsonVersions ? VERSIONS_MAP : type, isId, nativeType, comment };
  }

  #readFieldNames(reader: Database, table: SqlTable, limit = ""): Promise<readonly string[]> {
    const keysIn = ({ name }: StoredColumn): string =>
      `SELECT DISTINCT unnest(map_keys(CAST(${quote(name)} AS MAP(VARCHAR, VARCHAR)))) AS name FROM (FROM ${this.pathOf(table.name)} ${limit})`;
    const sql = (): string => `${table.columns.filter(isVersionsMap).map(keysIn).join(" UNION ")} ORDER BY name`;
    return textsOf(reader, ["name"], sql).then((rows) => rows.map(({ name }) => name));
  }

  /** The keys of the table's maps of versions. With `roughly`, those of its first rows will do. */
  fieldNames(reader: Database, table: SqlTable, roughly: boolean): Promise<readonly string[]> {
    if (roughly && !this.#fields.has(table.name)) return this.#readFieldNames(reader, table, `LIMIT ${SAMPLED_ROWS}`);
    const known = this.#fields.get(table.name) ?? this.#readFieldNames(reader, table);
    this.#fields.set(table.name, known);
    known.catch(() => this.#fields.delete(table.name));
    return known;
  }

  /** Rows with these fields have been added to the table. */
  async noteFields(table: string, names: readonly string[]): Promise<void> {
    const known = await this.#fields.get(table)?.catch(() => undefined);
    if (!names.every((name) => known?.includes(name))) this.#fields.delete(table);
  }
}
