export type {
  ClickHouseConnectionParams,
  ClickHouseSettings,
  ClickHouseStoreOptions,
  ClickHouseTableOptions,
  ClickHouseTls,
} from "../../integrations/clickhouse/options.js";
export type { DuckDBStoreOptions } from "../../integrations/duckdb/options.js";
export type { SqlStoreOptions } from "../../integrations/sql-store/options.js";
