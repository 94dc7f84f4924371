/** `maxSpeed` paces the bytes that a workload is charged, so these tests hold the charge against what a query must read. */
import { createHash } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { FeatureGraph, FeatureSpec, type MetadataStore, openStore, sql } from "metaxy-ts";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { linkedCopyOf, storeAt } from "./support/native-stores.js";
import { temporaryFolder, testStore, versioned } from "./support/stores.js";

const graph = new FeatureGraph()
  .add(new FeatureSpec({ key: "item", idColumns: ["id"] }))
  .add(new FeatureSpec({ key: "tick", idColumns: ["at"] }))
  .add(new FeatureSpec({ key: "bit", idColumns: ["id"] }));
// A column of bytes makes row groups of 4,096 rows, so these are eight.
const ROWS = 8 * 4096;
const SLICE_BYTES = 2 ** 18;
const ITEM_BYTES = 64;
/** What `noise` takes on disk, since it does not compress. */
const NOISE_BYTES = ROWS * ITEM_BYTES;

const item = (id: number) => versioned({ id, odd: id % 2, noise: createHash("sha512").update(`${id}`).digest() });
const items = (from: number, count: number) => Array.from({ length: count }, (_, at) => item(from + at));

const template = mkdtempSync(join(tmpdir(), "metaxy-test-"));
afterAll(() => rmSync(template, { recursive: true }));
beforeAll(async () => {
  await using store = await openStore({ type: "native", path: template, graph, backgroundMerges: false });
  await store.write("item", items(0, ROWS));
  await store.write("item", [item(3), item(ROWS - 3)]);
  await store.delete("item", { filters: "id = 4" });
  const ticks = (rows: { id: number }[]) => rows.map((row) => ({ ...row, at: new Date(row.id) }));
  await store.write("tick", ticks(items(0, ROWS)));
  await store.delete("tick", { filters: "id < 10" });
  for (let from = 0; from < ROWS; from += ROWS / 4) await store.write("bit", items(from, ROWS / 4));
});
const LIVE = ROWS - 1;

const PROFILES = { filtered: { rowFilters: { item: "odd < 2" } }, capped: { maxResultRows: 10 * ROWS } };

/** Runs `work` on a store whose checksums are known, and gives what its reads were charged. */
async function charged<T>(work: (store: MetadataStore) => Promise<T>, profile?: keyof typeof PROFILES) {
  const settings = { graph, sliceBytes: SLICE_BYTES, workloads: { job: {} }, profiles: PROFILES };
  const path = linkedCopyOf(template);
  const [store, observer] = [await storeAt(path, { ...settings, profile }), await storeAt(path, settings)];
  for (const feature of ["item", "bit", "tick"]) await store.read(feature).count();
  const result = await work(store.withWorkload("job"));
  const [queue] = await observer
    .sql<{ bytes: number; requests: number }>(
      `SELECT dequeued_cost AS bytes, dequeued_requests AS requests FROM system.scheduler
       WHERE type = 'fifo' AND workload = 'job' AND resource = 'read'`,
    )
    .toArray();
  return { result, ...queue };
}

type Work = (store: MetadataStore) => Promise<number>;
const lengthOf = async (frame: { toArray(): Promise<unknown[]> }) => (await frame.toArray()).length;
const query =
  (text: Parameters<MetadataStore["sql"]>[0]): Work =>
  (store) =>
    lengthOf(store.sql(text));

