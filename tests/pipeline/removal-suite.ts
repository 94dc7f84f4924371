/** What every store must do about removals when runs overlap, code changes and history is vacuumed. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { BaseFeature, explain, featureStatus, LineageRelationship, materialize } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { defined, type NewPlace, temporaryFolder, valuesIn, versioned } from "../support/stores.js";
import { book, type CodeVersions, library, review, shelve, split } from "./library.js";
import { counts } from "./support.js";

const VACUUM = { olderThanMs: 0, oldFeatureVersions: true };
const nothing = (batch) => batch.map(() => ({}));

/** An outside index of one column, with the options and the `compute` that keep it. */
function indexOn(column: string, compute = nothing) {
  const held = new Set<string>();
  const handed: string[] = [];
  return {
    handed,
    held: () => [...held].sort(),
    add(batch) {
      const results = compute(batch);
      for (const [at, { key }] of batch.entries())
        for (const row of [results[at]].flat()) held.add({ ...key, ...row }[column]);
      return results;
    },
    onOrphaned(rows) {
      for (const row of rows) {
        handed.push(row[column]);
        held.delete(row[column]);
      }
    },
  };
}

export function removalSuite(newPlace: NewPlace) {
  /** Opens one store under any code versions. */
  async function libraries() {
    const place = await newPlace();
    return (versions: CodeVersions = {}) => place({ graph: library(versions).graph });
  }
  const list = (store, ...samples) => materialize(store, "book", null, { samples });

  describe("beside another run", () => {
    test("a listing removes nothing that was stored after it began", async () => {
      const store = await (await libraries())();
      await list(store, book("a"), book("gone"));
      const { handed, onOrphaned } = indexOn("id");
      async function samples() {
        await store.write("book", [book("b")]);
        return [book("a")];
      }
      const result = materialize(store, "book", null, { samples, onOrphaned, removeOrphans: true });
      expect(await counts(result)).toEqual({ orphaned: 2, removed: 1 });
      expect(handed).toEqual(["gone"]);
      expect(await valuesIn(store.read("book"), "id")).toEqual(["a", "b"]);
    });

    test.for([false, true])(
      "an input that comes back is not handed over (removeOrphans: %s)",
      async (removeOrphans) => {
        const store = await (await libraries())();
        await list(store, book("a"), book("b"), book("c"), book("d"));
        await materialize(store, "review", review);
        await list(store);
        const handed = [];
        async function onOrphaned([{ id }]) {
          handed.push(id);
          if (id === "b") await store.write("book", [book("c")]);
        }
        const result = materialize(store, "review", review, { onOrphaned, removeOrphans, batchSize: 1 });
        expect(await counts(result)).toEqual({ orphaned: 4, removed: 3 });
        expect(handed).toEqual(["a", "b", "d"]);
        expect(await valuesIn(store.read("review"), "id")).toEqual(["c"]);
      },
    );

    test("one that comes back during its callback stays, and is computed again", async () => {
      const store = await (await libraries())();
      const index = indexOn("id", review);
      await list(store, book("a"));
      await materialize(store, "review", index.add);
      await list(store);
      async function onOrphaned(rows) {
        await list(store, book("a", "longer"));
        await materialize(store, "review", index.add);
        index.onOrphaned(rows);
      }
      expect(await counts(materialize(store, "review", index.add, { onOrphaned }))).toEqual({ orphaned: 1 });
      expect(await store.read("review").count()).toBe(1);
      expect((await featureStatus(store, "review")).counts).toMatchObject({ stale: 1 });
      expect(await explain(store, "review", { id: "a" })).toMatchObject({
        state: "stale",
        causes: [{ kind: "deleted" }],
      });
      expect(await counts(materialize(store, "review", index.add))).toEqual({ stale: 1, computed: 1 });
      expect(index.held()).toEqual(["a"]);
      expect(await counts(materialize(store, "review", index.add))).toEqual({});
    });

    test("so is one that was removed between its compute and its commit, or whose callback threw", async () => {
      const store = await (await libraries())();
      const { add, onOrphaned, held } = indexOn("id");
      const run = (compute, ...samples) => materialize(store, "book", compute, { samples, onOrphaned });
      await run(add, book("a"));
      await run(async (batch) => [add(batch), await run(add)][0], book("a", "edited"));
      expect(held()).toEqual([]);
      expect(await counts(run(add, book("a", "edited")))).toEqual({ stale: 1, computed: 1 });

      function failing(rows) {
        onOrphaned(rows);
        throw new Error("no answer");
      }
      await expect(materialize(store, "book", add, { samples: [], onOrphaned: failing })).rejects.toThrow("no answer");
      expect(await counts(run(add, book("a", "edited")))).toEqual({ stale: 1, computed: 1 });
      expect(held()).toEqual(["a"]);
    });
  });

  test("an expansion that a newer one overtook retires no child, and takes none from another parent", async () => {
    const store = await (await libraries())();
    const { add, onOrphaned, handed, held } = indexOn("word", split);
    await list(store, book("a", "moving old"));
    async function slowly(batch) {
      await list(store, book("a", "new"), book("b", "moving other"));
      await materialize(store, "word", add, { onOrphaned });
      return add(batch);
    }
    expect(await materialize(store, "word", slowly, { onOrphaned })).toMatchObject({ rows: 1, retired: 0 });
    expect(await counts(materialize(store, "word", add, { onOrphaned }))).toEqual({
      stale: 1,
      computed: 1,
      retired: 1,
    });
    expect({ handed, held: held() }).toEqual({ handed: ["old"], held: ["moving", "new", "other"] });
    expect(await valuesIn(store.read("word"), "word")).toEqual(held());
  });

  test.for([
    { fate: "moved on", first: "a", last: [book("b", "moving stays")], words: ["moving", "stays"] },
    { fate: "been deleted", first: "c", last: [], words: [] },
  ])("an overtaken expansion goes by where a child is now, when it has $fate", async ({ first, last, words }) => {
    const store = await (await libraries())();
    const { add, onOrphaned, held } = indexOn("word", split);
    const run = (compute = add) => materialize(store, "word", compute, { onOrphaned });
    await list(store, book("a", "own moving"), book("c", "other"));
    await run(async (batch) => {
      for (const books of [[book(first, "moving")], last]) {
        await list(store, ...books);
        await run();
      }
      return add(batch);
    });
    await run();
    expect({ stored: await valuesIn(store.read("word"), "word"), held: held() }).toEqual({
      stored: words,
      held: words,
    });
  });

  test("a parent that lost a child to another is stale when it returns to its earlier version", async () => {
    const store = await (await libraries())();
    const { add, onOrphaned, held } = indexOn("word", split);
    const run = (options = {}) => counts(materialize(store, "word", add, { onOrphaned, ...options }));
    const before = [book("a", "first"), book("b", "moving second")];
    await list(store, ...before);
    await run();
    await list(store, book("a", "first moving"), book("b", "second"));
    await run({ filters: { book: "id = 'a'" } });
    await list(store, ...before);
    expect((await explain(store, "word", { id: "b" })).causes).toMatchObject([
      { kind: "deleted", message: expect.stringContaining("moved to another parent") },
    ]);
    await run();
    expect(held()).toEqual(["first", "moving", "second"]);
    expect(await valuesIn(store.read("word"), "word")).toEqual(held());
    expect(await run()).toEqual({});
  });

  test("so is one that yielded a child while it was overtaken", async () => {
    const store = await (await libraries())();
    await list(store, book("a", "first moving"));
    await materialize(store, "word", async (batch) => {
      await list(store, book("b", "moving"));
      await materialize(store, "word", split);
      return split(batch);
    });
    await list(store, book("a", "first moving"));
    await materialize(store, "word", split);
    expect(await valuesIn(store.read("word"), "word")).toEqual(["first", "moving"]);
  });

  test("a move costs one computation of each parent, and two parents that give one ID come to rest", async () => {
    const store = await (await libraries())();
    const run = (options = {}) =>
      counts(materialize(store, "word", split, { batchSize: 1, flushIntervalMs: 0, ...options }));
    await list(store, book("a", "first"), book("b", "moving second"));
    await run();
    await list(store, book("a", "first moving"), book("b", "second"));
    expect(await run()).toEqual({ stale: 2, computed: 2 });
    expect(await run()).toEqual({});
    await list(store, book("a", "first moving"), book("b", "second"), book("c", "moving"));
    expect(await run({ filters: { book: "id = 'c'" } })).toMatchObject({ new: 1, computed: 1 });
    expect(await run()).toEqual({});
  });

  test("a row that is written while its callback runs is stale, even if that run never ends", async () => {
    const open = await libraries();
    const [store, other] = [await open(), await open()];
    const { add, onOrphaned, held } = indexOn("id");
    const run = () => counts(materialize(other, "book", add, { samples: [book("a")], onOrphaned }));
    await run();
    async function beforeKill(rows) {
      await run();
      onOrphaned(rows);
      expect([await run(), await run(), held()]).toEqual([{ stale: 1, computed: 1 }, {}, ["a"]]);
    }
    expect(await counts(materialize(store, "book", add, { samples: [], onOrphaned: beforeKill }))).toEqual({
      orphaned: 1,
    });
  });

  describe("across a bump", () => {
    test("a group that another version removed goes after a rollback too, and a rebase leaves it out", async () => {
      const open = await libraries();
      const { add, onOrphaned } = indexOn("shelf", shelve);
      const [first, second, third] = [await open(), await open({ text: "2" }), await open({ text: "3" })];
      await list(first, book("a"));
      await materialize(first, "shelf", add);
      await list(second, book("a", "moved", { shelf: "low" }));
      await materialize(second, "shelf", add, { onOrphaned });
      await list(third, book("a"));
      const fromFeatureVersion = first.graph.featureVersion("shelf");
      expect(await third.rebaseStored("shelf", { fromFeatureVersion, dryRun: true })).toMatchObject({ rebased: 0 });

      await list(third, book("a", "moved", { shelf: "low" }));
      await list(first, book("a", "moved", { shelf: "low" }));
      await second.vacuum({ ...VACUUM, features: ["book"] });
      await list(first, book("a", "moved", { shelf: "low" }));
      expect(await materialize(first, "shelf", add, { onOrphaned })).toMatchObject({ removed: 1 });
    });

    test("a vacuum after a rollback keeps the evidence about the version that is current again", async () => {
      const open = await libraries();
      const [first, second] = [await open(), await open({ text: "2" })];
      await list(first, book("a"));
      await materialize(first, "shelf", shelve);
      await list(second, book("a", "moved", { shelf: "low" }));
      await materialize(second, "shelf", shelve);
      await list(first, book("a", "moved", { shelf: "low" }));
      await first.vacuum(VACUUM);
      expect(await materialize(first, "shelf", shelve)).toMatchObject({ removed: 1 });
    });

    test("a filter or unseen may name a column that only the new version has", async () => {
      const open = await libraries();
      await list(await open(), book("a"), book("b"));
      const store = await open({ text: "2" });
      function samples({ unseen }) {
        unseen({ bucket: "down" });
        return [{ ...book("a"), bucket: "up" }];
      }
      const narrowed = { samples: [], dryRun: true, globalFilters: { bucket: "up" } };
      expect(await counts(materialize(store, "book", null, narrowed))).toEqual({});
      for (const dryRun of [true, false])
        expect(await counts(materialize(store, "book", null, { samples, dryRun }))).toEqual({ new: 1, computed: 1 });
    });

    test.for(["before", "with"])("a sample that is deleted %s it reaches onOrphaned all the way down", async (when) => {
      const open = await libraries();
      const indexes = { book: indexOn("id"), review: indexOn("id", review), shelf: indexOn("shelf", shelve) };
      const words = indexOn("word", split);
      async function runAll(store, samples) {
        const results = [];
        for (const [key, { add, onOrphaned }] of Object.entries({ ...indexes, word: words })) {
          await store.vacuum(VACUUM);
          const options = { onOrphaned, samples: key === "book" ? samples : undefined };
          results.push((await materialize(store, key, add, options)).removed);
        }
        return results;
      }
      const first = await open();
      await runAll(first, [book("a", "x y"), book("b", "z", { shelf: "low" })]);
      if (when === "before") await first.delete("book", { filters: { id: "b" } });

      const store = await open({ text: "2" });
      expect(await runAll(store, [book("a", "x")])).toEqual([when === "before" ? 0 : 1, 1, 1, 1]);
      expect([indexes.review.handed, indexes.shelf.handed, words.handed]).toEqual([["b"], ["low"], ["y", "z"]]);
      expect(await runAll(store, [book("a", "x")])).toEqual([0, 0, 0, 0]);
      expect(words.handed).toEqual(["y", "z"]);
      for (const key of ["book", "review", "shelf", "word"]) {
        const rows = store.read(key, { withFeatureHistory: true, withSampleHistory: true, includeSoftDeleted: true });
        expect(new Set(await valuesIn(rows, "metaxy_feature_version"))).toEqual(
          new Set([store.graph.featureVersion(key)]),
        );
      }
    });

    test("what only waits for its upstream stays, even on request, and a rollback restores what was handed over", async () => {
      const open = await libraries();
      const { add, onOrphaned, handed, held } = indexOn("word", split);
      const first = await open();
      await list(first, book("a", "x y"), book("b", "z"));
      await materialize(first, "word", add, { onOrphaned });

      const store = await open({ text: "2" });
      await store.write("book", [book("a", "x")]);
      expect(await counts(materialize(store, "word", add, { onOrphaned, removeOrphans: true }))).toEqual({
        new: 1,
        computed: 1,
        retired: 1,
      });
      expect(handed).toEqual(["y"]);
      expect(await counts(materialize(first, "word", add, { onOrphaned }))).toEqual({ stale: 1, computed: 1 });
      expect(held()).toEqual(["x", "y", "z"]);
    });

    test("retired children that an interrupted run left are handed over, and an import's sync is evidence", async () => {
      const open = await libraries();
      const { add, onOrphaned, handed } = indexOn("word", split);
      const first = await open();
      await list(first, book("a", "x y"), book("b", "z"));
      await materialize(first, "word", add);
      await first.write("book", [book("a", "x")]);
      const broken = materialize(first, "word", add, { onOrphaned: () => Promise.reject(new Error("down")) });
      await expect(broken).rejects.toThrow("down");

      const store = await open({ text: "2" });
      const file = join(temporaryFolder(), "books.json");
      writeFileSync(file, JSON.stringify([book("a", "x")]));
      expect(await store.importFile("book", file, { sync: true })).toMatchObject({ added: 1, retired: 1 });
      await store.vacuum(VACUUM);
      await materialize(store, "word", add, { onOrphaned });
      expect(handed).toEqual(["y", "z"]);
    });
  });

  test("a vacuum keeps the row that shows which group a member left, until that group is removed", async () => {
    const store = await (await libraries())();
    await list(store, book("a", "first"));
    await materialize(store, "shelf", shelve);
    await list(store, book("a", "second"));
    await list(store, book("a", "third", { shelf: "low" }));
    expect((await store.vacuum({ olderThanMs: 0 })).rows).toBe(1);
    expect(await counts(materialize(store, "shelf", shelve))).toEqual({ new: 1, computed: 1, orphaned: 1, removed: 1 });
    expect((await store.vacuum({ olderThanMs: 0, features: ["book"] })).rows).toBe(1);
  });

  describe("after an ID column is added", () => {
    const features = (idColumns: string[], partIds = idColumns) =>
      defined(() => {
        const columns = { id: z.string(), lang: z.string() };
        const Doc = BaseFeature({ key: "doc", idColumns, columns });
        const Note = BaseFeature({ key: "note", idColumns, deps: [Doc] });
        const lineage = LineageRelationship.expansion({ on: idColumns });
        const Part = BaseFeature({ key: "part", idColumns: partIds, deps: [{ feature: Doc, lineage }] });
        return { Digest: BaseFeature({ key: "digest", idColumns, deps: [Note] }), Part };
      });
    const docs = (...langs) => ({ samples: langs.map((lang) => versioned({ id: "a", lang })) });

    test("rows without it go before their successors are computed, and are no input meanwhile", async () => {
      const place = await newPlace();
      const first = await place({ graph: features(["id"]).graph });
      await materialize(first, "doc", null, docs("en"));
      for (const key of ["note", "digest"]) await materialize(first, key, nothing);

      const store = await place({ graph: features(["id", "lang"]).graph });
      const { add, onOrphaned, held, handed } = indexOn("id");
      await materialize(store, "doc", null, docs("en", "de"));
      expect(await counts(materialize(store, "digest", nothing))).toEqual({ orphaned: 1 });
      for (const key of ["note", "digest"]) {
        const expected = { new: 2, computed: 2, orphaned: 1, removed: 1 };
        expect(await counts(materialize(store, key, add, { onOrphaned }))).toEqual(expected);
        await store.vacuum({ olderThanMs: 0 });
        expect(await valuesIn(store.read(key), "lang")).toEqual(["de", "en"]);
        expect(await counts(materialize(store, key, add, { onOrphaned }))).toEqual({});
      }
      expect({ handed, held: held() }).toEqual({ handed: ["a", "a"], held: ["a"] });
    });

    test("each shard removes the predecessors of what it computes, and the last of them go with their input", async () => {
      const place = await newPlace();
      const { add, onOrphaned, held } = indexOn("id");
      const ids = ["a", "b", "c", "d", "e", "f"];
      const first = await place({ graph: features(["id"]).graph });
      const samples = (some) => ({ samples: some.map((id) => versioned({ id, lang: "en" })) });
      await materialize(first, "doc", null, samples([...ids, "gone"]));
      await materialize(first, "note", add);

      const store = await place({ graph: features(["id", "lang"]).graph });
      await materialize(store, "doc", null, samples(ids));
      for (const index of [0, 1]) await materialize(store, "note", add, { onOrphaned, shard: { index, count: 2 } });
      expect(held()).toEqual(ids);
      expect(await counts(materialize(store, "note", add, { onOrphaned }))).toEqual({});
    });

    test("a parent whose children lack it is expanded again", async () => {
      const place = await newPlace();
      const first = await place({ graph: features(["id"], ["id", "n"]).graph });
      await materialize(first, "doc", null, docs("en"));
      await materialize(first, "part", (batch) => batch.map(() => [{ n: 1 }, { n: 2 }]));

      const store = await place({ graph: features(["id"], ["id", "n", "kind"]).graph });
      const { onOrphaned, handed } = indexOn("n");
      const compute = (batch) => batch.map(() => [{ n: 1, kind: "text" }]);
      expect((await explain(store, "part", { id: "a" })).causes).toMatchObject([{ kind: "definition_changed" }]);
      expect(await counts(materialize(store, "part", compute, { onOrphaned }))).toEqual({
        stale: 1,
        computed: 1,
        retired: 2,
      });
      expect(handed).toEqual([1, 2]);
      expect(await store.read("part", { columns: ["n", "kind"] }).toArray()).toEqual([{ n: 1, kind: "text" }]);
      expect(await counts(materialize(store, "part", compute, { onOrphaned }))).toEqual({});
    });
  });
}
