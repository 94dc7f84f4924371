/** METAXY_TEST_RUNS sets how many histories are played for each feature, and METAXY_TEST_SEED the seed of the first. */
import { describe, test } from "vitest";
import { nativePlace } from "../support/stores.js";
import { SEEDS, withDice } from "./library-history.js";
import { FEATURES, playOverlap } from "./overlap-history.js";

describe.each(FEATURES)("interleaved runs of %s", (feature) => {
  test.for(SEEDS)("remove only what is dead, and leave the index right after one more (seed %i)", (seed) =>
    withDice(seed, (dice) => playOverlap(dice, nativePlace(), feature, 3)),
  );
});
