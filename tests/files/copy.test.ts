import { BaseFeature, FeatureGraph } from "metaxy-ts";
import { afterEach, expect, test, vi } from "vitest";
import { z } from "zod";
import { duckdbStore } from "../support/duckdb.js";
import { defined, expectRefusal, testStore, valuesIn, versioned } from "../support/stores.js";
import { compute, EVERYTHING, lineages, outstanding, rowsIn, video } from "./graphs.js";

const { graph } = lineages();
const twoStores = async (options = { graph }) => [await testStore(options), await testStore(options)];

afterEach(() => vi.useRealTimers());

test.for([
  ["native", testStore],
  ["DuckDB", duckdbStore],
] as const)("a clock that stands still or goes back changes no order in a %s copy", async ([, open]) => {
  vi.useFakeTimers({ toFake: ["Date"], now: new Date("2026-03-01") });
  const [source, copy] = [await testStore({ graph }), await open({ graph })];
  const steps = [
    () => source.write("video", [video("a", "first")]),
    () => source.delete("video", { filters: [] }),
    () => source.write("video", [video("a", "first")]),
    () => source.write("video", [video("a", "same version")]),
    () => vi.setSystemTime(new Date("2026-02-01")) && source.write("video", [video("a", "earlier clock")]),
  ];
  for (const step of steps) {
    await step();
    expect(await copy.copyMetadata(source)).toEqual({ featuresCopied: 1, rowsCopied: 1 });
    expect(await valuesIn(copy.read("video"), "speaker")).toEqual(await valuesIn(source.read("video"), "speaker"));
  }
  expect((await copy.copyMetadata(source, { withSampleHistory: true })).rowsCopied).toBe(0);
  expect((await source.copyMetadata(copy, { withSampleHistory: true })).rowsCopied).toBe(0);
});

test("features, filters and the current version narrow a copy", async () => {
  const [source, copy] = await twoStores({ graph: undefined });
  await graph.use(async () => {
    await source.write("video", [video("a"), video("b", "bob"), video("c")]);
    await source.write("video", [video("c", "bob")]);
    await compute(source, "title");
  });
  await lineages("2").graph.use(async () => {
    await compute(source, "title", "second");
    await expectRefusal(copy.copyMetadata(source, { globalFilters: "speaker = 'ann'" }), "UNKNOWN_COLUMN", "title");
    expect(await copy.hasFeature("video")).toBe(false);
    const options = { filters: { video: { speaker: "ann" } }, globalFilters: "id <> 'b'", withFeatureHistory: false };
    expect(await copy.copyMetadata(source, options)).toEqual({ featuresCopied: 2, rowsCopied: 3 });
    expect(await valuesIn(copy.read("video"), "id")).toEqual(["a"]);
    expect(await valuesIn(copy.read("title", EVERYTHING), "note")).toEqual(["second", "second"]);
    expect(await copy.copyMetadata(source, { features: ["title", "voice"] })).toEqual({
      featuresCopied: 1,
      rowsCopied: 4,
    });
    expect(await valuesIn(copy.read("title", { withFeatureHistory: true }), "note")).toEqual([
      "second",
      "second",
      "second",
    ]);
  });
});

test("a fallback's rows are not copied", async () => {
  const [fallback, copy] = await twoStores();
  await fallback.write("video", [video("a")]);
  const source = await testStore({ graph, fallbackStores: [fallback] });
  expect(await copy.copyMetadata(source)).toEqual({ featuresCopied: 0, rowsCopied: 0 });
});

test("two copies at once add each row once", async () => {
  const [source, copy] = await twoStores();
  await source.write("video", [video("a"), video("b")]);
  await compute(source, "title");
  await Promise.all([copy.copyMetadata(source), copy.copyMetadata(source)]);
  expect(await rowsIn(copy, "video", EVERYTHING)).toHaveLength(2);
  expect(await outstanding(copy, "title")).toEqual([0, 0, 0]);
});

