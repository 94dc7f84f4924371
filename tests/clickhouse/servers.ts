import { type ClickHouseStoreOptions, openStore } from "metaxy-ts";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { type LocalClickHouse, type LocalOptions, startClickHouse } from "../../scripts/clickhouse/server.js";
import { clipFeatures } from "../support/store-suite.js";
import type { NewPlace } from "../support/stores.js";

/** To stay quick, each test runs on one server or on a cluster. METAXY_TEST_SHARDS=1 or 2 moves all that can there. */
export const shardsOr = (usual: number) => Number(process.env.METAXY_TEST_SHARDS ?? usual);
export const SHARDS = shardsOr(1);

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

/** A new database with a store of `clipFeatures`, and the means to look at it as another client would. */
export async function clipDatabase(local: LocalClickHouse, options: Partial<ClickHouseStoreOptions> = {}) {
  const features = clipFeatures();
  const connectionString = await local.createDatabase();
  const database = new URL(connectionString).pathname.slice(1);
  const open = (more: Partial<ClickHouseStoreOptions> = {}) =>
    clickhouseStore(local, { connectionString, graph: features.graph, ...options, ...more });
  return {
    ...features,
    connectionString,
    database,
    open,
    store: await open(),
    /** A statement's output on the first server. */
    ask: (sql: string) => local.nodes[0].query(sql, database),
    /** Its output on each server. */
    askEach: (sql: string) => Promise.all(local.nodes.map((node) => node.query(sql, database))),
  };
}
