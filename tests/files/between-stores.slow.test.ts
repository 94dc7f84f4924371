import { BaseFeature, materialize, readFailures } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { clickhouseStore, useClickHouse } from "../clickhouse/servers.js";
import { folderWith } from "../project/support.js";
import { duckdbStore } from "../support/duckdb.js";
import { defined, expectRefusal, testStore, valuesIn, versioned } from "../support/stores.js";
import { compute, EVERYTHING, lineages, outstanding, rowsIn, video } from "./graphs.js";

describe("between native, DuckDB and ClickHouse stores", () => {
  const local = useClickHouse();
  const clickhouse = (options) => clickhouseStore(local, options);
  const OPEN = { native: testStore, duckdb: duckdbStore, clickhouse };

  const HISTORY = { withSampleHistory: true };
  const NOTHING = { featuresCopied: 0, rowsCopied: 0 };
  const [before, after] = [lineages("1", "old").graph, lineages("2", "new").graph];

  /** From a native store on, this takes each of the nine directions once. */
  const ROUTE = "native duckdb duckdb clickhouse clickhouse native clickhouse duckdb native".split(" ");

  /** Pairs of stores along the route. Each `copy` is empty, and is the next pair's `source`. */
  async function* everyDirection(first, options = {}) {
    let source = first;
    for (const [index, kind] of ROUTE.entries()) {
      const copy = await OPEN[kind](options);
      yield { source, copy, direction: `${ROUTE[index - 1] ?? "native"} to ${kind}` };
      source = copy;
    }
  }

  test("history, times, tombstones and done markers arrive in every direction, and copying back adds nothing", {
    timeout: 600_000,
  }, async () => {
    const first = await testStore({ materializationId: "run-1" });
    await before.use(async () => {
      await first.write("video", [video("a"), video("b"), video("gone"), video("silent")]);
      await compute(first, "clip", "old");
    });
    await after.use(async () => {
      await first.write("video", [video("a", "bob", "2"), video("a", "eve", "3"), video("a", "ann", "3")]);
      await first.delete("video", { filters: { id: ["b", "gone"] } });
      await first.write("video", [video("b", "back")]);
      await compute(first, "clip", "new", { silent: 0 });

      const contentsOf = async (store) => ({
        videos: [await rowsIn(store, "video"), await rowsIn(store, "video", EVERYTHING)],
        clips: [await rowsIn(store, "clip", { withFeatureHistory: true }), await rowsIn(store, "clip", EVERYTHING)],
      });
      const expected = await contentsOf(first);
      for await (const { source, copy, direction } of everyDirection(first)) {
        expect(await copy.copyMetadata(source, HISTORY), direction).toEqual({ featuresCopied: 2, rowsCopied: 22 });
        expect(await contentsOf(copy), direction).toEqual(expected);
        expect(await outstanding(copy, "clip"), direction).toEqual([0, 0, 0]);
        expect(await source.copyMetadata(copy, HISTORY), direction).toEqual(NOTHING);
      }
    });
  });

  test("every kind of value arrives as it was, in every direction", async () => {
    const columns = {
      id: z.date(),
      big: z.bigint(),
      bytes: z.instanceof(Uint8Array),
      embedding: z.instanceof(Float32Array),
      shape: z.object({ sizes: z.array(z.number()), label: z.string().nullable() }),
      scores: z.record(z.string(), z.number()),
      json: z.json(),
    };
    const { graph } = defined(() => ({ Item: BaseFeature({ key: "item", idColumns: ["id"], columns }) }));
    const first = await testStore({ graph });
    const row = {
      id: new Date("2026-03-04T05:06:07.089Z"),
      big: 2n ** 62n + 1n,
      bytes: Uint8Array.of(0, 255),
      embedding: Float32Array.of(0.5),
      shape: { sizes: [1.5], label: null },
      scores: { "a'b": 1 },
      json: { any: [1, "two"] },
      undeclared: "é\n",
    };
    await first.write("item", [versioned(row)]);
    for await (const { source, copy, direction } of everyDirection(first, { graph })) {
      await copy.copyMetadata(source);
      expect(await rowsIn(copy, "item"), direction).toMatchObject([row]);
    }
  });

  test.for([
    ["native", "native"],
    ["native", "duckdb"],
    ["duckdb", "native"],
    ["native", "clickhouse"],
    ["clickhouse", "native"],
  ])("later changes follow from %s to %s, and no older row displaces a newer one", async ([from, to]) => {
    const [source, copy] = [await OPEN[from]({ graph: after }), await OPEN[to]({ graph: after })];
    const speakers = () => valuesIn(copy.read("video"), "speaker");
    await source.write("video", [video("a", "a1"), video("b", "b1"), video("c", "c1")]);
    await source.write("video", [video("a", "a2")]);
    expect((await copy.copyMetadata(source)).rowsCopied).toBe(3);
    await source.delete("video", { filters: { id: "b" } });
    await source.write("video", [video("c", "c2")]);
    expect((await copy.copyMetadata(source, { globalFilters: { id: "b" } })).rowsCopied).toBe(1);
    await copy.write("video", [video("c", "own")]);
    expect(await speakers()).toEqual(["a2", "own"]);

    expect((await copy.copyMetadata(source, HISTORY)).rowsCopied).toBe(2);
    expect(await speakers()).toEqual(["a2", "own"]);
    expect(new Set(await valuesIn(copy.read("video", EVERYTHING), "speaker"))).toEqual(
      new Set(["a1", "a2", "b1", "c1", "c2", "own"]),
    );
    expect(await copy.copyMetadata(source, HISTORY)).toEqual(NOTHING);
  });

  test("a table of several ranges goes through every kind of store, and comes back the same", async () => {
    const columns = { shard: z.string(), id: z.int(), embedding: z.array(z.number()) };
    const { graph, Item } = defined(() => ({
      Item: BaseFeature({ key: "item", idColumns: ["shard", "id"], columns }),
    }));
    const stores = await Promise.all([testStore, clickhouse, duckdbStore, testStore].map((open) => open({ graph })));
    // JavaScript orders these otherwise than the databases do.
    const shards = ["Z", "é", "\uFFFD", "😀"];
    const items = Array.from({ length: 12_000 }, (_, id) => versioned({ shard: shards[id % 4], id, embedding: [id] }));
    await stores[0].write(Item, items);
    await stores[0].delete(Item, { filters: "id % 100 = 0" });
    for (const [index, store] of stores.slice(1).entries())
      expect((await store.copyMetadata(stores[index], { withSampleHistory: true })).rowsCopied).toBe(12_120);

    const totals = "SELECT count(*) AS n, sum(embedding[1]) AS total FROM item";
    expect(await stores[3].sql(totals).toArray()).toEqual([{ n: 11_880, total: 71_280_000 }]);
    expect((await stores[0].copyMetadata(stores[3], { withSampleHistory: true })).rowsCopied).toBe(0);
  });

  test("the failures that materialize recorded come along", async () => {
    const { graph } = lineages();
    const [source, server, copy] = await Promise.all([testStore, clickhouse, testStore].map((open) => open({ graph })));
    await source.write("video", [video("a")]);
    await materialize(source, "title", () => Promise.reject(new Error("no speech")), { retries: 0 });
    await server.copyMetadata(source);
    await copy.copyMetadata(server);
    expect(await readFailures(copy, "title").toArray()).toMatchObject([{ id: "a", metaxy_error: "no speech" }]);
  });

  test("a native store of metaxy.toml falls back to a ClickHouse one", async () => {
    const folder = folderWith({
      "metaxy.toml": `
      [stores.dev]
      type = "native"
      config = { path = "dev", fallback_stores = ["prod"] }
      [stores.prod]
      type = "clickhouse"
      config = { connection_string = "${await local.createDatabase()}" }`,
    });
    const { graph: _, ...features } = lineages();
    const project = await folder.init({}, Object.values(features));
    await using prod = await project.openStore("prod");
    await prod.write("video", [video("a"), video("b"), video("c", "bob")]);
    await using dev = await project.openStore("dev");
    for (const feature of ["title", "clip", "voice"]) {
      await compute(dev, feature);
      expect(await outstanding(dev, feature)).toEqual([0, 0, 0]);
      expect(await prod.hasFeature(feature)).toBe(false);
    }

    await prod.write("video", [video("a", "ann", "2"), video("d", "eve")]);
    await prod.delete("video", { filters: { id: "c" } });
    expect(await valuesIn(dev.read("video"), "id")).toEqual(["a", "b", "d"]);
    expect(await outstanding(dev, "title")).toEqual([1, 1, 1]);
    expect(await outstanding(dev, "clip")).toEqual([1, 1, 1]);
    expect(await outstanding(dev, "voice")).toEqual([1, 2, 1]);
    await expectRefusal(dev.delete("video", { filters: [] }), "ROWS_IN_FALLBACK");
    expect(await prod.read("video", EVERYTHING).count()).toBe(6);
  });
});
