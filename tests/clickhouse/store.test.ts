import { describe } from "vitest";
import { propertySuite } from "../support/random-history.js";
import { sqlStoreSuite } from "../support/sql-store-suite.js";
import { storeSuite } from "../support/store-suite.js";
import { clickhousePlaces, useClickHouse } from "./servers.js";

describe("a ClickHouse store", () => {
  const newPlace = clickhousePlaces(useClickHouse());
  storeSuite(newPlace);
  sqlStoreSuite(newPlace);
  propertySuite(1, newPlace);
});
