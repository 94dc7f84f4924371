import { describe } from "vitest";
import { useClickHouse } from "../clickhouse/servers.js";
import { NATIVE } from "./videos.js";

/** Declares tests once for each kind of store. `empty` gives the options of a store that has no rows yet. */
export function onEveryBackend(declare: (empty: () => Promise<object>) => void) {
  describe("native", () => declare(async () => NATIVE));
  describe("DuckDB", () => declare(async () => ({ type: "duckdb", database: ":memory:" })));
  describe("ClickHouse", () => {
    const local = useClickHouse();
    declare(async () => ({ type: "clickhouse", connectionString: await local.createDatabase() }));
  });
}
