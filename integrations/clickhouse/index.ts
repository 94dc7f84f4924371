/** `metaxy-ts/clickhouse`. */
import { openStore } from "../../src/open.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import type { ClickHouseStoreOptions } from "./options.js";

export type {
  ClickHouseConnectionParams,
  ClickHouseSettings,
  ClickHouseStoreOptions,
  ClickHouseTableOptions,
  ClickHouseTls,
} from "./options.js";

/** The same as `openStore({ type: "clickhouse", ...options })`. */
export function openClickHouseStore(options: Omit<ClickHouseStoreOptions, "type">): Promise<MetadataStore> {
  return openStore({ ...options, type: "clickhouse" });
}
