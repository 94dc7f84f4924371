import { asset, BaseFeature } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { contentOf } from "../../integrations/dagster/content.js";
import { book, review, shelve, split } from "../pipeline/library.js";
import { stocked } from "../pipeline/support.js";
import { expectRefusal, storeWith, valuesIn, versioned } from "../support/stores.js";
import { partition, step } from "./support.js";

const NEVER = new AbortController().signal;

test("the data version changes with any value or version, and not with how or when the rows were written", async () => {
  const odd = `it's "odd"`;
  const { store, Item } = await storeWith(() => ({
    Item: class extends BaseFeature({ key: "item", idColumns: ["id"] }) {},
  }));
  const version = async () => (await contentOf(store, "item", [], NEVER)).version;
  const values = { [odd]: "x", vector: Float32Array.of(1, 2), at: new Date(0), bytes: Uint8Array.of(255), n: 0.1 };
  const [a, b] = [versioned({ id: "a", ...values }), versioned({ id: "b", ...values, [odd]: null })];
  await store.write(Item, [a, b]);
  const original = await version();

  const seen = new Set([original]);
  const changes = [
    { [odd]: "null" },
    { [odd]: null },
    { vector: Float32Array.of(2, 1) },
    { at: new Date(1) },
    { bytes: Uint8Array.of(254) },
    { n: Number.NaN },
    { metaxy_provenance_by_field: { default: "2" } },
  ];
  for (const change of changes) {
    await store.write(Item, [{ ...a, ...change }]);
    seen.add(await version());
  }
  await store.write(Item, [
    { ...a, [odd]: null },
    { ...b, [odd]: "x" },
  ]);
  expect(seen.add(await version()).size).toBe(changes.length + 2);

  await store.delete(Item, { filters: [] });
  expect(await version()).toBe("empty");
  await store.write(Item, [b, a], { materializationId: "another" });
  await store.optimize();
  expect(await version()).toBe(original);
});

describe("partitions", () => {
  const books = [book("a", "u v"), book("b", "", { shelf: "low" }), book("c", "w", { shelf: "low" })];

  test("one partition's run neither sees nor removes another's rows, and has a data version of its own", async () => {
    const { store, Book, Shelf } = await stocked([]);
    const listing = [...books];
    const [listed, shelves] = [asset(Book, { samples: () => listing }, null), asset(Shelf, {}, shelve)];
    const top = await step(store, listed, partition("shelf", "top"));
    const low = await step(store, listed, partition("shelf", "low"));
    expect(low.metadata).toMatchObject({ "dagster/row_count": 3, "dagster/partition_row_count": 2 });

    listing.splice(0, 1);
    expect((await step(store, listed, partition("shelf", "low"))).version).toBe(low.version);
    expect(low.version).not.toBe(top.version);
    await step(store, shelves, partition("shelf", "top"));
    expect(await valuesIn(store.read(Shelf), "texts")).toEqual([["u v"]]);
  });

  test("an expansion is divided by a column that its children take over, and a childless parent stays done", async () => {
    const { store, Book, Word } = await stocked(books);
    const words = asset(Word, {}, (batch) =>
      split(batch).map((children, at) => children.map((it) => ({ ...it, shelf: batch[at].row.shelf }))),
    );
    await step(store, words, partition("id", "a"));
    const low = () => step(store, words, partition("shelf", "low"));
    expect((await low()).metadata).toMatchObject({ "metaxy/computed": 2, "metaxy/materialized_in_run": 1 });
    expect((await low()).metadata).toMatchObject({ "metaxy/computed": 0, "metaxy/orphaned": 0 });

    await store.write(Book, [book("a", "u x", { shelf: "low" })]);
    await low();
    expect(await valuesIn(store.read(Word), "word")).toEqual(["u", "w", "x"]);
  });

  test("keys are read as their column's type, under the name that each upstream has for it", async () => {
    const { store, Event, Copy } = await storeWith(() => {
      class Event extends BaseFeature({ key: "event", idColumns: ["id"] }) {}
      const deps = [{ feature: Event, rename: { id: "number" } }];
      const columns = { number: z.int() };
      return { Event, Copy: class extends BaseFeature({ key: "copy", idColumns: ["number"], deps, columns }) {} };
    });
    await store.write(
      Event,
      [1, 2, 3].map((id) => versioned({ id })),
    );
    const copies = asset(Copy, {}, (batch) => batch.map(() => ({})));
    await step(store, copies, partition("number", "1", "3"));
    expect(await valuesIn(store.read(Copy), "number")).toEqual([1, 3]);
    await expectRefusal(step(store, copies, partition("number", "1 OR 1")), "INVALID_ARGUMENT", "type is integer");
  });

  test("a column that would cut a group short is refused", async () => {
    const { store, Shelf } = await stocked(books);
    const cut = step(store, asset(Shelf, {}, shelve), partition("cover", "red"));
    await expectRefusal(cut, "INVALID_ARGUMENT", 'cannot be partitioned by "cover"');
  });
});

test("the check counts earlier failures too, also those that a limited retry does not reach", async () => {
  const { store, Review } = await stocked([book("a"), book("b"), book("c")]);
  const shaky = asset(Review, { retries: 0 }, (batch) =>
    review(batch).map((it, at) => (batch[at].key.id === "c" ? it : new Error("no"))),
  );
  expect((await step(store, shaky)).check).toMatchObject({ passed: false, failed_samples: 2 });
  expect((await step(store, shaky, partition("id", "c"))).check).toEqual({ passed: true, failed_samples: 0 });
  const { check } = await step(store, asset(Review, {}, review), { retry_failed: true, limit: 1 });
  expect(check).toMatchObject({ failed_samples: 1, examples: { records: [{ sample: 'id="b"', error: "no" }] } });
});

test("a feature that has changed since the manifest was read is refused", async () => {
  const { store, Review } = await stocked([book("a")]);
  await expectRefusal(step(store, asset(Review, {}, review), { feature_version: "old" }), "INVALID_ASSET", "Reload");
  expect(await store.hasFeature(Review)).toBe(false);
});
