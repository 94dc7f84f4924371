import { describe, expect, test } from "vitest";
import { isCommit, pausing } from "../support/disks.js";
import { duckdbStore } from "../support/duckdb.js";
import { expectRefusal, temporaryFolder, testStore, valuesIn } from "../support/stores.js";
import { compute, lineages, outstanding, rowsIn, video } from "./graphs.js";

const [first, second] = [lineages("1").graph, lineages("2").graph];
const from = (feature) => ({ fromFeatureVersion: first.featureVersion(feature) });

/** Everything computed at code version 1. The video "silent" has no clips. */
async function computed(open = testStore) {
  const store = await open();
  await first.use(async () => {
    await store.write("video", [video("a"), video("b"), video("silent", "bob")]);
    for (const feature of ["title", "clip", "voice"]) await compute(store, feature, "first", { silent: 0 });
  });
  return store;
}

test.for([
  ["title", 3, 0],
  ["voice", 2, 0],
  ["clip", 4, 1],
] as const)("rebased rows of %s are up to date once they are written", async ([feature, rows, childless]) => {
  const store = await computed();
  await second.use(async () => {
    const rebased = await store.rebase(feature, store.read(feature, { featureVersion: first.featureVersion(feature) }));
    expect(await store.read(feature).count()).toBe(0);
    await store.write(feature, rebased, { preserveFeatureVersion: true });
    expect(await valuesIn(store.read(feature), "note")).toEqual(Array(rows).fill("first"));
    expect(await outstanding(store, feature)).toEqual([childless, 0, 0]);
    for (const row of await rowsIn(store, feature)) expect(row.metaxy_data_version).toBe(row.metaxy_provenance);
  });
});

test("a data version that the user chose survives, and a row with no input does not", async () => {
  const store = await computed();
  const [a, b] = await first.use(() => rowsIn(store, "title"));
  await first.use(() => store.write("title", [{ ...a, metaxy_data_version_by_field: { default: "mine" } }]));
  const [chosen] = await first.use(() => rowsIn(store, "title", { filters: { id: a.id } }));
  const rebased = await second.use(() => store.rebase("title", [chosen, { ...b, id: "unknown" }]));
  expect(await rebased.toArray()).toMatchObject([
    {
      metaxy_data_version: chosen.metaxy_data_version,
      metaxy_data_version_by_field: { default: "mine" },
      metaxy_feature_version: second.featureVersion("title"),
    },
  ]);
});

describe.for([
  ["native", testStore],
  ["DuckDB", duckdbStore],
] as const)("in a %s store", ([, open]) => {
  test("all that is stored is rebased, done markers too, and only once", async () => {
    const store = await computed(open);
    await second.use(async () => {
      for (const [feature, rebased] of Object.entries({ title: 3, clip: 4, voice: 2 })) {
        expect(await store.rebaseStored(feature, { ...from(feature), dryRun: true })).toMatchObject({
          rebased,
          commit: undefined,
        });
        expect(await store.rebaseStored(feature, from(feature))).toMatchObject({ rebased, superseded: 0, orphaned: 0 });
        expect(await outstanding(store, feature)).toEqual([0, 0, 0]);
        expect(await store.rebaseStored(feature, from(feature))).toMatchObject({
          rebased: 0,
          superseded: rebased,
          commit: undefined,
        });
      }
    });
  });

  test("a parent that was expanded again since keeps its new children", async () => {
    const store = await computed(open);
    await second.use(async () => {
      await using increment = await store.resolveUpdate("clip", { globalFilters: { id: "a" } });
      const parents = await increment.new.toArray();
      await store.write("clip", [{ ...parents[0], n: 0, note: "second" }], { replaceChildren: parents });
      await store.delete("video", { filters: { id: "b" } });
      expect(await store.rebaseStored("clip", from("clip"))).toMatchObject({ rebased: 0, superseded: 2, orphaned: 2 });
      expect(await valuesIn(store.read("clip"), "note")).toEqual(["second"]);
      expect(await outstanding(store, "clip")).toEqual([0, 0, 0]);
    });
  });
});

test("going back to an earlier version replaces the children that it had", async () => {
  const store = await computed();
  await second.use(() => compute(store, "clip", "second", { a: 1, b: 0, silent: 1 }));
  await first.use(async () => {
    await store.rebaseStored("clip", { fromFeatureVersion: second.featureVersion("clip") });
    expect(await valuesIn(store.read("clip"), "id")).toEqual(["a", "silent"]);
    expect(await outstanding(store, "clip")).toEqual([0, 0, 0]);
  });
});

test("a sample that is computed while the rebase runs keeps its new row", async () => {
  const path = temporaryFolder();
  const other = await computed(() => testStore({ path }));
  const { disk, reached, resume } = pausing(isCommit);
  const store = await testStore({ path, disk, graph: second });
  const rebasing = store.rebaseStored("title", from("title"));
  await reached;
  await second.use(() => compute(other, "title", "second"));
  resume();
  expect(await rebasing).toMatchObject({ rebased: 0, superseded: 3 });
  expect(await valuesIn(store.read("title"), "note")).toEqual(["second", "second", "second"]);
});

test("a development store rebases the rows of its fallback", async () => {
  const store = await testStore({ graph: second, fallbackStores: [await computed()] });
  expect(await store.rebaseStored("clip", from("clip"))).toMatchObject({ rebased: 4 });
  expect(await outstanding(store, "clip")).toEqual([0, 0, 0]);
});

test("what cannot be rebased is refused", async () => {
  const store = await computed();
  await second.use(async () => {
    await expectRefusal(store.rebase("video", []), "INVALID_ARGUMENT", "root");
    await expectRefusal(store.rebase("title", [{ note: "x" }]), "INVALID_ROW", '"id"');
    await expectRefusal(store.rebase("title", [], { toFeatureVersion: "abc" }), "NOT_PUSHED", "abc");
    const stored = first.featureVersion("title");
    await expectRefusal(store.rebaseStored("title", { fromFeatureVersion: "abc" }), "FEATURE_NOT_FOUND", stored);
    const same = { fromFeatureVersion: second.featureVersion("title") };
    await expectRefusal(store.rebaseStored("title", same), "INVALID_ARGUMENT", "same version");
    expect(await (await store.rebase("title", [])).count()).toBe(0);
  });
});
