/** A store's database as dbt addresses it, and the SQL that differs between the two kinds. */
import { parse } from "node:path";
import { DELETED_AT, HELPER_PREFIX, UPDATED_AT } from "../../src/model/system-columns.js";
import { duckdbDialect } from "../../src/sql/duckdb-dialect.js";
import { quote as clickhouseQuote } from "../clickhouse/literals.js";

export interface Warehouse {
  /** The levels above a table, under dbt's names for them. */
  readonly namespace: { readonly database?: string; readonly schema: string };
  readonly tablePrefix: string;
  /** Selects every column that is meant to be seen. */
  readonly allColumns: string;
  quote(name: string): string;
  /** The clauses after WHERE that keep each sample's latest row. `ids` is a list of quoted names. */
  latestPer(ids: string): readonly string[];
}

const LATEST_FIRST = `coalesce(${DELETED_AT}, ${UPDATED_AT}) desc`;

/** dbt-duckdb names a database after its file. */
export const duckdbWarehouse = (file: string, tablePrefix: string): Warehouse => ({
  namespace: { database: parse(file).name, schema: "main" },
  tablePrefix,
  allColumns: "*",
  quote: duckdbDialect.quote,
  latestPer: (ids) => [
    "qualify row_number() over (",
    `    partition by ${ids}`,
    `    order by ${LATEST_FIRST}, rowid desc`,
    ") = 1",
  ],
});

/** What ClickHouse calls a database is a schema to dbt. */
export const clickhouseWarehouse = (database: string, tablePrefix: string): Warehouse => ({
  namespace: { schema: database },
  tablePrefix,
  allColumns: `* except '^${HELPER_PREFIX}'`,
  quote: clickhouseQuote,
  latestPer: (ids) => [`order by ${LATEST_FIRST}`, `limit 1 by ${ids}`],
});