test("a large table goes over in several commits, and an interrupted copy is completed", async () => {
  const columns = { shard: z.string(), id: z.int(), embedding: z.array(z.number()) };
  const { graph, Item } = defined(() => ({ Item: BaseFeature({ key: "item", idColumns: ["shard", "id"], columns }) }));
  const [source, copy] = await twoStores({ graph });
  const items = Array.from({ length: 23_000 }, (_, id) => versioned({ shard: `s${id % 2}`, id, embedding: [id] }));
  await source.write(Item, items);
  await copy.copyMetadata(source, { globalFilters: "id < 5000" });
  expect((await copy.copyMetadata(source)).rowsCopied).toBe(18_000);
  expect((await copy.write(Item, [])).commit).toBeGreaterThanOrEqual(4);
  const totals = "SELECT count(*) AS n, sum(embedding[1]) AS total FROM item";
  expect(await copy.sql(totals).toArray()).toEqual(await source.sql(totals).toArray());
  expect(await copy.read(Item, EVERYTHING).count()).toBe(23_000);
});

test("rows keep the ID columns that they were written with", async () => {
  const withIds = (...idColumns) =>
    defined(() => ({ Item: BaseFeature({ key: "item", idColumns, fields: [idColumns[0]] }) })).graph;
  const [before, after] = [withIds("a"), withIds("b")];
  const [source, copy] = await twoStores({ graph: undefined });
  await before.use(() =>
    source.write(
      "item",
      [1, 2].map((a) => ({ a, metaxy_provenance_by_field: { a: "1" } })),
    ),
  );
  await after.use(() => source.write("item", [{ b: 1, metaxy_provenance_by_field: { b: "1" } }]));
  expect((await after.use(() => copy.copyMetadata(source))).rowsCopied).toBe(3);
  expect(await before.use(() => valuesIn(copy.read("item"), "a"))).toEqual([1, 2]);
});

test("an old version that arrives later leaves the IDs of the current one alone", async () => {
  const withIds = (...idColumns) =>
    defined(() => BaseFeature({ key: "item", idColumns, fields: [{ codeVersion: idColumns.join() }] })).graph;
  const [source, copy] = await twoStores({ graph: undefined });
  vi.useFakeTimers({ toFake: ["Date"], now: new Date("2026-03-01") });
  await withIds("a").use(() => source.write("item", [versioned({ a: 1 })]));
  vi.setSystemTime(new Date("2026-03-02"));
  await withIds("a", "b").use(async () => {
    await copy.write("item", [versioned({ a: 1, b: 1 }), versioned({ a: 1, b: 2 })]);
    await copy.copyMetadata(source);
    const onward = await testStore();
    await onward.copyMetadata(copy);
    expect(await valuesIn(onward.read("item"), "b")).toEqual([1, 2]);
  });
});

test.for([
  ["native", testStore],
  ["DuckDB", duckdbStore],
] as const)(
  "an ID column that was added at the same version reaches a %s copy, with every sample",
  async ([, open]) => {
    const [before, after] = [["a"], ["a", "b"]].map(
      (idColumns) => defined(() => BaseFeature({ key: "item", idColumns })).graph,
    );
    const [source, copy] = [await testStore(), await open({})];
    await before.use(async () => {
      await copy.write("item", [versioned({ a: 0 })]);
      for (const b of [1, 2]) await source.write("item", [versioned({ a: 1, b })]);
    });
    await after.use(async () => {
      await copy.copyMetadata(source);
      expect(await valuesIn(copy.read("item", { filters: { a: 1 } }), "b")).toEqual([1, 2]);
    });
  },
);

test("what cannot be copied is refused", async () => {
  const [source, copy] = await twoStores();
  await source.write("title", [versioned({ id: "a", note: "text" })]);
  await copy.write("title", [versioned({ id: "b", note: 1 })]);
  await expectRefusal(copy.copyMetadata(source), "SCHEMA_MISMATCH", '"note"');
  await expectRefusal(copy.copyMetadata("prod" as never), "INVALID_ARGUMENT", "open store");
  await expectRefusal(copy.copyMetadata(source, { signal: AbortSignal.abort() }), "ABORTED");
  const other = await testStore({ graph: new FeatureGraph(), hashAlgorithm: "md5" });
  await expectRefusal(other.copyMetadata(source), "HASH_SETTINGS_MISMATCH", "md5", "xxhash64");
});
