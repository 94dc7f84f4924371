import { describe, test } from "vitest";
import { clickhousePlaces, useClickHouse } from "../clickhouse/servers.js";
import { duckdbPlace } from "../support/duckdb.js";
import type { NewPlace } from "../support/stores.js";
import { SEEDS, withDice } from "./library-history.js";
import { FEATURES, playOverlap } from "./overlap-history.js";
import { removalSuite } from "./removal-suite.js";
import { stalenessSuite } from "./staleness-suite.js";

function suites(newPlace: NewPlace) {
  removalSuite(newPlace);
  stalenessSuite(newPlace);
  describe.each(FEATURES)("interleaved runs of %s", (feature) => {
    test.for(SEEDS)("remove only what is dead, and leave the index right after one more (seed %i)", (seed) =>
      withDice(seed, async (dice) => playOverlap(dice, await newPlace(), feature, 2)),
    );
  });
}

describe("on DuckDB", () => suites(duckdbPlace));

describe("on ClickHouse", () => suites(clickhousePlaces(useClickHouse())));
