import { asset, findAssets, runAssets } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { expectRefusal, valuesIn } from "../support/stores.js";
import { book, library, review, shelve, split } from "./library.js";
import { stocked } from "./support.js";

const { Book, Review, Shelf, Word } = library();
const books = asset(Book, { samples: () => [book("a", "x y"), book("b", "z", { shelf: "low" })] }, null);
const reviews = asset(Review, {}, review);
const words = asset(Word, {}, split);
const keysOf = (assets) => assets.map(({ feature }) => feature);
const statuses = ({ assets }) => assets.map(({ feature, status }) => `${feature} ${status}`);

describe("finding assets", () => {
  class Base {
    static made = 0;
    prefix = "base";
    constructor() {
      Base.made++;
    }

    @asset(Book, {
      samples(this: Base) {
        return [book(this.prefix)];
      },
    })
    list(batch) {
      return batch.map(() => ({}));
    }

    @asset(Review)
    // biome-ignore lint/correctness/noUnusedPrivateClassMembers: its decorator uses it
    #review(batch) {
      return batch.map(() => ({ length: 0, shade: this.prefix }));
    }

    @asset(Shelf)
    static shelve(batch) {
      return shelve(batch);
    }
  }

  class Derived extends Base {
    prefix = "derived";

    @asset(Review)
    reviewAgain(batch) {
      return batch.map(() => ({ length: 1, shade: this.prefix }));
    }
  }

  test("in classes, instances and arrays, among other exports, without constructing anything", () => {
    expect(
      keysOf(findAssets([Base, Book, null, 7, "text", {}, Object.create(null), () => {}, [words, words]])).sort(),
    ).toEqual(["book", "review", "shelf", "word"]);
    expect(Base.made).toBe(0);
  });

  test("one instance serves a class's methods and options, and a subclass or an instance stands in for its class", async () => {
    const { store } = await stocked([]);
    expect((await runAssets(store, [Base, Derived])).ok).toBe(true);
    expect(Base.made).toBe(1);
    await runAssets(store, [Base, Object.assign(new Base(), { prefix: "own" })], { features: [Book, Review] });
    expect(
      await store.read(Review, { includeSoftDeleted: true, columns: ["id", "length", "shade"] }).toArray(),
    ).toEqual(
      expect.arrayContaining([
        { id: "derived", length: 1, shade: "derived" },
        { id: "own", length: 0, shade: "own" },
      ]),
    );
  });

  test("mistakes are refused with their remedy", async () => {
    await expectRefusal(() => findAssets([reviews, Base]), "INVALID_ASSET", 'Two assets compute "review"');
    await expectRefusal(() => findAssets([asset(Book, { samples: [] })]), "INVALID_ASSET", "has no compute");
    await expectRefusal(() => asset(Review, review), "INVALID_ASSET", "options come before");
    await expectRefusal(() => asset(Review, { retry: 1 }, review), "INVALID_ASSET", '"retries"');
    await expectRefusal(() => asset(Review)({}, "method"), "INVALID_ASSET", "experimentalDecorators");
    await expectRefusal(
      () =>
        class {
          @asset(Review) field = review;
        },
      "INVALID_ASSET",
      "on a field",
    );
    class Needy {
      constructor(readonly model: string) {}
      @asset(Word) split() {}
    }
    const [outcome] = (await runAssets((await stocked([])).store, [Needy])).assets;
    expect(outcome.error.message).toContain("Export an instance");
  });
});

describe("running assets", () => {
  test("in dependency order, under one materialization id, with an event for each step", async () => {
    const { store } = await stocked([]);
    const events = [];
    const run = await runAssets(store, [reviews, books], { onEvent: (event) => events.push(event) });
    expect(run).toMatchObject({
      ok: true,
      assets: [{ result: { feature: "book", computed: 2 } }, { result: { feature: "review", computed: 2 } }],
    });
    expect(events.map(({ type }) => type).join(" ")).toBe(
      "planned started progress progress finished started progress progress finished",
    );
    expect(events[0]).toEqual({
      type: "planned",
      features: ["book", "review"],
      materializationId: run.materializationId,
    });
    for (const feature of [Book, Review])
      expect(await valuesIn(store.read(feature), "metaxy_materialization_id")).toEqual([
        run.materializationId,
        run.materializationId,
      ]);
  });

  test("a selection reaches upstream or downstream, and a dry run says what it cannot count yet", async () => {
    const { store } = await stocked([]);
    const plan = async (options, assets = [books, reviews, words]) =>
      statuses(await runAssets(store, assets, { ...options, dryRun: true }));
    expect(await plan({ features: [Word], upstream: true })).toEqual(["book done", "word blocked"]);
    expect(await plan({ features: [Book] })).toEqual(["book done"]);
    expect(await store.hasFeature(Book)).toBe(false);
    await store.write(Book, []);
    expect(await plan({ features: [Book], downstream: true }, [reviews, words])).toEqual(["review done", "word done"]);
    await expectRefusal(plan({ features: [Shelf] }), "INVALID_ASSET", 'No asset computes "shelf"');
  });

  test("an error holds up only what is downstream of it, a failed sample nothing, and both make the run not ok", async () => {
    const { store } = await stocked([book("a")]);
    const offline = asset(Book, { samples: () => Promise.reject(new Error("offline")) }, null);
    const first = await runAssets(store, [offline, words]);
    expect(first).toMatchObject({
      ok: false,
      assets: [{ error: { message: "offline" } }, { status: "blocked", by: "book" }],
    });
    expect(statuses(await runAssets(store, [asset(Review, {}, () => []), words]))).toEqual([
      "review error",
      "word done",
    ]);
    const failing = asset(Book, { samples: [book("a", "new")], retries: 0 }, () => [new Error("no")]);
    const last = await runAssets(store, [failing, reviews]);
    expect([last.ok, ...statuses(last)]).toEqual([false, "book done", "review done"]);
  });

  test("a run's filters hold together with an asset's own", async () => {
    const { store } = await stocked(["a", "b", "c", "d", "e"].map((id) => book(id)));
    const picky = asset(Review, { globalFilters: "id <> 'a'", filters: new Map([[Book, "id <> 'b'"]]) }, review);
    await runAssets(store, [picky], { globalFilters: "id <> 'c'", filters: { book: "id <> 'd'" } });
    expect(await valuesIn(store.read(Review), "id")).toEqual(["e"]);
  });
});
