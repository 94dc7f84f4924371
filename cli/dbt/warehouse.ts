import { clickhouseWarehouse, duckdbWarehouse, type Warehouse } from "../../integrations/dbt/warehouse.js";
import { MetaxyError } from "../../src/model/errors.js";
import { show } from "../../src/model/text.js";
import { storeOptionsOf } from "../../src/project/stores.js";
import type { Session } from "../session.js";

/** From the config alone: the store need not exist, be reachable or be unlocked. */
export async function warehouseOf(session: Session, given: string | undefined): Promise<Warehouse> {
  const { config } = await session.project();
  const name = given ?? config.store;
  const options = storeOptionsOf(config, name);
  if (options.type === "clickhouse") {
    const { addressOf } = await import("../../integrations/clickhouse/address.js");
    return clickhouseWarehouse(addressOf(options).database, options.tablePrefix ?? "");
  }
  if (options.type === "duckdb" && options.database !== ":memory:")
    return duckdbWarehouse(options.database, options.tablePrefix ?? "");
  throw new MetaxyError(
    "UNSUPPORTED_OPERATION",
    `dbt cannot read the store ${show(name)}, which is ${options.type === "native" ? "native" : "in memory"}. ` +
      "Name a ClickHouse store or a DuckDB file with --store. metaxy metadata copy fills one from this store.",
  );
}
