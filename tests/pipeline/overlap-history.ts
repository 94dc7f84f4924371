/**
 * Two runs of one feature, and quick ones between their steps, interleaved at random with each other, with changes of the source, with bumps and with vacuums.
 * The model is the source and an outside index of IDs, which `compute` adds to and `onOrphaned` deletes from.
 */
import { materialize } from "metaxy-ts";
import { expect } from "vitest";
import type { Dice } from "../support/random-graph.js";
import { type Place, valuesIn } from "../support/stores.js";
import { book, type CodeVersions, library, review, shelve, split, wordsOf } from "./library.js";

type Book = ReturnType<typeof book>;

/** For each feature: its ID column, its `compute`, and the IDs that some books lead to. */
const KINDS = {
  book: { id: "id", compute: (batch) => batch.map(() => ({})), idsOf: (books: Book[]) => books.map(({ id }) => id) },
  review: {
    id: "id",
    compute: review,
    idsOf: (books: Book[]) => books.filter(({ cover }) => cover !== "banned").map(({ id }) => id),
  },
  shelf: { id: "shelf", compute: shelve, idsOf: (books: Book[]) => [...new Set(books.map(({ shelf }) => shelf))] },
  word: { id: "word", compute: split, idsOf: (books: Book[]) => books.flatMap(({ text }) => wordsOf(text)) },
};
export const FEATURES = Object.keys(KINDS) as (keyof typeof KINDS)[];

const IDS = ["a", "b", "c", "d"];
const CODE: CodeVersions[] = [{}, { text: "2" }, { cover: "2" }, { length: "2", word: "2" }];

/** Books come back with the versions that they had, and the word "moving" goes from one to another. */
function randomBooks(dice: Dice): Book[] {
  const owner = dice.pick(IDS);
  return dice.some(IDS, 60).map((id) => {
    const text = [`${id}1`, ...dice.some([`${id}2`]), ...(id === owner ? ["moving"] : [])].join(" ");
    const made = book(id, text, { shelf: dice.pick(["top", `own ${id}`]), cover: dice.chance(15) ? "banned" : "red" });
    made.metaxy_provenance_by_field.cover += made.shelf;
    return made;
  });
}

/** A run that stops wherever users' code would take its time, so that a seed decides the order of all events. */
class Stepper {
  isDone = false;
  #resume = () => {};
  #onPause = () => {};

  constructor(run: (pause: () => Promise<void>) => Promise<void>) {
    const pause = () =>
      new Promise<void>((resume) => {
        this.#resume = resume;
        this.#onPause();
      });
    this.outcome = pause()
      .then(() => run(pause))
      .finally(() => {
        this.isDone = true;
        this.#onPause();
      });
    this.outcome.catch(() => {});
  }

  readonly outcome: Promise<void>;

  step() {
    return new Promise<void>((paused) => {
      this.#onPause = paused;
      this.#resume();
    });
  }
}

function randomOptions(dice: Dice) {
  const hidden = dice.pick(IDS);
  const narrowing = [
    { shard: { index: dice.below(2), count: 2 } },
    { limit: 1 },
    { filters: { book: `id <> '${hidden}'` } },
  ];
  return {
    batchSize: dice.pick([1, 100]),
    flushIntervalMs: dice.pick([0, 3_600_000]),
    removeOrphans: dice.chance(30),
    ...(dice.chance(30) && dice.pick(narrowing)),
  };
}