describe("what reads a whole column pays for it, slice by slice", () => {
  const large = (store: MetadataStore) => store.read("item").limit(1e9);
  const ends = Array.from({ length: 100 }, (_, at) => (at < 50 ? at + 10 : ROWS - at));
  const CASES: Record<string, [rows: number, Work, (keyof typeof PROFILES)?]> = {
    "a large limit": [LIVE, (store) => lengthOf(large(store))],
    "a large limit, to Arrow": [LIVE, async (store) => (await large(store).toArrow()).numRows],
    "a large limit, to Parquet": [LIVE, (store) => large(store).writeParquet(join(temporaryFolder(), "a.parquet"))],
    "a large limit, written": [
      LIVE,
      async (store) => (await (await testStore({ graph })).write("item", large(store))).rows,
    ],
    "a limit just short of all rows": [LIVE - 1, (store) => lengthOf(store.read("item").limit(LIVE - 1))],
    "a small limit that nothing fills": [0, (store) => lengthOf(store.read("item").filter("noise IS NULL").limit(1))],
    "a condition above a limit": [1, (store) => lengthOf(large(store).filter("id = 1"))],
    "a row filter, to Arrow": [LIVE, async (store) => (await store.read("item").toArrow()).numRows, "filtered"],
    "a row limit, to Arrow": [LIVE, async (store) => (await store.read("item").toArrow()).numRows, "capped"],
    "a long list of far-apart IDs": [100, (store) => lengthOf(store.read("item").filter({ id: ends }))],
    "one wide column of small parts": [ROWS, (store) => lengthOf(store.read("bit").select("noise"))],
    "a small limit of sorted rows": [1, (store) => lengthOf(store.sql("SELECT id FROM item ORDER BY noise").limit(1))],
    "a star": [LIVE, query("FROM item")],
    "a star in a subquery": [1, query("SELECT max(#3) FROM (FROM item)")],
    COLUMNS: [1, query("SELECT max(COLUMNS('^n.ise')) FROM item")],
    "a whole row": [1, query("SELECT max(hash(t) % 2) AS h FROM item t")],
    "columns renamed by position": [1, query("SELECT max(c) FROM item t(a, b, c)")],
    "a volatile condition": [1, query("SELECT noise FROM item WHERE random() < 2 LIMIT 1")],
  };

  test.for(Object.entries(CASES))("%s", async ([, [rows, work, profile]]) => {
    const { result, bytes, requests } = await charged(work, profile);
    expect(result).toBe(rows);
    expect(bytes).toBeGreaterThan(NOISE_BYTES);
    expect(bytes).toBeLessThan(1.5 * NOISE_BYTES);
    expect(requests).toBeGreaterThanOrEqual(4);
  });

  test.for([
    ["a table that is read twice", query("SELECT max(noise) FROM item UNION ALL SELECT min(noise) FROM item")],
    [
      "the run that fills the query cache",
      async (store) => {
        for (const _ of [1, 2]) await store.sql("SELECT id FROM item ORDER BY noise LIMIT 1").toArray();
      },
    ],
  ] as [string, Work][])("%s", async ([, work]) => {
    expect((await charged(work)).bytes).toBeGreaterThan(2 * NOISE_BYTES);
  });
});

describe("what reads little pays little", () => {
  const CASES: Record<string, [rows: number, Work, (keyof typeof PROFILES)?]> = {
    "a small limit": [5, (store) => lengthOf(store.read("item").limit(5))],
    "a small limit, counted": [5, (store) => store.read("item").filter("noise IS NOT NULL").limit(5).count()],
    "a small limit of a large one": [5, (store) => lengthOf(store.read("item").limit(1e9).select("noise").limit(5))],
    "a small limit far into the table": [5, (store) => lengthOf(store.read("item").filter("id > 20000").limit(5))],
    "a small limit under a row filter": [5, (store) => lengthOf(store.read("item").limit(5)), "filtered"],
    "a small limit under a row limit": [5, (store) => lengthOf(store.read("item").limit(5)), "capped"],
    "a small limit of a query": [5, (store) => lengthOf(store.sql("FROM item WHERE odd = 1").limit(5))],
    "a small limit where the ID has no ranges": [5, (store) => lengthOf(store.read("tick").limit(5))],
    "a query's own LIMIT": [5, query(sql`FROM item LIMIT ${5}`)],
    "a query's lookup": [2, query(sql`FROM item WHERE id IN (${7}, 8) AND id >= 7`)],
    "the count of a star": [LIVE, (store) => store.sql("FROM item").count()],
    "ORDER BY ALL": [LIVE, query("SELECT odd FROM item ORDER BY ALL")],
  };

  test.for(Object.entries(CASES))("%s", async ([, [rows, work, profile]]) => {
    const { result, bytes } = await charged(work, profile);
    expect(result).toBe(rows);
    expect(bytes).toBeLessThan(NOISE_BYTES / 5);
  });

  test.for(["item", "tick"])(
    "a limit of %s pays for the row groups that it needs, and gives only live rows",
    async (key) => {
      const { result, bytes } = await charged((store) => store.read(key).filter("odd = 0").limit(3000).toArray());
      const ids = new Set(result.map(({ id }) => id as number));
      expect([ids.size, ids.has(4), [...ids].some((id) => id % 2)]).toEqual([3000, false, false]);
      expect(bytes).toBeGreaterThan(NOISE_BYTES / 4);
      expect(bytes).toBeLessThan(NOISE_BYTES / 2);
    },
  );
});
