/** METAXY_TEST_RUNS sets how many histories of each kind are played, and METAXY_TEST_SEED the seed of the first. */
import { materialize } from "metaxy-ts";
import { expect, test } from "vitest";
import { type Dice, domainOf, graphOf, randomFeatures } from "../support/random-graph.js";
import { expands, type Feature, keyOf, ReferenceModel, structKey } from "../support/reference-model.js";
import { testStore } from "../support/stores.js";
import { playLibrary, SEEDS, withDice } from "./library-history.js";

test.for(SEEDS)("partial and failing runs end where a run from scratch does (seed %i)", (seed) =>
  withDice(seed, (dice) => playLibrary(dice, testStore, 3)),
);

function randomSamples(dice: Dice, { columns, fields }: Feature) {
  return dice.times(2, 8, () => ({
    ...Object.fromEntries(columns.map((name) => [name, dice.pick(domainOf(name))])),
    metaxy_provenance_by_field: Object.fromEntries(fields.map(({ key }) => [structKey(key), String(dice.below(1e6))])),
  }));
}

/** Gives each row the IDs that its input does not, from a counter so that no two inputs share a row. */
function computeFor(dice: Dice, feature: Feature) {
  let serial = 0;
  const own = feature.columns.filter((name) => !feature.compared.includes(name));
  const row = () =>
    Object.fromEntries(own.map((name) => [name, feature.ids.includes(name) ? ++serial : dice.pick(domainOf(name))]));
  const hasOwnId = own.some((name) => feature.ids.includes(name));
  return (batch) => batch.map(() => (expands(feature) ? dice.times(1, hasOwnId ? 2 : 1, row) : row()));
}

/** Whether some key has inputs that disagree or that are not one group, so that no stored row could be right. */
function isAmbiguous(model: ReferenceModel, feature: Feature) {
  const grouped = feature.deps.some(({ lineage }) => lineage === "aggregation");
  const inputs = model.expected({ feature, filters: new Map(), predicates: [] });
  const variants = inputs.map(
    (it, at) => keyOf(it, feature.compared) + (grouped ? model.sampleVersion(it.provenance) : at),
  );
  return new Set(variants).size > new Set(inputs.map((it) => keyOf(it, feature.compared))).size;
}

test.for(SEEDS)("in a random graph, a run leaves the reference model nothing to do (seed %i)", (seed) =>
  withDice(seed, async (dice) => {
    const features = randomFeatures(dice);
    const store = await testStore({ graph: graphOf(features, 16, true) });
    const model = new ReferenceModel("xxhash64", 16);
    const computes = new Map(features.map((it) => [it, it.deps.length > 0 ? computeFor(dice, it) : null]));
    for (let round = 0; round < 3; round++) {
      for (const feature of features) {
        const isRoot = feature.deps.length === 0;
        if (!isRoot && isAmbiguous(model, feature)) break;
        await materialize(store, feature.key, computes.get(feature), {
          samples: isRoot ? randomSamples(dice, feature) : undefined,
        });
        const rows = (await store.read(feature.key).toArray()).map((row) => ({
          values: Object.fromEntries(feature.columns.map((name) => [name, row[name]])),
          provenance: row.metaxy_provenance_by_field,
          data: row.metaxy_data_version_by_field,
        }));
        model.stores[0].delete(feature.key);
        model.write(0, feature, rows);
        if (isRoot) continue;
        const left = model.resolve({ feature, filters: new Map(), predicates: [] });
        const storable = left.new.filter(({ values }) => feature.compared.every((name) => values[name] != null));
        expect({ ...left, new: storable }, `${feature.key} in round ${round}`).toEqual({
          new: [],
          stale: [],
          orphaned: [],
        });
      }
    }
  }),
);
