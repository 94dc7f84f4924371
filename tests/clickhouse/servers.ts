import { afterAll, beforeAll } from "vitest";
import { type LocalClickHouse, type LocalOptions, startClickHouse } from "../../scripts/clickhouse/server.js";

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
