import { fork } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type MetadataStore, sql } from "metaxy-ts";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { expectRefusal, temporaryFolder } from "../support/stores.js";
import { Clip, clip, clipStore, counted, expectAnswer, expectTotals, Take, total } from "./clips.js";

const ROWS = [clip(1, "ann", 10), clip(2, "ann", 20), clip(3, "bob", 5)];
const ANSWER = [total("ann", 2, 30), total("bob", 1, 5)];

async function filled(options: Parameters<typeof clipStore>[0] = {}) {
  const store = await clipStore(options);
  await store.write(Clip, ROWS);
  return store;
}

/** A closed store whose one part has a state under cache/. */
async function warmFolder() {
  const path = temporaryFolder();
  const store = await filled({ path });
  await expectTotals(store, ANSWER);
  await store.close();
  return path;
}

const cacheFiles = (path: string) => readdirSync(join(path, "cache")).map((name) => join(path, "cache", name));
const scaled = (store: MetadataStore, factor: number) =>
  store.aggregate(Clip, { metrics: { sum: sql`sum(words * ${factor})` } });

async function held(store: MetadataStore, table = "aggregation_cache") {
  const rows = await store.sql<{ memory_bytes: number; disk_bytes: number }>(`FROM system.${table}`).toArray();
  const sum = (name) => rows.reduce((all, row) => all + row[name], 0);
  return { entries: rows.length, memory: sum("memory_bytes"), disk: sum("disk_bytes") };
}

