/**
 * METAXY_TEST_RUNS sets how many histories are played, and METAXY_TEST_SEED the seed of the first.
 * Each history has a seed of its own, which is in its test's name.
 */
import fc from "fast-check";
import { test } from "vitest";
import { Dice } from "./support/random-graph.js";
import { RandomHistory } from "./support/random-history.js";
import { temporaryFolder } from "./support/stores.js";

const RUNS = Number(process.env.METAXY_TEST_RUNS ?? 6);
const FIRST_SEED = Number(process.env.METAXY_TEST_SEED ?? 1);
const STEPS = 25;

const seeds = Array.from({ length: RUNS }, (_, run) => FIRST_SEED + run);

test.for(seeds)("a random history of a random graph gives the reference model's answers (seed %i)", async (seed) => {
  const property = fc.asyncProperty(fc.gen(), async (draw) => {
    const history = new RandomHistory(new Dice(draw), temporaryFolder());
    await history.play(STEPS).catch((error) => {
      const replay = `Replay with METAXY_TEST_SEED=${seed} METAXY_TEST_RUNS=1`;
      error.message = [error.message, ...history.transcript, replay].join("\n");
      throw error;
    });
  });
  // The transcript says more than a list of draws would, so the error is passed on as it is.
  const { failed, errorInstance } = await fc.check(property, { seed, numRuns: 1, unbiased: true, endOnFailure: true });
  if (failed) throw errorInstance;
});
