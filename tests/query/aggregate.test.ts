import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { BaseFeature, sql } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { defined, expectRefusal, inOrder, storeWith, temporaryFolder, versioned } from "../support/stores.js";
import { Clip, clip, clipStore, counted, expectAnswer, expectTotals, Take, TOTALS, total } from "./clips.js";

const FIRST = [clip(1, "ann", 10), clip(2, "ann", 20), clip(3, "bob", 5), clip(4, null, 7)];
const FIRST_TOTALS = [total("ann", 2, 30), total("bob", 1, 5), total(null, 1, 7)];

async function warmStore(options: Parameters<typeof clipStore>[0] = {}) {
  const store = await clipStore(options);
  await store.write(Clip, FIRST);
  await expectTotals(store, FIRST_TOTALS, { hits: 0, misses: 1, partsRead: 1 });
  return store;
}

describe("states", () => {
  test("only the parts without a state are read, and those get one", async () => {
    const store = await warmStore();
    await expectTotals(store, FIRST_TOTALS, { hits: 1, misses: 0, partsRead: 0 });
    await store.write(Clip, [clip(5, "bob", 1), clip(6, null, null)]);
    const totals = [total("ann", 2, 30), total("bob", 2, 6), total(null, 2, 7)];
    await expectTotals(store, totals, { hits: 1, misses: 1, partsRead: 1 });
    await expectTotals(store, totals, { hits: 2, misses: 0, partsRead: 0 });
  });

  test("reading and writing the cache are switched off separately", async () => {
    const store = await clipStore();
    await store.write(Clip, FIRST);
    const run = (cache, counts) =>
      expectAnswer(store, store.aggregate(Clip, { ...TOTALS, cache }), FIRST_TOTALS, counts);
    await run(false, { hits: 0, misses: 0, partsRead: 1 });
    await run({ write: false }, { hits: 0, misses: 1, partsRead: 1 });
    await run({ read: false }, { hits: 0, misses: 1, partsRead: 1 });
    await run({ write: false }, { hits: 1, partsRead: 0 });
    await run({ read: false }, { hits: 0, partsRead: 1 });
    await run({ aggregation: false }, { hits: 0, misses: 0, partsRead: 1 });
    await run(false, { hits: 0, partsRead: 1 });
  });

  test("another filter, or keys and metrics in another order, never get the wrong state", async () => {
    const store = await warmStore();
    const filtered = (filters) => store.aggregate(Clip, { ...TOTALS, filters });
    await expectAnswer(store, filtered("words > 7"), [total("ann", 2, 30)], { hits: 0 });
    await expectAnswer(store, filtered(sql`words > ${10}`), [total("ann", 1, 20)], { hits: 0 });
    await expectAnswer(store, filtered({ speaker: null }), [total(null, 1, 7)], { hits: 0 });

    const of = (groupBy, metrics) => store.aggregate(Clip, { groupBy, metrics, filters: { id: 2 } });
    const row = { id: 2, words: 20, low: 2, high: 20 };
    await expectAnswer(store, of(["id", "words"], { low: "min(id)", high: "max(words)" }), [row]);
    await expectAnswer(store, of(["words", "id"], { low: "min(id)", high: "max(words)" }), [row]);
    await expectAnswer(store, of(["id", "words"], { high: "max(words)", low: "min(id)" }), [row]);
    await expectAnswer(store, of(["id", "words"], { high: "min(id)", low: "max(words)" }), [
      { ...row, high: 2, low: 20 },
    ]);
    for (const factor of [2, 3]) {
      await expectAnswer(store, of([], { scaled: sql`sum(words * ${factor})` }), [{ scaled: 20 * factor }]);
    }
  });

  test("two tables with equal rows and commits have states of their own", async () => {
    const store = await clipStore();
    await store.writeMulti({ "audio/clip": FIRST, "audio/take": FIRST });
    await expectTotals(store, FIRST_TOTALS);
    await store.delete(Take, { filters: { speaker: "ann" } });
    await expectAnswer(store, store.aggregate(Take, TOTALS), FIRST_TOTALS.slice(1), { hits: 0 });
    await expectTotals(store, FIRST_TOTALS, { hits: 1 });
  });

  test("two stores with equal part names and commit numbers share no corrected state or result", async () => {
    const [path, copy] = [temporaryFolder(), temporaryFolder()];
    const queryCache = { minRuns: 1 };
    const store = await warmStore({ path, queryCache });
    await store.backup(copy);
    await store.write(Clip, [clip(1, "ann", 100)]);
    await expectTotals(store, [total("ann", 2, 120), ...FIRST_TOTALS.slice(1)]);
    await store.close();

    cpSync(join(path, "cache"), join(copy, "cache"), { recursive: true });
    const other = await clipStore({ path: copy, queryCache });
    await other.write(Clip, [clip(3, "bob", 6)]);
    await expectTotals(other, [total("ann", 2, 30), total("bob", 1, 6), total(null, 1, 7)], {
      hits: 1,
      corrections: 1,
    });
  });

  test("a table that was dropped and written again starts cold", async () => {
    const store = await warmStore();
    await store.dropFeatureMetadata(Clip);
    await expectRefusal(store.aggregate(Clip, TOTALS).toArray(), "FEATURE_NOT_FOUND");
    await store.write(Clip, [clip(1, "cy", 1)]);
    await expectTotals(store, [total("cy", 1, 1)], { hits: 0, misses: 1 });
  });

  test("a new column keeps the states, and a widened one does not", async () => {
    const { store, Item } = await storeWith(() => ({ Item: BaseFeature({ key: "item", idColumns: ["id"] }) }));
    const sum = store.aggregate(Item, { metrics: { sum: "sum(x)" } });
    await store.write(Item, [versioned({ id: 1, x: 1 })]);
    await sum.toArray();
    await store.write(Item, [versioned({ id: 2, x: 2, note: "new" })]);
    await expectAnswer(store, sum, [{ sum: 3 }], { hits: 1 });
    await store.write(Item, [versioned({ id: 3, x: 0.5 })]);
    await expectAnswer(store, sum, [{ sum: 3.5 }], { hits: 0 });
  });

  test("rows written under other ID columns are aggregated without states", async () => {
    const path = temporaryFolder();
    const open = (idColumns) => {
      const { graph } = defined(() => ({ Item: BaseFeature({ key: "item", idColumns }) }));
      return clipStore({ path, graph });
    };
    const rows = [versioned({ a: 1, b: 1 }), versioned({ a: 1, b: 2 })];
    const [fine, coarse] = [await open(["a", "b"]), await open(["a"])];
    await fine.write("item", rows);
    expect(await fine.aggregate("item", { metrics: { n: "count(*)" } }).toArray()).toEqual([{ n: 2 }]);
    const frame = coarse.aggregate("item", { metrics: { n: "count(*)" } });
    expect(await frame.toArray()).toEqual([{ n: 1 }]);
    expect((await frame.explain()).cache).toContain("other ID columns");
  });
});

