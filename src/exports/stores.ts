export type { DuckDBStoreOptions } from "../../integrations/duckdb/options.js";
export type { SqlStoreOptions } from "../../integrations/sql-store/options.js";
