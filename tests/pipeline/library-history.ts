/** Random changes to a library, interleaved with runs that are partial or go wrong. */
import fc from "fast-check";
import { type MetadataStore, materialize, readFailures } from "metaxy-ts";
import { expect } from "vitest";
import { Dice } from "../support/random-graph.js";
import { inOrder } from "../support/stores.js";
import { book, library, review, shelve, split, wordsOf } from "./library.js";

export const RUNS = Number(process.env.METAXY_TEST_RUNS ?? 1);
export const SEEDS = Array.from({ length: RUNS }, (_, run) => Number(process.env.METAXY_TEST_SEED ?? 1) + run);

export async function withDice(seed: number, play: (dice: Dice) => Promise<void>) {
  const property = fc.asyncProperty(fc.gen(), (draw) => play(new Dice(draw)));
  const { failed, errorInstance } = await fc.check(property, { seed, numRuns: 1, unbiased: true, endOnFailure: true });
  if (failed) throw errorInstance;
}

const IDS = ["a", "b", "c", "d", "e", "f"];
const WORDS = ["u", "v", "w", "x", "y", "z", "ä'", "Z"];

/** Each word is in at most one book. */
function randomBooks(dice: Dice, earlier: ReturnType<typeof book>[]) {
  const kept = dice.some(earlier, 50);
  const free = WORDS.filter((word) => !kept.some(({ text }) => wordsOf(text).includes(word)));
  const others = dice.some(
    IDS.filter((id) => !kept.some((it) => it.id === id)),
    60,
  );
  const owners = free.map(() => dice.pick([...others, "nobody"]));
  const made = others.map((id) =>
    book(id, free.filter((_, at) => owners[at] === id).join(" "), {
      shelf: dice.pick(["top", "mid", "low"]),
      cover: dice.pick(["red", "blue", "banned"]),
    }),
  );
  // A root's versions must cover every column that matters downstream.
  for (const it of made) it.metaxy_provenance_by_field.cover += it.shelf;
  return [...kept, ...made].sort((left, right) => (left.id < right.id ? -1 : 1));
}

/** What a run from scratch must give, worked out without the package. */
export function contentsFor(books: ReturnType<typeof book>[]) {
  const shelves = [...new Set(books.map(({ shelf }) => shelf))];
  return {
    review: inOrder(
      books
        .filter(({ cover }) => cover !== "banned")
        .map(({ id, text, cover }) => ({ id, length: text.length, shade: cover })),
    ),
    shelf: inOrder(
      shelves.map((shelf) => ({ shelf, texts: books.filter((it) => it.shelf === shelf).map(({ text }) => text) })),
    ),
    word: inOrder(books.flatMap(({ id, text }) => wordsOf(text).map((word) => ({ word, id })))),
  };
}

export async function contentsOf(store: MetadataStore) {
  const rows = async (key: string) =>
    inOrder(await store.read(key, { columns: store.graph.get(key).columns }).toArray());
  return { review: await rows("review"), shelf: await rows("shelf"), word: await rows("word") };
}

/** Recomputes only the fields that are said to have changed, so that one missed shows in the result. */
const reviewChanges = (batch) =>
  review(batch).map((fresh, at) => {
    const { previous, changedFields } = batch[at];
    return { ...previous, ...Object.fromEntries(changedFields.map((field) => [field, fresh[field]])) };
  });

export async function playLibrary(dice: Dice, open: (options: object) => Promise<MetadataStore>, rounds: number) {
  const { graph, Book, Review, Shelf, Word } = library();
  const store = await open({ graph });
  /** Stands for a vector database. */
  const index = new Set<string>();
  const indexWords = (batch) => {
    for (const { row } of batch) for (const word of wordsOf(row.text)) index.add(word);
    return split(batch);
  };
  const onOrphaned = (rows) => rows.map(({ word }) => index.delete(word));
  const steps = [
    [Review, reviewChanges],
    [Shelf, shelve],
    [Word, indexWords, { onOrphaned }],
  ];

  let books = [];
  for (let round = 0; round < rounds; round++) {
    books = randomBooks(dice, books);
    await materialize(store, Book, null, { samples: books });
    for (const [feature, compute, own] of steps) {
      const settings = { ...own, retries: 0, batchSize: dice.pick([1, 2, 100]), flushIntervalMs: dice.pick([0, 1000]) };
      const unlucky = dice.some([...IDS, "top"], 30);
      const shaky = (batch) => {
        if (batch.some(({ key }) => unlucky.includes(key.id ?? key.shelf))) throw new Error("unlucky");
        return compute(batch);
      };
      const partial = dice.pick([{}, { limit: 2 }, { shard: { index: dice.below(2), count: 2 } }]);
      await materialize(store, feature, shaky, { ...settings, ...partial });
      await materialize(store, feature, compute, { ...settings, retryFailed: true });
    }
    expect(await contentsOf(store)).toEqual(contentsFor(books));
    expect([...index].sort()).toEqual(books.flatMap(({ text }) => wordsOf(text)).sort());
  }
  for (const [feature, compute] of steps) {
    expect(await materialize(store, feature, compute)).toMatchObject({ new: 0, stale: 0, orphaned: 0 });
    expect(await readFailures(store, feature).count()).toBe(0);
  }
}