describe("rows that later commits hide", () => {
  test("updates and soft deletes correct a state once, and small merges leave it alone", async () => {
    const store = await clipStore({ partsToDelayWrite: 4 });
    const many = Array.from({ length: 20_000 }, (_, id) => clip(id, id % 2 ? "ann" : "bob", 1, id / 7));
    await store.write(Clip, many);
    await expectTotals(store, [total("ann", 10_000, 10_000), total("bob", 10_000, 10_000)]);
    const large = "SELECT name FROM system.parts WHERE rows >= 20000";
    const before = await store.sql(large).toArray();

    await store.write(Clip, [clip(1, "ann", 5)]);
    await store.write(Clip, [clip(1, "bob", 9)]);
    await store.delete(Clip, { filters: { id: 2 } });
    const totals = [total("ann", 9999, 9999), total("bob", 10_000, 10_008)];
    await expectTotals(store, totals, { hits: 1, misses: 3, corrections: 1 });
    await expectTotals(store, totals, { hits: 4, corrections: 0, partsRead: 0 });

    await store.write(Clip, [clip(20_001, "cy", 1)]);
    expect(await store.sql("FROM system.merges").count()).toBe(1);
    expect(await store.sql(large).toArray()).toEqual(before);
    const { rows, misses, partsRead, corrections } = await counted(store, store.aggregate(Clip, TOTALS));
    expect(rows).toEqual(inOrder([...totals, total("cy", 1, 1)]));
    expect({ misses, partsRead, corrections }).toEqual({ misses: 2, partsRead: 2, corrections: 0 });
  });

  test("a row that is replaced again after a correction is not taken out twice", async () => {
    const store = await warmStore();
    for (const words of [11, 12, 13]) {
      await store.write(Clip, [clip(1, "ann", words)]);
      await expectTotals(store, [total("ann", 2, 20 + words), ...FIRST_TOTALS.slice(1)], { misses: 1 });
    }
  });

  test.each(["update", "soft", "hard"])("a group's minimum and a group's last row can go: %s", async (how) => {
    const store = await warmStore();
    const metrics = { low: "min(words)", first: "arg_min(id, words)", kinds: "count(DISTINCT words)" };
    const extremes = store.aggregate(Clip, { groupBy: ["speaker"], metrics, filters: "words < 100" });
    const totals = store.aggregate(Clip, { ...TOTALS, filters: "words < 100" });
    await Promise.all([extremes.toArray(), totals.toArray()]);
    if (how === "update") await store.write(Clip, [clip(1, "ann", 100), clip(3, "bob", 100), clip(4, null, 100)]);
    else await store.delete(Clip, { filters: { id: [1, 3, 4] }, soft: how === "soft" });
    const hits = how === "hard" ? 0 : 1;
    await expectAnswer(store, extremes, [{ speaker: "ann", low: 20, first: 2, kinds: 1 }], { hits });
    await expectAnswer(store, totals, [total("ann", 1, 20)], { hits });
  });

  test("a hard delete of a newer row brings the older one back, from the state that was kept", async () => {
    const store = await warmStore();
    await store.write(Clip, [clip(1, "ann", 100), clip(2, "ann", 21)]);
    await expectTotals(store, [total("ann", 2, 121), ...FIRST_TOTALS.slice(1)]);
    await store.delete(Clip, { filters: { words: 100 }, soft: false });
    await expectTotals(store, [total("ann", 2, 31), ...FIRST_TOTALS.slice(1)], { hits: 1, misses: 1 });
  });

  test("floats are never subtracted, and a sum of nulls is null again", async () => {
    const store = await clipStore();
    const secs = store.aggregate(Clip, { metrics: { secs: "sum(secs)" } });
    const words = store.aggregate(Clip, { metrics: { words: "sum(words)", n: "count(*)" } });
    await store.write(Clip, [clip(1, "ann", 5, 1e17), clip(2, "ann", null, 1)]);
    await Promise.all([secs.toArray(), words.toArray()]);
    await store.delete(Clip, { filters: { id: 1 } });
    await expectAnswer(store, secs, [{ secs: 1 }], { corrections: 1 });
    await expectAnswer(store, words, [{ words: null, n: 1 }], { corrections: 1 });
    await store.delete(Clip, { filters: [] });
    await expectAnswer(store, secs, [{ secs: null }]);
    await expectAnswer(store, words, [{ words: null, n: 0 }]);
  });

  test("a merge of everything changes no answer", async () => {
    const store = await warmStore();
    const { commit } = await store.write(Clip, [clip(3, "ann", 1)]);
    await store.delete(Clip, { filters: { id: 4 } });
    await expectTotals(store, [total("ann", 3, 31)]);
    await store.optimize();
    await expectTotals(store, [total("ann", 3, 31)], { hits: 0, misses: 1 });
    await expectAnswer(store, store.aggregate(Clip, { ...TOTALS, asOf: commit }), [
      total("ann", 3, 31),
      total(null, 1, 7),
    ]);
  });
});

