import { setTimeout as sleep } from "node:timers/promises";
import { BaseFeature, FeatureGraph, FeatureSpec, openStore } from "metaxy-ts";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { expectRefusal, storeWith, temporaryFolder, testStore, valuesIn, versioned } from "./support/stores.js";

const item = () => ({ Item: BaseFeature({ key: "item", idColumns: ["id"] }) });
/** "a1" is the sample `a`, written with `n` = 1. */
const rows = (...names: string[]) => names.map((name) => versioned({ id: name[0], n: Number(name[1]) }));
const names = async (frame) =>
  (await frame.toArray()).map((row) => `${row.id}${row.n}${row.metaxy_deleted_at ? " deleted" : ""}`).sort();
const bump = (graph: FeatureGraph) =>
  graph.add(new FeatureSpec({ key: "item", idColumns: ["id"], fields: [{ codeVersion: "2" }] }), {
    onConflict: "replace",
  });
const EVERYTHING = { withFeatureHistory: true, withSampleHistory: true, includeSoftDeleted: true };

/** An old version holds a0 and z0. The current one holds a1, then a2, and b1. */
async function withHistory() {
  const { store, graph } = await storeWith(item);
  const old = graph.featureVersion("item");
  await store.write("item", rows("a0", "z0"));
  bump(graph);
  const { commit } = await store.write("item", rows("a1", "b1"));
  await store.write("item", rows("a2"));
  return { store, old, commit, read: (options = {}) => names(store.read("item", options)) };
}

describe("read", () => {
  test("filters after each sample's latest row is chosen", async () => {
    const { store, Item } = await storeWith(item, { backgroundMerges: false });
    await store.write(Item, [versioned({ id: "a", n: null })]);
    await store.write(Item, rows("a1"));
    const nulls = store.read(Item, { filters: "n IS NULL" });
    expect(await nulls.count()).toBe(0);
    await store.optimize();
    expect(await nulls.count()).toBe(0);
  });

  test("shows as much history as it is asked for", async () => {
    const { store, read, old } = await withHistory();
    await store.delete("item", { filters: { id: "b" } });
    expect(await read()).toEqual(["a2"]);
    expect(await read({ includeSoftDeleted: true })).toEqual(["a2", "b1 deleted"]);
    expect(await read({ withSampleHistory: true })).toEqual(["a1", "a2", "b1"]);
    expect(await read({ withFeatureHistory: true })).toEqual(["a2", "z0"]);
    expect(await read({ withFeatureHistory: true, featureVersion: old })).toEqual(["a0", "z0"]);
    expect(await read(EVERYTHING)).toEqual(["a0", "a1", "a2", "b1", "b1 deleted", "z0"]);
  });

  test("of many parts may have a signal without a warning", async () => {
    const warn = vi.spyOn(process, "emitWarning");
    onTestFinished(() => warn.mockRestore());
    const { store, Item } = await storeWith(item, { backgroundMerges: false });
    for (const id of "abcdefghijklmnop") await store.write(Item, rows(`${id}1`));
    expect(await store.read(Item).count({ signal: new AbortController().signal })).toBe(16);
    expect(warn).not.toHaveBeenCalled();
  });

  test("gives columns without the ID, or without those filtered on", async () => {
    const { store } = await withHistory();
    expect(await store.read("item", { columns: ["n"], filters: { id: "a" } }).toArray()).toEqual([{ n: 2 }]);
    await expectRefusal(store.read("item", { columns: ["idd"] }).toArray(), "UNKNOWN_COLUMN", 'Did you mean "id"');
  });

  test("shows the store as of a commit or a time, also after a merge", async () => {
    const { store, read, commit } = await withHistory();
    await sleep(5);
    const time = new Date();
    await sleep(5);
    await store.write("item", rows("a3"));
    await store.optimize();
    expect(await read({ asOf: commit })).toEqual(["a1", "b1"]);
    expect(await read({ asOf: time })).toEqual(["a2", "b1"]);
    await expectRefusal(read({ asOf: 0 }), "FEATURE_NOT_FOUND", "by then");
    await expectRefusal(read({ asOf: 1000 }), "INVALID_ARGUMENT", "1000");
  });
});

