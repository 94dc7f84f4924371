/** Random histories. After every step, cached answers equal uncached ones and those of a plain computation. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { temporaryFolder } from "../support/stores.js";
import { Clip, clip, clipStore, counted } from "./clips.js";

type Row = ReturnType<typeof clip>;
type Logged = Row & { deleted?: boolean };

const HISTORIES = Number(process.env.METAXY_TEST_HISTORIES ?? 3);
const STEPS = 20;

const orNull = <T>(values: fc.Arbitrary<T>) => fc.option(values, { freq: 6 });
const words = fc.integer({ min: -2, max: 4 });
// IDs come from a narrow window, so that some parts overlap and others do not.
const rows = fc.constantFrom(0, 4, 8, 16).chain((start) =>
  fc.array(
    fc
      .tuple(
        fc.integer({ min: start, max: start + 6 }),
        orNull(fc.constantFrom("ann", "bob", "cy")),
        orNull(words),
        orNull(fc.integer({ min: -40, max: 40 }).map((it) => it / 10)),
      )
      .map((values) => clip(...values)),
    { minLength: 1, maxLength: 8 },
  ),
);
const chores = ["optimize", "reopen", "reopen small", "remove cache", "vacuum"] as const;
const steps = fc.array(
  fc.oneof(
    { weight: 6, arbitrary: fc.record({ kind: fc.constant("write"), rows, unobserved: fc.boolean() }) },
    { weight: 3, arbitrary: fc.record({ kind: fc.constantFrom("soft", "hard"), words }) },
    { weight: 3, arbitrary: fc.record({ kind: fc.constantFrom(...chores) }) },
  ),
  { minLength: STEPS, maxLength: STEPS },
);

const latest = (log: Logged[]) => [...new Map(log.map((row) => [row.id, row])).values()];
const known = (group: Row[], name: "words" | "secs") => group.flatMap((row) => row[name] ?? []);
const sum = (values: number[]) => (values.length > 0 ? values.reduce((all, it) => all + it) : null);
const mean = (values: number[]) => (values.length > 0 ? Number(sum(values)) / values.length : null);
const squares = (values: number[]) => Number(sum(values.map((it) => (it - Number(mean(values))) ** 2)));
const ranked = (group: Row[]) =>
  group
    .filter((row) => row.words !== null)
    .sort((left, right) => Number(left.words) - Number(right.words) || left.id - right.id);

const MODELS: Record<string, (group: Row[]) => number | null> = {
  "count(*)": (group) => group.length,
  "count(secs)": (group) => known(group, "secs").length,
  "sum(words)": (group) => sum(known(group, "words")),
  "avg(words)": (group) => mean(known(group, "words")),
  "count(DISTINCT words)": (group) => new Set(known(group, "words")).size,
  "sum(secs)": (group) => sum(known(group, "secs")),
  "min(words)": (group) => ranked(group)[0]?.words ?? null,
  "max(words)": (group) => ranked(group).at(-1)?.words ?? null,
  "arg_min(id, words)": (group) => ranked(group)[0]?.id ?? null,
  "arg_max(id, words)": (group) => ranked(group).at(-1)?.id ?? null,
  "var_samp(secs)": (group, values = known(group, "secs")) =>
    values.length > 1 ? squares(values) / (values.length - 1) : null,
  "stddev_pop(words)": (group, values = known(group, "words")) =>
    values.length > 0 ? Math.sqrt(squares(values) / values.length) : null,
};
const METRICS = Object.keys(MODELS);

const QUERIES = [
  // Those that are subtracted, those that are recomputed, and a single group.
  { key: "speaker", keyOf: (row: Row) => row.speaker, metrics: METRICS.slice(0, 5), least: -9 },
  { key: "id % 3", keyOf: (row: Row) => row.id % 3, metrics: METRICS, least: 2 },
  { key: undefined, keyOf: () => undefined, metrics: ["count(*)", "min(words)", "sum(secs)"], least: -9 },
];

function modelAnswer(log: Logged[], { key, keyOf, metrics, least }: (typeof QUERIES)[number]) {
  const live = latest(log).filter((row) => !row.deleted && row.id >= least);
  return [...new Set(key ? live.map((row) => keyOf(row)) : [undefined])].map((value) => {
    const group = live.filter((row) => keyOf(row) === value);
    const close = (it: number | null) => (it === null ? null : expect.closeTo(it, 9));
    return { key: value, ...Object.fromEntries(metrics.map((metric) => [metric, close(MODELS[metric](group))])) };
  });
}

const byKey = <T extends { key?: unknown }>(found: T[]) =>
  found.sort((left, right) => String(left.key).localeCompare(String(right.key)));

test.each(Array.from({ length: HISTORIES }, (_, index) => index + 1))("history of seed %i", async (seed) => {
  const path = temporaryFolder();
  const open = (limits = {}) => clipStore({ path, partsToDelayWrite: 5, queryCache: seed % 2 === 0, ...limits });
  let store = await open();
  let log: Logged[] = [];
  await store.write(Clip, []);

  for (const [index, step] of fc.sample(steps, { seed, numRuns: 1 })[0].entries()) {
    if ("rows" in step) {
      await store.write(Clip, step.rows);
      log.push(...step.rows);
      // Lets several commits pile up behind a cached state.
      if (step.unobserved && index % 2 === 1) continue;
    } else if ("words" in step) {
      await store.delete(Clip, { filters: { words: step.words }, soft: step.kind === "soft" });
      const hit = latest(log).filter((row) => !row.deleted && row.words === step.words);
      if (step.kind === "soft") log.push(...hit.map((row) => ({ ...row, deleted: true })));
      else log = log.filter((row) => row.words !== step.words);
    } else if (step.kind === "optimize") await store.optimize();
    else if (step.kind === "remove cache") rmSync(join(path, "cache"), { recursive: true, force: true });
    else if (step.kind === "vacuum") {
      await store.vacuum({ olderThanMs: 0 });
      log = latest(log);
    } else {
      await store.close();
      store = await open(step.kind === "reopen" ? {} : { cacheMemoryBytes: 2e6, cacheDiskBytes: 50_000 });
    }

    for (const query of QUERIES) {
      const expected = byKey(modelAnswer(log, query));
      const settings = {
        groupBy: query.key ? [{ key: query.key }] : [],
        metrics: Object.fromEntries(query.metrics.map((metric) => [metric, metric])),
        filters: `id >= ${query.least}`,
      };
      for (const cache of [true, false]) {
        const found = await store.aggregate(Clip, { ...settings, cache }).toArray();
        expect(byKey(found), `step ${index} (${step.kind}), by ${query.key}, cache: ${cache}`).toEqual(expected);
      }
    }
  }

  await store.close();
  store = await open();
  const frame = store.aggregate(Clip, { groupBy: ["speaker"], metrics: { low: "min(words)" } });
  const { rows: cold } = await counted(store, frame);
  expect(await counted(store, frame)).toMatchObject({ rows: cold, misses: 0, partsRead: 0 });
});