describe("values", () => {
  test("sums beyond 2^53, days and special floats come back from disk exactly", async () => {
    const path = temporaryFolder();
    const { graph, Event } = defined(() => ({
      Event: BaseFeature({
        key: "event",
        idColumns: ["id"],
        columns: { id: z.int(), big: z.bigint(), seen: z.date() },
      }),
    }));
    const big = 2n ** 60n + 1n;
    const event = (id: number, hour: number) => versioned({ id, big, seen: new Date(hour * 3_600_000) });
    const query = { groupBy: [{ day: "seen::DATE" }], metrics: { sum: "sum(big)", top: "max(big / 0)" } };
    const days = [
      { day: new Date(0), sum: 2n * big, top: Number.POSITIVE_INFINITY },
      { day: new Date(86_400_000), sum: big, top: Number.POSITIVE_INFINITY },
    ];
    const first = await clipStore({ path, graph });
    await first.write(Event, [event(1, 0), event(2, 23), event(3, 24)]);
    await expectAnswer(first, first.aggregate(Event, query), days, { misses: 1 });
    await first.close();
    const second = await clipStore({ path, graph });
    await expectAnswer(second, second.aggregate(Event, query), days, { hits: 1, partsRead: 0 });
  });

  test.each([true, false])(
    "ties go to the least value in arg_min and the greatest in arg_max (cache: %s)",
    async (cache) => {
      const store = await clipStore();
      await store.write(Clip, [clip(1, "bob", 1), clip(2, null, 0), clip(3, "zed", null)]);
      await store.write(Clip, [clip(4, "ann", 1), clip(5, "cy", 1), clip(6, "bea", 1)]);
      const metrics = { low: "arg_min(speaker, words)", high: "arg_max(speaker, words)" };
      expect(await store.aggregate(Clip, { metrics, cache }).toArray()).toEqual([{ low: "ann", high: "cy" }]);
    },
  );

  test("the variance of large, close values survives merging", async () => {
    const store = await clipStore();
    for (const id of [0, 2])
      await store.write(Clip, [clip(id, "a", 0, 1e12 + id), clip(id + 1, "a", 0, 1e12 + id + 1)]);
    await expectAnswer(store, store.aggregate(Clip, { metrics: { v: "var_pop(secs)" } }), [{ v: 1.25 }], { misses: 2 });
  });

  test("a metric without a mergeable state is computed from the rows, and explain says so", async () => {
    const store = await warmStore();
    const frame = store.aggregate(Clip, { metrics: { middle: "median(words)" } });
    expect(await frame.toArray()).toEqual([{ middle: 8.5 }]);
    expect((await frame.explain()).cache).toContain("median() has no mergeable state");
  });

  test("the result is a frame like any other", async () => {
    const store = await warmStore();
    const frame = store.aggregate(Clip, TOTALS).filter("n = 1");
    expect(await frame.count()).toBe(2);
    expect(await frame.filter({ speaker: "bob" }).select("words").toArray()).toEqual([{ words: 5 }]);
  });

  test("a feature that lives in a fallback store is aggregated with that store's states", async () => {
    const fallback = await warmStore();
    const store = await clipStore({ fallbackStores: [fallback] });
    await expectTotals(store, FIRST_TOTALS, { hits: 1 });
    await expectRefusal(store.aggregate(Clip, { ...TOTALS, allowFallback: false }).toArray(), "FEATURE_NOT_FOUND");
    await store.write(Take, [clip(1, "cy", 1)]);
    const joined = store.sql("SELECT c.words + t.words AS sum FROM audio__clip c JOIN audio__take t USING (id)");
    expect(await joined.toArray()).toEqual([{ sum: 11 }]);
  });

  test("a warm answer needs no part, and a cold one names the part that is missing", async () => {
    const path = temporaryFolder();
    const store = await warmStore({ path });
    const [part] = await store.sql<{ path: string }>("SELECT path FROM system.parts").toArray();
    rmSync(join(path, part.path));
    await expectTotals(store, FIRST_TOTALS);
    await store.dropCaches();
    await expectRefusal(store.aggregate(Clip, TOTALS).toArray(), "PART_DAMAGED", part.path);
    await expectRefusal(store.sql("FROM audio__clip").toArray(), "PART_DAMAGED", part.path);
  });
});

