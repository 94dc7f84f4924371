import { FeatureSpec, featureStatus, featureStatuses, materialize } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { statusJson } from "../../src/json/status.js";
import { StatusReader } from "../../src/pipeline/status.js";
import { expectRefusal, valuesIn } from "../support/stores.js";
import { book, review, shelve } from "./library.js";
import { stocked } from "./support.js";

test("the status is the first that fits: error, missing, root, needs update, up to date", async () => {
  const { store, Book, Review } = await stocked([]);
  expect(await featureStatus(store, Review)).toMatchObject({
    status: "error",
    needsUpdate: false,
    error: { code: "FEATURE_NOT_FOUND" },
  });
  expect(await featureStatus(store, Book)).toMatchObject({ status: "missing", needsUpdate: false, isRoot: true });
  await store.write(Book, [book("a"), book("b")]);
  expect(await featureStatus(store, Book)).toMatchObject({ status: "root_feature", storeRows: 2 });
  expect(await featureStatus(store, Review)).toMatchObject({
    status: "missing",
    needsUpdate: true,
    counts: { new: 2 },
  });
  await materialize(store, Review, review);
  expect(await featureStatus(store, Review)).toMatchObject({ status: "up_to_date", needsUpdate: false, storeRows: 2 });
  expect(await featureStatus(store, Review, { stalenessPredicates: { id: "a" } })).toMatchObject({
    status: "needs_update",
    counts: { stale: 1 },
  });
  await expectRefusal(featureStatus(store, "reviews"), "UNKNOWN_FEATURE");
  await expectRefusal(featureStatus(store, Review, { targetFilters: "id =" }), "INVALID_FILTER");
});

test("it counts rows, failures and progress under its filters, and names samples", async () => {
  const { store, graph, Book, Review } = await stocked(["a", "b", "c", "d"].map((id) => book(id)));
  await materialize(store, Review, (batch) => review(batch).with(3, new Error("no")), { retries: 0 });
  await store.write(Book, [book("a", "changed"), book("e")]);
  await store.delete(Book, { filters: { id: "b" } });
  const status = await featureStatus(store, Review, { progress: true, sampleKeys: 1 });
  expect(JSON.parse(JSON.stringify(statusJson(status)))).toEqual({
    feature_key: "review",
    status: "needs_update",
    needs_update: true,
    metadata_exists: true,
    store_rows: 3,
    missing: 2,
    stale: 1,
    orphaned: 1,
    failed: 1,
    target_version: graph.featureVersion(Review),
    is_root_feature: false,
    progress_percentage: 50,
    sample_details: [
      'Missing samples: id="d"',
      'Stale samples: id="a"',
      'Orphaned samples: id="b"',
      'Failed samples: id="d"',
    ],
    store_metadata: expect.objectContaining({
      type: "native",
      resolved_from: expect.objectContaining({ table_name: "review" }),
    }),
  });
  expect(await featureStatus(store, Review, { globalFilters: { id: "c" } })).toMatchObject({
    status: "up_to_date",
    storeRows: 1,
    failed: 0,
  });
});

test("an empty feature waits for an upstream that is yet to be written, but not for one that is rightly empty", async () => {
  const { store, graph, Book, Review } = await stocked([]);
  const declare = (spec) => graph.add(new FeatureSpec({ idColumns: ["id"], ...spec }), { onConflict: "replace" });
  const awaited = () => new StatusReader(store, {}).blockersOfEmpty("digest");
  declare({ key: "digest", deps: [Review] });
  for (const feature of [Review, "digest"]) await store.write(feature, []);
  expect(await awaited()).toEqual(["book"]);
  await store.write(Book, []);
  expect(await awaited()).toEqual([]);
  await store.write(Book, [book("a", "a", { cover: "banned" })]);
  expect(await awaited()).toEqual([]);
  await store.write(Book, [book("b")]);
  expect(await featureStatus(store, "digest")).toMatchObject({ status: "up_to_date" });
  expect(await awaited()).toEqual(["review"]);
  declare({ key: "book", fields: [{ key: "text", codeVersion: "2" }, "cover"] });
  expect(await awaited()).toEqual(["book"]);
});

test("rows in a fallback count as the feature's own unless that is turned off", async () => {
  const production = await stocked([book("a")]);
  const { store, Book } = await stocked([], {}, { fallbackStores: [production.store] });
  expect(await featureStatus(store, Book)).toMatchObject({ exists: true, storeRows: 1 });
  expect(await featureStatus(store, Book, { allowFallback: false })).toMatchObject({ status: "missing", storeRows: 0 });
});

test("it says which numbers are a fallback's", async () => {
  const production = await stocked([book("a"), book("b")], {}, { name: "prod" });
  await materialize(production.store, production.Review, review);
  const { store, Review } = await stocked([], {}, { fallbackStores: [production.store] });
  const json = async (options = {}) => statusJson(await featureStatus(store, Review, options));
  expect(await json()).toMatchObject({ store_rows: 2, store_rows_from: "prod", own_rows: 0, missing: 2 });
  expect(await json({ allowFallback: false })).toMatchObject({ store_rows: 0, store_rows_from: undefined, missing: 2 });
  await materialize(store, Review, review, { limit: 1 });
  expect(await json()).toMatchObject({ store_rows: 1, store_rows_from: undefined, own_rows: undefined, missing: 1 });
});

