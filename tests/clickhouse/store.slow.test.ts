import { describe } from "vitest";
import { propertySuite } from "../support/random-history.js";
import { sqlStoreSuite } from "../support/sql-store-suite.js";
import { storeSuite } from "../support/store-suite.js";
import { clickhousePlaces, shardsOr, useClickHouse } from "./servers.js";

describe("a ClickHouse store", () => {
  const newPlace = clickhousePlaces(useClickHouse());
  storeSuite(newPlace);
  sqlStoreSuite(newPlace);
});

describe("a ClickHouse cluster", () => propertySuite(1, clickhousePlaces(useClickHouse({ shards: shardsOr(2) }))));