export async function playOverlap(dice: Dice, place: Place, feature: keyof typeof KINDS, rounds: number) {
  const { id, compute, idsOf } = KINDS[feature];
  const stores = [];
  for (const code of CODE) stores.push(await place({ graph: library(code).graph }));
  const isRoot = feature === "book";
  const index = new Set<string>();
  let store = stores[0];
  let books: Book[] = [];
  const liveIn = (some) => valuesIn(some.read(feature), id).catch(() => []);

  const addToIndex = (batch) => {
    const results = compute(batch);
    for (const [at, { key }] of batch.entries())
      for (const row of [results[at]].flat()) index.add({ ...key, ...row }[id]);
    return results;
  };
  const quietRun = () =>
    materialize(store, feature, addToIndex, {
      samples: isRoot ? books : undefined,
      onOrphaned: (rows) => rows.map((row) => index.delete(row[id])),
    });
  async function changeSource() {
    books = randomBooks(dice);
    if (!isRoot) await materialize(store, "book", null, { samples: books });
  }

  /** Each run's store, the samples that were stored since it began to list, and how many it has removed. */
  const runs = new Map<Stepper, { own; storedSince: Set<string>; removed: number; reported?: number }>();
  function start(own) {
    const options = randomOptions(dice);
    const [unseen, breaks] = [dice.some(IDS, 15), dice.chance(15)];
    const state = { own, storedSince: new Set<string>(), removed: 0, reported: undefined };
    let listed: Book[] = [];

    async function requireDead(ids: string[]) {
      const isOnRequest = options.removeOrphans && "filters" in options;
      if (isRoot) {
        const known = [...idsOf(listed), ...state.storedSince, ...(options.removeOrphans ? [] : unseen)];
        expect(ids.filter((it) => known.includes(it))).toEqual([]);
      } else if (own === store && !isOnRequest && feature !== "word")
        expect(ids.filter((it) => idsOf(books).includes(it))).toEqual([]);
    }

    const stepper = new Stepper(async (pause) => {
      async function samples(context) {
        state.storedSince.clear();
        listed = books.filter((it) => !unseen.includes(it.id));
        for (const it of unseen) context.unseen({ id: it });
        await pause();
        return listed;
      }
      async function slowly(effect) {
        await pause();
        const result = effect();
        await pause();
        return result;
      }
      async function onOrphaned(rows) {
        await requireDead(rows.map((row) => row[id]));
        await slowly(() => rows.map((row) => index.delete(row[id])));
        if (breaks) throw new Error("the index is down");
      }
      await materialize(own, feature, (batch) => slowly(() => addToIndex(batch)), {
        ...options,
        samples: isRoot ? samples : undefined,
        onOrphaned,
      }).then(
        ({ removed }) => {
          state.reported = removed;
        },
        (error) => (error.message === "the index is down" ? undefined : Promise.reject(error)),
      );
    });
    runs.set(stepper, state);
    return stepper;
  }

  async function step(stepper: Stepper) {
    const state = runs.get(stepper);
    const tombstones = () =>
      state.own
        .read(feature, { withSampleHistory: true, includeSoftDeleted: true, filters: "metaxy_deleted_at IS NOT NULL" })
        .count()
        .catch(() => 0);
    const [live, deleted] = [await liveIn(state.own), await tombstones()];
    await stepper.step();
    state.removed += (await tombstones()) - deleted;
    for (const added of isRoot ? await liveIn(state.own) : [])
      if (!live.includes(added)) for (const other of runs.values()) if (other !== state) other.storedSince.add(added);
  }

  await changeSource();
  await quietRun();
  for (let round = 0; round < rounds; round++) {
    const before = store;
    if (dice.chance(40)) store = dice.pick(stores);
    await changeSource();
    if (dice.chance(40)) await store.vacuum({ olderThanMs: 0, oldFeatureVersions: true });
    const pair = [start(store), start(dice.chance(25) ? before : store)];
    for (let going = pair; going.length > 0; going = pair.filter(({ isDone }) => !isDone)) {
      const next = dice.pick(going);
      await step(next);
      if (!dice.chance(40)) continue;
      await changeSource();
      // A quick run that begins and ends within one pause of a slow one.
      if (runs.size < 5 && dice.chance(70)) for (const quick = start(store); !quick.isDone; ) await step(quick);
    }
    for (const stepper of runs.keys()) {
      await stepper.outcome;
      const { removed, reported = removed } = runs.get(stepper);
      // An expansion's tombstones are of children, and its count is of parents.
      if (feature !== "word") expect(reported).toBe(removed);
    }
    runs.clear();

    await quietRun();
    const expected = idsOf(books).sort();
    expect({ stored: await liveIn(store), indexed: [...index].sort() }).toEqual({
      stored: expected,
      indexed: expected,
    });
    expect(await quietRun()).toMatchObject({ new: 0, stale: 0, orphaned: 0, rows: 0, retired: 0 });
  }
}
