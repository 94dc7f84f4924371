import { BaseFeature, FeatureGraph, type MetadataStore, type NativeStoreOptions } from "metaxy-ts";
import { expect } from "vitest";
import { z } from "zod";
import { inOrder, testStore, versioned } from "../support/stores.js";

export const graph = new FeatureGraph();

const columns = {
  id: z.int(),
  speaker: z.string().nullable(),
  words: z.int().nullable(),
  secs: z.number().nullable(),
};
export const { Clip, Take } = graph.use(() => ({
  Clip: BaseFeature({ key: "audio/clip", idColumns: ["id"], columns }),
  Take: BaseFeature({ key: "audio/take", idColumns: ["id"], columns }),
}));

export const clip = (id: number, speaker: string | null, words: number | null, secs: number | null = words) =>
  versioned({ id, speaker, words, secs });

/** Without merges and cached results, so that the counters show what the states did. */
export const clipStore = (options: Partial<NativeStoreOptions> = {}) =>
  testStore({ graph, backgroundMerges: false, queryCache: false, ...options });

export const TOTALS = { groupBy: ["speaker"], metrics: { n: "count(*)", words: "sum(words)" } } as const;
export const total = (speaker: string | null, n: number, words: number | null) => ({ speaker, n, words });

async function events(store: MetadataStore) {
  const rows = await store.sql<{ event: string; value: number }>("FROM system.events").toArray();
  return new Map(rows.map(({ event, value }) => [event, value]));
}

/** The frame's rows, and by how much computing them raised each counter. */
export async function counted(store: MetadataStore, frame: { toArray(): Promise<object[]> }) {
  const before = await events(store);
  const rows = inOrder(await frame.toArray());
  const after = await events(store);
  const rise = (event: string) => (after.get(event) ?? Number.NaN) - (before.get(event) ?? Number.NaN);
  return {
    rows,
    hits: rise("aggregation_cache_hits"),
    misses: rise("aggregation_cache_misses"),
    corrections: rise("aggregation_cache_corrections"),
    partsRead: rise("parts_read"),
    resultHits: rise("query_cache_hits"),
    failures: rise("cache_failures"),
  };
}

type Counts = Partial<Omit<Awaited<ReturnType<typeof counted>>, "rows">>;

export async function expectAnswer(
  store: MetadataStore,
  frame: { toArray(): Promise<object[]> },
  rows: readonly object[],
  counts: Counts = {},
) {
  const found = await counted(store, frame);
  expect(found.rows).toEqual(inOrder(rows));
  expect(found).toMatchObject(counts);
}

export const expectTotals = (store: MetadataStore, rows: readonly object[], counts?: Counts) =>
  expectAnswer(store, store.aggregate(Clip, TOTALS), rows, counts);
