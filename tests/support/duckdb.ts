import { join } from "node:path";
import { type DuckDBStoreOptions, openStore } from "metaxy-ts";
import { onTestFinished } from "vitest";
import { duckdb } from "../../src/engine/bindings.js";
import { database } from "../../src/engine/database.js";
import { embeddedExecutor, rowsOf, typedQuery } from "../../src/engine/executor.js";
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

/** Runs statements on a file that no store has open, as another client would. `query` sees it as `other`. */
export async function runSql(path: string, statements: string, query = "SELECT 1 WHERE false") {
  const api = duckdb();
  const connection = await database.connect();
  await api.query(connection, `ATTACH '${path.replaceAll("'", "''")}' AS other; USE other`);
  try {
    await api.query(connection, statements);
    return await rowsOf(embeddedExecutor(), await typedQuery({ sql: () => query, params: [], tables: [] }));
  } finally {
    await api.query(connection, "USE memory; DETACH other");
    api.disconnect_sync(connection);
  }
}
