import { BaseFeature, materialize } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { storeWith, temporaryFolder, valuesIn, versioned } from "../support/stores.js";
import { book, review, shelve, split } from "./library.js";
import { counts, stocked } from "./support.js";

function collecting(column: string) {
  const seen = [];
  return { seen, onOrphaned: (rows) => void seen.push(...rows.map((row) => row[column])) };
}

describe("with evidence, an orphan is handed over and then deleted", () => {
  test("an upstream tombstone, or a row that the dep's filter excludes", async () => {
    const { store, Book, Review } = await stocked([book("a"), book("b"), book("c")]);
    await materialize(store, Review, review);
    await store.delete(Book, { filters: { id: "a" } });
    await store.write(Book, [book("b", "b", { cover: "banned" })]);
    const { seen, onOrphaned } = collecting("id");
    expect(await counts(materialize(store, Review, review, { onOrphaned, dryRun: true }))).toEqual({
      orphaned: 2,
      removed: 2,
    });
    expect(seen).toEqual([]);

    const liveWhenHandedOver = [];
    const result = materialize(store, Review, review, {
      async onOrphaned(rows) {
        onOrphaned(rows.splice(0));
        liveWhenHandedOver.push(await store.read(Review).count());
      },
    });
    expect(await counts(result)).toEqual({ orphaned: 2, removed: 2 });
    expect({ seen, liveWhenHandedOver }).toEqual({ seen: ["a", "b"], liveWhenHandedOver: [3] });
    expect(await valuesIn(store.read(Review), "id")).toEqual(["c"]);
    expect(await store.read(Review, { includeSoftDeleted: true }).count()).toBe(3);
  });

  test("a group whose members have all gone or moved, and every child of a parent that is gone", async () => {
    const { store, Book, Shelf, Word } = await stocked([book("a", "x y"), book("b", "z")]);
    await materialize(store, Shelf, shelve);
    await materialize(store, Word, split);
    await store.delete(Book, { filters: { id: "a" } });
    await store.write(Book, [book("b", "z", { shelf: "low" })]);
    expect(await counts(materialize(store, Shelf, shelve))).toEqual({ new: 1, computed: 1, orphaned: 1, removed: 1 });
    const { seen, onOrphaned } = collecting("word");
    expect(await counts(materialize(store, Word, split, { onOrphaned }))).toEqual({ orphaned: 1, removed: 1 });
    expect(seen).toEqual(["x", "y"]);
    expect(await valuesIn(store.read(Word), "word")).toEqual(["z"]);
  });

  test("a root's listing, except where it could not see", async () => {
    const { store, Book } = await stocked([book("a"), book("b"), book("c", "c", { shelf: null })]);
    const listing = (unseenFilters) => ({
      samples({ unseen }) {
        unseen(unseenFilters);
        return [];
      },
    });
    expect(await counts(materialize(store, Book, null, listing([])))).toEqual({ orphaned: 3 });
    expect(await counts(materialize(store, Book, null, listing(["shelf = 'top'", "id <> 'a'"])))).toEqual({
      orphaned: 3,
      removed: 2,
    });
    expect(await valuesIn(store.read(Book), "id")).toEqual(["b"]);
  });

  test("a listing that breaks off removes nothing, and neither does a callback that throws", async () => {
    const { store, Book } = await stocked([book("a"), book("b")]);
    function* samples() {
      yield book("a");
      throw new Error("the disk went away");
    }
    await expect(materialize(store, Book, null, { samples })).rejects.toThrow("the disk went away");
    const onOrphaned = ([{ id }]) => (id === "b" ? Promise.reject(new Error("the index is down")) : undefined);
    await expect(materialize(store, Book, null, { samples: [], batchSize: 1, onOrphaned })).rejects.toThrow(
      "the index is down",
    );
    expect(await valuesIn(store.read(Book), "id")).toEqual(["b"]);
  });
});