describe("the two tiers", () => {
  test("a reopened store starts warm, also for reading, which leaves cache/ as it is", async () => {
    const path = await warmFolder();
    const files = cacheFiles(path);
    const store = await clipStore({ path, mode: "r" });
    await expectTotals(store, ANSWER, { hits: 1, partsRead: 0 });
    await scaled(store, 2).toArray();
    await expectAnswer(store, scaled(store, 2), [{ sum: 70 }], { hits: 1 });
    await store.dropCaches();
    await store.close();
    expect(cacheFiles(path)).toEqual(files);
  });

  const flipped = (bytes: Buffer) => bytes.map((byte, at) => (at === bytes.length >> 1 ? byte ^ 1 : byte));
  const damages = { truncated: (bytes: Buffer) => bytes.subarray(0, bytes.length >> 1), emptied: () => "", flipped };
  test.each([".json", ".parquet"].flatMap((file) => Object.keys(damages).map((damage) => [damage, file])))(
    "a damaged file (%s %s) is a miss, and is replaced",
    async (damage, extension) => {
      const path = await warmFolder();
      const [file] = cacheFiles(path).filter((name) => name.endsWith(extension));
      writeFileSync(file, damages[damage](readFileSync(file)));
      const store = await clipStore({ path, cacheMemoryBytes: 0 });
      await expectTotals(store, ANSWER, { hits: 0, misses: 1, failures: 1 });
      await expectTotals(store, ANSWER, { hits: 1, failures: 0 });
    },
  );

  test("a cache/ that cannot be written costs no answer, and is counted", async () => {
    const path = await warmFolder();
    rmSync(join(path, "cache"), { recursive: true });
    writeFileSync(join(path, "cache"), "not a folder");
    const store = await clipStore({ path, cacheMemoryBytes: 0 });
    await expectTotals(store, ANSWER, { misses: 1, failures: 1 });
  });

  test("memory keeps the most recently used states within its limit", async () => {
    const probe = await filled();
    await scaled(probe, 1).toArray();
    const limit = 2.5 * (await held(probe)).memory;
    const store = await filled({ cacheMemoryBytes: limit, cacheDiskBytes: 0 });
    for (const [factor, hits] of [
      [1, 0],
      [2, 0],
      [1, 1],
      [3, 0],
      [1, 1],
      [2, 0],
    ]) {
      await expectAnswer(store, scaled(store, factor), [{ sum: 35 * factor }], { hits });
    }
    expect(await held(store)).toEqual({ entries: 2, memory: 0.8 * limit, disk: 0 });
    // Listing finishes the delayed writes, which must not count as uses.
    await scaled(store, 4).toArray();
    await scaled(store, 2).toArray();
    await held(store);
    await scaled(store, 5).toArray();
    await expectAnswer(store, scaled(store, 2), [{ sum: 70 }], { hits: 1 });
  });

  test("long values and bookkeeping count against the memory limit", async () => {
    const store = await filled({ cacheMemoryBytes: 1e6, cacheDiskBytes: 0 });
    await store.aggregate(Clip, { metrics: { long: "max(repeat(speaker, 500000))" } }).toArray();
    expect((await held(store)).entries).toBe(0);
    const tiny = await filled({ cacheMemoryBytes: 3000, cacheDiskBytes: 0 });
    for (const words of [100, 200, 300, 400])
      await tiny.aggregate(Clip, { metrics: { n: "count(*)" }, filters: { words } }).toArray();
    expect((await held(tiny)).entries).toBe(2);
  });

  test("cache/ stays within its limit, and keeps the newest states", async () => {
    const path = temporaryFolder();
    const cacheDiskBytes = 40_000;
    const store = await filled({ path, cacheDiskBytes, cacheMemoryBytes: 0 });
    for (let factor = 1; factor <= 12; factor++) {
      await scaled(store, factor).toArray();
      const blocks = cacheFiles(path).map((file) => Math.ceil(statSync(file).size / 4096));
      expect(4096 * blocks.reduce((sum, count) => sum + count)).toBeLessThanOrEqual(cacheDiskBytes);
    }
    await expectAnswer(store, scaled(store, 12), [{ sum: 420 }], { hits: 1 });
    await expectAnswer(store, scaled(store, 1), [{ sum: 35 }], { hits: 0 });
    expect(readdirSync(join(path, "staging"))).toEqual([]);
  });

  test("two processes that fill the cache at once give right answers, and leave it usable", async () => {
    const path = temporaryFolder();
    await (await filled({ path })).close();
    const script = fileURLToPath(new URL("filler.ts", import.meta.url));
    const speakers = ["cy", "di"];
    const children = speakers.map((speaker, at) =>
      fork(script, [path, speaker, String(at + 1)], { execArgv: ["--import", "tsx"] }),
    );
    onTestFinished(() => {
      for (const child of children) child.kill();
    });
    const replies = () => Promise.all(children.map(async (child) => (await once(child, "message"))[0]));
    await replies();
    for (const child of children) child.send("go");
    for (const [at, answers] of (await replies()).entries()) {
      expect(answers).toHaveLength(5);
      for (const [step, rows] of answers.entries()) {
        expect(rows).toContainEqual(total(speakers[at], 1, step + 1));
        expect(rows.map(({ n }) => n)).toEqual([1, 1, 1]);
      }
    }
    const store = await clipStore({ path });
    const found = await counted(
      store,
      store.aggregate(Clip, { groupBy: ["speaker"], metrics: { n: "count(*)", words: "sum(words)" } }),
    );
    expect(found).toMatchObject({ rows: [total("bob", 1, 5), total("cy", 1, 5), total("di", 1, 5)], failures: 0 });
    expect(found.hits).toBeGreaterThan(0);
  });

  test("dropCaches empties the caches that it is asked to", async () => {
    const path = temporaryFolder();
    const store = await filled({ path, queryCache: { minRuns: 1 } });
    await expectTotals(store, ANSWER);
    await store.dropCaches({ kinds: ["query"] });
    await expectTotals(store, ANSWER, { resultHits: 0, hits: 1 });
    await store.dropCaches();
    expect(cacheFiles(path)).toEqual([]);
    await expectTotals(store, ANSWER, { resultHits: 0, hits: 0 });
  });

  test("a hard delete leaves nothing of its rows in the caches", async () => {
    const path = temporaryFolder();
    const store = await filled({ path, queryCache: { minRuns: 1 } });
    await expectTotals(store, ANSWER);
    await store.delete(Clip, { filters: { speaker: "bob" }, soft: false });
    await store.close();
    expect(existsSync(join(path, "cache")) && cacheFiles(path)).toEqual([]);
  });
});