describe("waitingFor", () => {
  const blank = (batch) => batch.map(() => ({}));

  /** book → review → digest → index, all up to date unless there are no books. */
  async function chain(books = [book("a"), book("b")], options = {}) {
    const library = await stocked(books, {}, options);
    const { store, graph } = library;
    const declare = (spec) => graph.add(new FeatureSpec({ idColumns: ["id"], ...spec }), { onConflict: "replace" });
    declare({ key: "digest", deps: ["review"] });
    declare({ key: "index", deps: ["digest"] });
    const run = (key: string, options = {}) => materialize(store, key, key === "review" ? review : blank, options);
    for (const key of books.length > 0 ? ["review", "digest", "index"] : []) await run(key);
    const waitingFor = async (key: string, options = {}) => (await featureStatus(store, key, options)).waitingFor;
    return { ...library, declare, run, waitingFor };
  }

  test("follows a change down the graph, while the status stays what it was", async () => {
    const { store, Book, run, waitingFor } = await chain();
    expect(await waitingFor("index")).toEqual([]);
    await store.write(Book, [book("a", "changed")]);
    expect(statusJson(await featureStatus(store, "index"))).toMatchObject({
      status: "up_to_date",
      needs_update: false,
      waiting_for: ["review"],
    });
    expect(await waitingFor("review")).toEqual([]);
    await run("review");
    expect(await waitingFor("index")).toEqual(["digest"]);
    await run("digest");
    expect(await waitingFor("index")).toEqual([]);
    await store.delete(Book, { filters: { id: "b" } });
    expect(await waitingFor("index")).toEqual(["review"]);
  });

  test("names an upstream until it is wholly refilled after a bump", async () => {
    const { store, declare, run, waitingFor } = await chain();
    declare({ key: "digest", deps: ["review"], fields: [{ key: "default", codeVersion: "2" }] });
    expect(await featureStatus(store, "index")).toMatchObject({ storeRows: 0, waitingFor: ["digest"] });
    await run("digest", { limit: 1 });
    await run("index");
    expect(await featureStatus(store, "index")).toMatchObject({
      status: "up_to_date",
      storeRows: 1,
      waitingFor: ["digest"],
    });
    await run("digest");
    expect(await waitingFor("index")).toEqual([]);
  });

  test("names each root that was never written, also in an error, but no optional one that a feature does without", async () => {
    const { store, Book, declare, run, waitingFor } = await chain([]);
    declare({ key: "note" });
    declare({ key: "digest", deps: ["review", { feature: "note", optional: true }] });
    expect(await featureStatus(store, "index")).toMatchObject({ status: "error", waitingFor: ["book", "note"] });
    await store.write(Book, [book("a")]);
    for (const key of ["review", "digest"]) await run(key);
    expect(await waitingFor("index")).toEqual([]);
  });

  test("leaves out an upstream that has only failures left, unless they leave it empty", async () => {
    const { store, Book, Shelf, declare, waitingFor } = await chain();
    declare({ key: "label", idColumns: ["shelf"], deps: [Shelf] });
    const failing = (batch) => batch.map((input) => (input.key.shelf === "top" ? new Error("no") : shelve([input])[0]));
    await materialize(store, Shelf, failing, { retries: 0 });
    expect(await waitingFor("label")).toEqual(["shelf"]);
    await store.write(Book, [book("c", "c", { shelf: "low" })]);
    await materialize(store, Shelf, failing, { retries: 0 });
    expect(await featureStatus(store, Shelf)).toMatchObject({ status: "needs_update", counts: { new: 2 }, failed: 1 });
    expect(await waitingFor("label")).toEqual([]);
    await store.write(Book, [book("c", "changed", { shelf: "low" })]);
    expect(await waitingFor("label")).toEqual(["shelf"]);
  });

  test("takes an upstream in a fallback as it is", async () => {
    const production = await chain();
    const { store, Book, waitingFor, run } = await chain([], { fallbackStores: [production.store] });
    expect(await waitingFor("index")).toEqual([]);
    await run("digest", { limit: 1 });
    await store.write(Book, [book("c")]);
    expect(await waitingFor("index")).toEqual(["digest"]);
  });

  test("judges upstreams without the call's filters", async () => {
    const { store, Book } = await chain();
    await store.write(Book, [book("b", "changed")]);
    expect(await featureStatuses(store, ["review", "digest"], { globalFilters: { id: "a" } })).toMatchObject([
      { status: "up_to_date", waitingFor: [] },
      { status: "up_to_date", waitingFor: ["review"] },
    ]);
  });

  test("costs one resolve for each feature of a project, or two if children come first", async () => {
    const { store } = await chain();
    async function resolvesOf(features: string[]) {
      const resolved = () =>
        valuesIn(store.sql("SELECT subject FROM system.query_log WHERE operation = 'resolve'"), "subject");
      const before = await resolved();
      expect((await featureStatuses(store, features)).map(({ feature }) => feature)).toEqual(features);
      return (await resolved()).length - before.length;
    }
    expect(await resolvesOf(["book", "review", "digest", "index"])).toBe(3);
    expect(await resolvesOf(["index", "digest", "review", "book"])).toBe(5);
    await expectRefusal(featureStatuses(store, "index" as never), "INVALID_ARGUMENT", "list of features");
  });
});
