import { join } from "node:path";
import { type DuckDBStoreOptions, openStore } from "metaxy-ts";
import { onTestFinished } from "vitest";
import { type Place, temporaryFolder } from "./stores.js";

/** A DuckDB store, in memory unless given a file, that is closed when the test ends. */
export async function duckdbStore(options: Partial<DuckDBStoreOptions> = {}) {
  const store = await openStore({ type: "duckdb", database: ":memory:", ...options });
  onTestFinished(() => store.close());
  return store;
}

export const duckdbFile = () => join(temporaryFolder(), "store.duckdb");

export function duckdbPlace(): Place {
  const database = duckdbFile();
  return (options) => duckdbStore({ database, ...options });
}