describe("the query cache", () => {
  const QUERY = "SELECT id FROM audio__clip ORDER BY words DESC";
  async function hitsOf(store: MetadataStore, runs: number, query = QUERY, settings = {}) {
    const hits: number[] = [];
    for (let run = 0; run < runs; run++) hits.push((await counted(store, store.sql(query, settings))).resultHits);
    return hits;
  }

  test("a result is kept from its second run, for any spelling, until its table changes", async () => {
    const store = await filled({ queryCache: true });
    expect(await hitsOf(store, 3)).toEqual([0, 0, 1]);
    await store.write(Take, ROWS);
    const respelt = store.sql("select id\n  from audio__clip /* again */ order by words desc;");
    expect(await counted(store, respelt)).toMatchObject({ resultHits: 1, partsRead: 0 });
    expect(await respelt.toArray()).toEqual([{ id: 2 }, { id: 1 }, { id: 3 }]);
    await store.delete(Clip, { filters: { id: 1 } });
    expect(await respelt.toArray()).toEqual([{ id: 2 }, { id: 3 }]);
    expect(await hitsOf(store, 2)).toEqual([0, 1]);
    expect((await held(store, "query_cache")).entries).toBe(1);
  });

  test("a result outlives the process, in its order, but not another one's write", async () => {
    const path = temporaryFolder();
    const first = await filled({ path, queryCache: { minRuns: 1 } });
    await first.sql(QUERY).limit(1).toArray();
    await first.close();
    const [store, writer] = [await clipStore({ path, queryCache: true }), await clipStore({ path })];
    expect(await hitsOf(store, 1)).toEqual([1]);
    expect(await store.sql(QUERY).toArray()).toEqual([{ id: 2 }, { id: 1 }, { id: 3 }]);
    await writer.write(Clip, [clip(3, "bob", 50)]);
    expect(await store.sql(QUERY).toArray()).toEqual([{ id: 3 }, { id: 2 }, { id: 1 }]);
  });

  test("values and filters tell results apart", async () => {
    const store = await filled({ queryCache: { minRuns: 1 } });
    for (const id of [1, 2]) {
      expect(await store.sql(sql`SELECT id FROM audio__clip WHERE id = ${id}`).toArray()).toEqual([{ id }]);
      expect(await store.sql("SELECT id FROM audio__clip").filter({ id }).toArray()).toEqual([{ id }]);
      expect(await store.aggregate(Clip, { metrics: { id: "max(id)" }, filters: { id } }).toArray()).toEqual([{ id }]);
    }
  });

  test.each([
    [{ minRuns: 3 }, [0, 0, 0, 1]],
    [{ minRuns: 1, maxResultRows: 3 }, [0, 1]],
    [{ minRuns: 1, maxResultRows: 2 }, [0, 0]],
    [{ minRuns: 1, maxResultBytes: 100 }, [0, 0]],
    [{ minRuns: 1, minDurationMs: 3_600_000 }, [0, 0]],
    [false, [0, 0, 0]],
  ])("with %j the hits are %j", async (queryCache, hits) => {
    expect(await hitsOf(await filled({ queryCache }), hits.length)).toEqual(hits);
  });

  test("a result that is too large is still given whole", async () => {
    const store = await filled({ queryCache: { minRuns: 1, maxResultRows: 1 } });
    expect(await store.sql(QUERY).toArray()).toHaveLength(3);
  });

  test("a result expires", async () => {
    vi.useFakeTimers({ toFake: ["Date"] });
    onTestFinished(() => void vi.useRealTimers());
    const store = await filled({ queryCache: { minRuns: 1, ttlMs: 1000 } });
    expect(await hitsOf(store, 2)).toEqual([0, 1]);
    vi.setSystemTime(Date.now() + 1000);
    expect(await hitsOf(store, 2)).toEqual([0, 1]);
  });

  test("nothing volatile, failed, cancelled, only explained or switched off is kept", async () => {
    const store = await filled({ queryCache: { minRuns: 1 } });
    for (const item of ["random()", "now()", "current_date", "uuid()", "(SELECT count(*) FROM system.query_log)"]) {
      await store.sql(`SELECT ${item} FROM audio__clip`).toArray();
    }
    await store.sql("FROM audio__clip TABLESAMPLE 1").toArray();
    await expectRefusal(store.sql("SELECT speaker::INT FROM audio__clip").toArray(), "QUERY_FAILED");
    const endless = store.sql("SELECT max(hash(id, range)) % 2 FROM audio__clip, range(1000000000000)");
    await endless.explain();
    await expectRefusal(endless.toArray({ signal: AbortSignal.timeout(100) }), "ABORTED");
    for (const cache of [false, { write: false }, { query: false }]) await store.sql(QUERY, { cache }).toArray();
    expect((await held(store, "query_cache")).entries).toBe(0);
    expect(await hitsOf(store, 2, QUERY, { cache: { read: false } })).toEqual([0, 0]);
    expect(await hitsOf(store, 1)).toEqual([1]);
  });
});
