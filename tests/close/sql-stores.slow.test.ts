import { describe } from "vitest";
import { clickhousePlaces, useClickHouse } from "../clickhouse/servers.js";
import { duckdbPlace } from "../support/duckdb.js";
import { closeSuite } from "./suite.js";

describe("closing a DuckDB store", () => closeSuite(duckdbPlace));
describe("closing a ClickHouse store", () => closeSuite(clickhousePlaces(useClickHouse())));