describe("delete", () => {
  test("needs filters, and takes [] for every row", async () => {
    const { store, read } = await withHistory();
    await expectRefusal(store.delete("item", {}), "INVALID_ARGUMENT", "pass []");
    await expectRefusal(store.delete("item", { filters: "idd = 'a'" }), "UNKNOWN_COLUMN", 'Did you mean "id"');
    expect((await store.delete("item", { filters: [] })).rows).toBe(2);
    await store.write("item", rows("a3"));
    expect(await read()).toEqual(["a3"]);
  });

  test("matches only the latest row, unless given withSampleHistory", async () => {
    const { store, read } = await withHistory();
    const filters = { id: "a", n: 1 };
    expect((await store.delete("item", { filters })).rows).toBe(0);
    await store.delete("item", { filters, withSampleHistory: true });
    expect(await read({ includeSoftDeleted: true })).toEqual(["a2 deleted", "b1"]);
  });

  test("marks each version's row at its own version, given withFeatureHistory", async () => {
    const { store, read, old } = await withHistory();
    expect((await store.delete("item", { filters: { id: "a" }, withFeatureHistory: true })).rows).toBe(2);
    expect([await read(), await read({ featureVersion: old })]).toEqual([["b1"], ["z0"]]);
  });

  test("tells an old version's samples apart by the IDs that they were written with", async () => {
    const [before, after] = [["id", "n"], ["id"]].map((idColumns, at) =>
      new FeatureGraph().add(new FeatureSpec({ key: "item", idColumns, fields: [{ codeVersion: `${at}` }] })),
    );
    const store = await testStore();
    await before.use(() => store.write("item", rows("a1", "a2", "b1", "b2")));
    await after.use(async () => {
      await store.write("item", rows("a3", "b3"));
      expect((await store.delete("item", { filters: { id: "a" }, withFeatureHistory: true })).rows).toBe(3);
      await store.vacuum({ olderThanMs: 0 });
      const old = store.read("item", { featureVersion: before.featureVersion("item") });
      await store.write("item", old, { preserveFeatureVersion: true });
      await store.vacuum({ olderThanMs: 0 });
      expect(await names(store.read("item"))).toEqual(["b3"]);
      expect(await names(old)).toEqual(["b1", "b2"]);
    });
    expect(await before.use(() => names(store.read("item")))).toEqual(["b1", "b2"]);
  });

  test("removes rows for good if it is hard, and their past is then refused", async () => {
    const { store, read, commit } = await withHistory();
    for (const [soft, count] of [
      [true, 1],
      [false, 2],
    ] as const)
      expect(await store.delete("item", { filters: { id: "a" }, soft, dryRun: true })).toMatchObject({ rows: count });
    expect((await store.delete("item", { filters: { id: "a" }, soft: false })).rows).toBe(2);
    expect(await read(EVERYTHING)).toEqual(["a0", "b1", "z0"]);
    await expectRefusal(read({ asOf: commit }), "HISTORY_UNAVAILABLE", '"item"');
    await store.delete("item", { filters: "n = 0", soft: false, withFeatureHistory: true });
    expect(await read(EVERYTHING)).toEqual(["b1"]);
  });

  test("never buries a row that is written at the same moment and does not match", async () => {
    const { store, read } = await withHistory();
    await Promise.all([store.delete("item", { filters: "n = 2" }), store.write("item", rows("a3"))]);
    expect(await read()).toEqual(["a3", "b1"]);
  });

  test("a dropped feature can start again with other types", async () => {
    const { store, read } = await withHistory();
    await store.dropFeatureMetadata("item");
    expect(await store.hasFeature("item")).toBe(false);
    await store.write("item", [versioned({ id: 1, n: "x" })]);
    expect(await read(EVERYTHING)).toEqual(["1x"]);
    await expectRefusal(store.dropFeatureMetadata("itme"), "UNKNOWN_FEATURE", 'Did you mean "item"');
  });
});

describe("vacuum", () => {
  test("removes nothing on a dry run, nor what is too young or not chosen", async () => {
    const { store, read, old } = await withHistory();
    const before = await read(EVERYTHING);
    expect((await store.vacuum({ olderThanMs: 0, oldFeatureVersions: true, dryRun: true })).removed).toEqual([
      { feature: "item", featureVersion: old, reason: "old_feature_version", rows: 2 },
      { feature: "item", featureVersion: store.graph.featureVersion("item"), reason: "superseded", rows: 1 },
    ]);
    expect((await store.vacuum({ olderThanMs: 3_600_000, oldFeatureVersions: true })).rows).toBe(0);
    expect((await store.vacuum({ olderThanMs: 0, features: [] })).rows).toBe(0);
    await expectRefusal(store.vacuum({}), "INVALID_ARGUMENT", "olderThanMs");
    expect(await read(EVERYTHING)).toEqual(before);
  });

  test("removes old versions and superseded rows separately, and keeps tombstones", async () => {
    const { store, read, commit } = await withHistory();
    await store.delete("item", { filters: { id: "b" } });
    await store.vacuum({ olderThanMs: 0, oldFeatureVersions: true, supersededRows: false });
    expect(await read({ asOf: commit })).toEqual(["a1", "b1"]);
    await store.vacuum({ olderThanMs: 0 });
    expect(await read(EVERYTHING)).toEqual(["a2", "b1 deleted"]);
    await expectRefusal(read({ asOf: commit }), "HISTORY_UNAVAILABLE");
  });
});