describe("without evidence, an orphan is only reported", () => {
  test("a half-refilled upstream, even where the refilled members of a group have gone", async () => {
    const path = temporaryFolder();
    const old = await stocked([book("a"), book("b")], {}, { path });
    await materialize(old.store, old.Shelf, shelve);
    await materialize(old.store, old.Word, split);

    const { store, Book, Shelf, Word } = await stocked([book("a", "a", { shelf: "low" })], { cover: "2" }, { path });
    expect(await counts(materialize(store, Word, split))).toEqual({ orphaned: 1 });
    expect(await counts(materialize(store, Shelf, shelve))).toEqual({ new: 1, computed: 1, orphaned: 1 });
    expect(await counts(materialize(store, Word, split, { removeOrphans: true }))).toEqual({ orphaned: 1, removed: 1 });
    await store.write(Book, [book("b", "b", { shelf: "low" })]);
    expect(await counts(materialize(store, Shelf, shelve))).toEqual({ stale: 1, computed: 1, orphaned: 1, removed: 1 });
  });

  test("a shard leaves the other shards' rows alone, and removes only its own orphans", async () => {
    const samples = ["a", "b", "c", "d", "e", "f"].map((id) => book(id));
    const { store, Book, Review } = await stocked(samples);
    await materialize(store, Review, review);
    const shard = (index) => ({ shard: { index, count: 2 } });
    expect(await counts(materialize(store, Book, null, { samples, ...shard(0) }))).toEqual({});
    const { removed } = await materialize(store, Book, null, { samples: [], ...shard(0) });
    expect(removed).toBeGreaterThan(0);
    expect(removed).toBeLessThan(6);
    expect(await counts(materialize(store, Review, review, shard(1)))).toEqual({});
    expect(await counts(materialize(store, Review, review, shard(0)))).toEqual({ orphaned: removed, removed });
  });

  test("a runtime filter that hides an input, or that a listed sample has moved out of", async () => {
    const { store, Book, Review, Shelf } = await stocked([book("a"), book("b"), book("c", "c", { shelf: "low" })]);
    await materialize(store, Review, review);
    await materialize(store, Shelf, shelve);
    await store.delete(Book, { filters: { id: "a" } });
    const filters = { book: { id: "c" } };
    expect(await counts(materialize(store, Review, review, { filters }))).toEqual({ orphaned: 2, removed: 1 });
    expect(await counts(materialize(store, Shelf, shelve, { filters }))).toEqual({ orphaned: 1 });

    const samples = [book("b", "b", { shelf: "low" })];
    expect(await counts(materialize(store, Book, null, { samples, globalFilters: { shelf: "top" } }))).toEqual({});
    expect(await valuesIn(store.read(Book), "id")).toEqual(["b", "c"]);
  });

  test("a fallback that has just been shadowed", async () => {
    const production = await stocked([book("a"), book("b")]);
    const { store, Book, Review, Shelf } = await stocked([], {}, { fallbackStores: [production.store] });
    await materialize(store, Review, review);
    await materialize(store, Shelf, shelve);
    await store.write(Book, [book("a")]);
    await store.delete(Book, { filters: { id: "a" } });
    expect(await counts(materialize(store, Review, review))).toEqual({ orphaned: 2, removed: 1 });
    expect(await counts(materialize(store, Shelf, shelve))).toEqual({ orphaned: 1 });
    expect(await valuesIn(store.read(Review), "id")).toEqual(["b"]);
  });

  test("one optional input is gone while a filter hides the other", async () => {
    const { store } = await storeWith(() => {
      const deps = ["left", "right"].map((key) => ({
        feature: BaseFeature({ key, idColumns: ["id"] }),
        optional: true,
      }));
      return { Both: BaseFeature({ key: "both", idColumns: ["id"], deps }) };
    });
    const compute = (batch) => batch.map(() => ({}));
    await store.writeMulti({ left: [versioned({ id: 1 }), versioned({ id: 2 })], right: [versioned({ id: 1 })] });
    await materialize(store, "both", compute);
    await store.delete("left", { filters: [] });
    expect(await counts(materialize(store, "both", compute, { filters: { right: "id > 9" } }))).toEqual({
      orphaned: 2,
      removed: 1,
    });
    expect(await valuesIn(store.read("both"), "id")).toEqual([1]);
  });
});

describe("retired children", () => {
  test("are handed over, but not one whose ID is written again, even by a later commit or for a parent that is gone", async () => {
    const { store, Book, Word } = await stocked([
      book("a", "kept moved lost"),
      book("b", "rescued dropped"),
      book("c", ""),
    ]);
    await materialize(store, Word, split);
    await store.write(Book, [book("a", "kept"), book("c", "moved rescued")]);
    await store.delete(Book, { filters: { id: "b" } });
    const { seen, onOrphaned } = collecting("word");
    await materialize(store, Word, split, { onOrphaned, batchSize: 1, flushIntervalMs: 0 });
    await materialize(store, Word, split, { onOrphaned });
    expect(seen).toEqual(["lost", "dropped"]);
    expect(await valuesIn(store.read(Word), "word")).toEqual(["kept", "moved", "rescued"]);
  });

  test("that a run did not get to hand over are handed over by the next", async () => {
    const { store, Book, Word } = await stocked([book("a", "x y")]);
    await materialize(store, Word, split);
    await store.write(Book, [book("a", "x")]);
    await expect(
      materialize(store, Word, split, { onOrphaned: () => Promise.reject(new Error("down")) }),
    ).rejects.toThrow("down");
    const { seen, onOrphaned } = collecting("word");
    expect(await counts(materialize(store, Word, split, { onOrphaned }))).toEqual({});
    expect(seen).toEqual(["y"]);
  });
});