test("mistakes are refused with what to do", async () => {
  const store = await warmStore();
  const refused = (settings, code, part: string) =>
    expectRefusal(() => store.aggregate(Clip, { metrics: {}, ...settings }).toArray(), code, part);
  await refused({ groupBy: ["speakr"] }, "UNKNOWN_COLUMN", 'Did you mean "speaker"?');
  await refused({ metrics: { n: "sum(wrds)" } }, "UNKNOWN_COLUMN", 'Did you mean "words"?');
  await refused({ metrics: { n: "summ(words)" } }, "INVALID_SQL", 'Did you mean "sum"?');
  await refused({ metrics: { n: "words" } }, "INVALID_SQL", "has no aggregate");
  await refused({ metrics: { n: "sum(speaker)" } }, "INVALID_SQL", "sum(VARCHAR)");
  await refused({ groupBy: [{ n: "count(*)" }] }, "INVALID_SQL", "Move it to metrics");
  for (const n of ["count(*) FROM audio__take", "count(*), 1", "max((SELECT 1))", "count(*) UNION SELECT 1"]) {
    await refused({ metrics: { n } }, "INVALID_SQL", "one expression");
  }
  await refused({ groupBy: ["words"], metrics: { words: "count(*)" } }, "INVALID_ARGUMENT", "appears twice");
  await refused({}, "INVALID_ARGUMENT", "Give a metric");
  await refused({ ...TOTALS, cache: { reed: false } }, "INVALID_ARGUMENT", 'Did you mean "read"?');
  await refused({ ...TOTALS, signal: AbortSignal.abort() }, "ABORTED", "aborted");
});