describe("a fallback store", () => {
  async function layered() {
    const { store: base, graph } = await storeWith(item, { name: "base" });
    const middle = await testStore({ graph, fallbackStores: [base] });
    const store = await testStore({ graph, fallbackStores: [middle] });
    return { base, store, graph };
  }

  test("answers while this store has no rows at the version, and is never mixed with it", async () => {
    const { base, store, graph } = await layered();
    await store.write("item", rows("z0"));
    bump(graph);
    await base.write("item", rows("a1", "b1"));
    expect(await names(store.read("item"))).toEqual(["a1", "b1"]);
    expect(await names(store.read("item", { allowFallback: false }))).toEqual([]);
    expect((await store.getStoreMetadata("item")).resolvedFrom).toMatchObject({ name: "base", tableName: "item" });
    await store.write("item", rows("a2"));
    expect(await names(store.read("item"))).toEqual(["a2"]);
    await store.delete("item", { filters: [] });
    expect(await names(store.read("item"))).toEqual([]);
  });

  test("is neither deleted from nor compared with", async () => {
    const { base, store } = await layered();
    await base.write("item", rows("a1"));
    await expectRefusal(store.delete("item", { filters: [] }), "ROWS_IN_FALLBACK", '"item"');
    expect([await store.hasFeature("item"), await store.hasFeature("item", { checkFallback: true })]).toEqual([
      false,
      true,
    ]);
    expect(await valuesIn((await store.resolveUpdate("item", { samples: rows("a1") })).new, "id")).toEqual(["a"]);
  });

  test("must be open, and hash alike", async () => {
    const { base, store } = await layered();
    await expectRefusal(
      testStore({ fallbackStores: [base], hashAlgorithm: "md5" }),
      "HASH_SETTINGS_MISMATCH",
      "md5",
      "xxhash64",
    );
    await base.close();
    await expectRefusal(store.read("item").toArray(), "CLOSED");
  });
});

describe("a store", () => {
  const changes = (store) => [
    () => store.write("item", rows("b1")),
    () => store.writeMulti({}),
    () => store.delete("item", { filters: [] }),
    () => store.dropFeatureMetadata("item"),
    () => store.vacuum({ olderThanMs: 0 }),
    () => store.optimize(),
  ];

  test("opened for reading follows a writer, and changes nothing", async () => {
    const path = temporaryFolder();
    const { store, graph } = await storeWith(item, { path });
    const reader = await testStore({ graph, path, mode: "r" });
    await store.write("item", rows("a1"));
    for (const change of changes(reader)) await expectRefusal(change, "READ_ONLY");
    expect(await names(reader.read("item"))).toEqual(["a1"]);
  });

  test("finishes running calls when it is closed, and refuses later ones", async () => {
    const { store } = await storeWith(item);
    const frame = store.read("item");
    const [written] = await Promise.all([store.write("item", rows("a1")), store.close()]);
    expect(written.rows).toBe(1);
    const reads = [
      () => frame.count(),
      () => store.hasFeature("item"),
      () => store.resolveUpdate("item", { samples: [] }),
    ];
    for (const call of [...changes(store), ...reads]) await expectRefusal(call, "CLOSED");
  });

  test("keeps its hash settings, and refuses others", async () => {
    const path = temporaryFolder();
    await testStore({ path, hashAlgorithm: "md5" });
    expect((await testStore({ path })).hashAlgorithm).toBe("md5");
    const graph = new FeatureGraph({ hashTruncationLength: 8 });
    await expectRefusal(openStore({ type: "native", path, hashAlgorithm: "sha256" }), "HASH_SETTINGS_MISMATCH", "md5");
    await expectRefusal(openStore({ type: "native", path, graph }), "HASH_SETTINGS_MISMATCH", "16");
  });
});
