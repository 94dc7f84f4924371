import { type ClickHouseStoreOptions, openStore } from "metaxy-ts";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { type LocalClickHouse, type LocalOptions, startClickHouse } from "../../scripts/clickhouse/server.js";
import type { NewPlace } from "../support/stores.js";

/** METAXY_TEST_SHARDS=2 runs on a cluster whatever would run on one server. */
export const SHARDS = Number(process.env.METAXY_TEST_SHARDS ?? 1);

/** Real servers for the tests of this file or `describe` block. They also end if the test process is killed. */
export function useClickHouse(options: LocalOptions = {}): LocalClickHouse {
  const local = {} as LocalClickHouse;
  beforeAll(async () => {
    Object.assign(local, await startClickHouse({ shards: SHARDS, ...options }));
  });
  afterAll(() => local.stop?.());
  return local;
}

/** A store that is closed when the test ends: in a new database, unless it is given a connection string. */
export async function clickhouseStore(local: LocalClickHouse, options: Partial<ClickHouseStoreOptions> = {}) {
  const connectionString = options.connectionString ?? (await local.createDatabase());
  const store = await openStore({ type: "clickhouse", ...options, connectionString });
  onTestFinished(() => store.close());
  return store;
}

/** For the suites that take any kind of store. */
export const clickhousePlaces =
  (local: LocalClickHouse): NewPlace =>
  async () => {
    const connectionString = await local.createDatabase();
    return (options) => clickhouseStore(local, { connectionString, ...options });
  };