describe("views", () => {
  test("a view is filled on first use, and follows updates and deletes", async () => {
    const store = await clipStore();
    await store.defineView({ name: "totals", from: Clip, ...TOTALS, filters: "words > 5" });
    await store.write(Clip, FIRST);
    const view = store.sql("FROM totals");
    await expectAnswer(store, view, [total("ann", 2, 30), total(null, 1, 7)], { misses: 1 });
    await expectAnswer(store, store.sql("SELECT sum(n) AS n FROM totals"), [{ n: 3 }], { hits: 1, partsRead: 0 });
    await store.write(Clip, [clip(3, "bob", 6), clip(1, "ann", 1)]);
    await store.delete(Clip, { filters: { id: 4 } });
    await expectAnswer(store, view, [total("ann", 1, 20), total("bob", 1, 6)], { hits: 1 });
    const joined = "SELECT id, n FROM audio__clip JOIN totals USING (speaker) WHERE id < 3";
    for (const cache of [true, false]) {
      await expectAnswer(
        store,
        store.sql(joined, { cache }),
        [1, 2].map((id) => ({ id, n: 1 })),
      );
    }
  });

  test("a view that is defined again does not answer from the old one's result", async () => {
    const store = await warmStore({ queryCache: { minRuns: 1 } });
    for (const [metric, value] of [
      ["min(words)", 5],
      ["max(words)", 20],
    ] as const) {
      await store.defineView({ name: "one", from: Clip, metrics: { value: metric } });
      expect(await store.sql("FROM one").toArray()).toEqual([{ value }]);
    }
    expect(await store.sql("SELECT name, feature FROM system.views").toArray()).toEqual([
      { name: "one", feature: "audio/clip" },
    ]);
    await store.dropView("one");
    await expectRefusal(store.sql("FROM one").toArray(), "INVALID_SQL", 'no table "one"');
    await expectRefusal(store.dropView("one"), "INVALID_ARGUMENT", "no view");
  });

  test("a wrong definition is refused at once", async () => {
    const store = await warmStore();
    const define = (changes) => store.defineView({ name: "totals", from: Clip, ...TOTALS, ...changes });
    await expectRefusal(define({ name: "audio__take" }), "INVALID_ARGUMENT", '"audio/take"');
    await expectRefusal(define({ name: "system.parts" }), "INVALID_ARGUMENT", "lower-case");
    await expectRefusal(define({ groupBy: ["speakr"] }), "UNKNOWN_COLUMN", '"speaker"');
    await expectRefusal(define({ from: "audio/clips" }), "UNKNOWN_FEATURE", '"audio/clip"');
    expect(await store.sql("FROM system.views").count()).toBe(0);
  });
});
