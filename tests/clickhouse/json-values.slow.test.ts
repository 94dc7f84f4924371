import { describe } from "vitest";
import { jsonValuesSuite } from "../support/json-values-suite.js";
import { clickhousePlaces, useClickHouse } from "./servers.js";

describe("a ClickHouse store", () => jsonValuesSuite(clickhousePlaces(useClickHouse())));
