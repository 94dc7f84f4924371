import { BaseFeature, LineageRelationship } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { HASHES } from "./support/reference-model.js";
import { expectRefusal, storeWith, valuesIn, versioned } from "./support/stores.js";

const hash = (text: string) => HASHES.xxhash64(text).slice(0, 16);

function features() {
  const Doc = BaseFeature({
    key: "doc",
    idColumns: ["id"],
    columns: { id: z.string(), size: z.int().min(0).optional(), lang: z.string().default("en") },
  });
  const Chunk = BaseFeature({
    key: "chunk",
    idColumns: ["id", "n"],
    deps: [{ feature: Doc, lineage: LineageRelationship.expansion({ on: ["id"] }) }],
  });
  return { Doc, Chunk, Loose: BaseFeature({ key: "loose", idColumns: ["id"] }) };
}
const docs = (...ids: string[]) => ids.map((id) => versioned({ id }));

test("a write fills in defaults and system columns", async () => {
  const { store, graph, Doc } = await storeWith(features, { materializationId: "of-store" });
  const created = new Date(1000);
  const given = { metaxy_created_at: created, metaxy_updated_at: created, metaxy_feature_version: "other" };
  expect(await store.write(Doc, [versioned({ id: "a", ...given })])).toEqual({ commit: 1, rows: 1 });
  await store.write(Doc, docs("b"), { materializationId: "of-write" });
  const [a, b] = (await store.read(Doc).toArray()).sort((left, right) => left.id.localeCompare(right.id));
  expect(a).toEqual({
    ...versioned({ id: "a", size: null, lang: "en" }),
    metaxy_provenance: hash("1"),
    metaxy_data_version: hash("1"),
    metaxy_data_version_by_field: { default: "1" },
    metaxy_feature_version: graph.featureVersion(Doc),
    metaxy_project_version: graph.projectVersion(),
    metaxy_created_at: created,
    metaxy_updated_at: expect.toSatisfy((at) => at > created),
    metaxy_deleted_at: null,
    metaxy_materialization_id: "of-store",
  });
  expect([b.metaxy_materialization_id, b.metaxy_created_at]).toEqual(["of-write", b.metaxy_updated_at]);
});

test("of one ID twice in a write the last row wins, however far apart they are", async () => {
  const { store, Doc } = await storeWith(features);
  await store.write(
    Doc,
    Array.from({ length: 9000 }, (_, size) => versioned({ id: `${size % 3}`, size })),
  );
  expect(await valuesIn(store.read(Doc), "size")).toEqual([8997, 8998, 8999]);
});

test("the data version follows the versions by field, unless it was chosen", async () => {
  const { store, Doc } = await storeWith(features);
  const own = { metaxy_data_version_by_field: { default: "mine" } };
  await store.write(Doc, [
    versioned({ id: "absent", ...own }),
    versioned({ id: "copied", ...own, metaxy_data_version: hash("1") }),
    versioned({ id: "chosen", ...own, metaxy_data_version: "chosen" }),
    versioned({ id: "plain" }),
  ]);
  const rows = await store.read(Doc).toArray();
  expect(Object.fromEntries(rows.map((row) => [row.id, row.metaxy_data_version]))).toEqual({
    absent: hash("mine"),
    copied: hash("mine"),
    chosen: "chosen",
    plain: hash("1"),
  });
});

test("preserveFeatureVersion keeps the versions of rows that have both", async () => {
  const { store, Doc } = await storeWith(features);
  const rows = [
    versioned({ id: "both", metaxy_feature_version: "old", metaxy_project_version: "p" }),
    versioned({ id: "one", metaxy_feature_version: "old" }),
  ];
  await store.write(Doc, rows, { preserveFeatureVersion: true });
  const escaping = [{ ...rows[0], metaxy_feature_version: "../old" }];
  await expectRefusal(store.write(Doc, escaping, { preserveFeatureVersion: true }), "INVALID_ROW", "../old");
  expect(await valuesIn(store.read(Doc), "id")).toEqual(["one"]);
  expect(await valuesIn(store.read(Doc, { featureVersion: "old" }), "metaxy_project_version")).toEqual(["p"]);
});

test("zero rows create the feature, and can be written again", async () => {
  const { store, Doc, Loose } = await storeWith(features);
  await expectRefusal(store.read(Doc).toArray(), "FEATURE_NOT_FOUND", '"doc"');
  for (const feature of [Doc, Loose, Doc, Loose]) {
    expect((await store.write(feature, [])).rows).toBe(0);
    expect([await store.hasFeature(feature), await store.read(feature).toArray()]).toEqual([true, []]);
  }
});

test("an array may be emptied as soon as write has been called", async () => {
  const { store, Doc } = await storeWith(features);
  const buffer = docs("a", "b");
  const writing = store.write(Doc, buffer);
  buffer.length = 0;
  await writing;
  expect(await valuesIn(store.read(Doc), "id")).toEqual(["a", "b"]);
});

test("a repeated idempotency key adds nothing, even at the same moment", async () => {
  const { store, Doc } = await storeWith(features);
  const write = () => store.write(Doc, docs("a"), { idempotencyKey: "once" });
  const results = [...(await Promise.all([write(), write()])), await write()];
  expect(results.map(({ commit, rows }) => [commit, rows]).sort()).toEqual([
    [1, 0],
    [1, 0],
    [1, 1],
  ]);
  expect(await store.read(Doc, { withSampleHistory: true }).count()).toBe(1);
});

test("writeMulti commits every feature or none", async () => {
  const { store, Doc, Loose } = await storeWith(features);
  await expectRefusal(store.writeMulti({ doc: docs("a"), loose: [{ id: "a" }] }), "INVALID_ROW", '"loose"');
  await expectRefusal(
    store.writeMulti(
      new Map([
        [Doc, []],
        ["doc", []],
      ]),
    ),
    "INVALID_ARGUMENT",
    "twice",
  );
  expect(await store.hasFeature(Doc)).toBe(false);
  const rows = new Map([
    [Doc, docs("a")],
    [Loose, docs("b", "c")],
  ]);
  expect(await store.writeMulti(rows, { materializationId: "run" })).toEqual({ commit: 1, rows: 3 });
  expect(await valuesIn(store.read(Loose), "metaxy_materialization_id")).toEqual(["run", "run"]);
});

describe("a bad row refuses the whole write, and is named", () => {
  const cyclic = { self: {} };
  cyclic.self = cyclic;

  test.for([
    ["a null ID", "loose", versioned({ id: null }), '"id"'],
    ["a null declared ID", "doc", versioned({ id: null }), '"id"'],
    ["a misspelt ID", "doc", versioned({ idd: "x" }), '"idd"'],
    ["no versions", "doc", { id: "x" }, '"metaxy_provenance_by_field"'],
    ["a null field version", "doc", versioned({ id: "x" }, null), '"default" has no version'],
    ["a misspelt field", "doc", { id: "x", metaxy_provenance_by_field: { defualt: "1" } }, '"defualt"'],
    [
      "a missing data version",
      "doc",
      versioned({ id: "x", metaxy_data_version_by_field: {} }),
      "data_version_by_field",
    ],
    ["a value that fails its schema", "doc", versioned({ id: "x", size: -1 }), '"size"'],
    ["a value of another type than the rest", "loose", versioned({ id: 1 }), '"id"'],
    ["two columns that differ only in case", "loose", versioned({ id: "x", ID: "y" }), "letter case"],
    ["half a surrogate pair", "loose", versioned({ id: "\ud83d" }), "surrogate"],
    ["an invalid date", "loose", versioned({ id: "x", at: new Date(Number.NaN) }), '"at"'],
    ["a Map", "loose", versioned({ id: "x", map: new Map() }), '"map"'],
    ["an object that holds itself", "loose", versioned({ id: "x", cyclic }), '"cyclic"'],
    ["no object at all", "loose", null, "not a row"],
  ] as const)("%s", async ([, key, bad, part]) => {
    const { store } = await storeWith(features);
    const rows = [...Array.from({ length: 2100 }, (_, id) => versioned({ id: `${id}` })), bad];
    await expectRefusal(store.write(key, rows), "INVALID_ROW", `"${key}"`, "row 2100", part);
    expect(await store.hasFeature(key)).toBe(false);
  });

  test("an integer beyond 64 bits", async () => {
    const { store, Loose } = await storeWith(features);
    await expectRefusal(store.write(Loose, [versioned({ id: 2n ** 63n })]), "PRECISION_LOSS", "row 0", '"id"');
  });

  test("a row of a frame", async () => {
    const { store, Doc, Loose } = await storeWith(features);
    await store.write(Loose, [versioned({ id: "a", size: -1 })]);
    await expectRefusal(store.write(Doc, store.read(Loose)), "INVALID_ROW", "row 0", '"size"');
    expect(await store.hasFeature(Doc)).toBe(false);
  });
});

test("nothing is written if the rows' source fails, the call is aborted or its arguments are wrong", async () => {
  const { store, Doc } = await storeWith(features);
  const failure = new Error("The source failed.");
  async function* failing() {
    for (let id = 0; id < 3000; id++) yield versioned({ id: `${id}` });
    throw failure;
  }
  await expect(store.write(Doc, failing())).rejects.toBe(failure);
  await expectRefusal(store.write(Doc, docs("a"), { signal: AbortSignal.abort() }), "ABORTED");
  await expectRefusal(store.write(Doc, Promise.resolve(docs("a"))), "INVALID_ARGUMENT", "Await it");
  await expectRefusal(store.write(Doc, docs("a")[0]), "INVALID_ARGUMENT", "not a collection");
  await expectRefusal(store.write(Doc, docs("a"), { idempotencykey: "k" }), "INVALID_ARGUMENT", '"idempotencyKey"');
  await expectRefusal(store.write("docs", docs("a")), "UNKNOWN_FEATURE", 'Did you mean "doc"');
  expect(await store.hasFeature(Doc)).toBe(false);
});

describe("replaceChildren", () => {
  async function expanded() {
    const made = await storeWith(features);
    const { store, Doc, Chunk } = made;
    await store.write(Doc, docs("a", "b"));
    const expand = async (counts: Record<string, number>) => {
      const all = await store.resolveUpdate(Chunk, { skipComparison: true });
      const parents = await all.new.filter({ id: Object.keys(counts) }).toArray();
      const children = parents.flatMap((parent) =>
        Array.from({ length: counts[parent.id] }, (_, n) => ({ ...parent, n })),
      );
      return store.write(Chunk, children, { replaceChildren: parents });
    };
    const children = async () => (await store.read(Chunk).toArray()).map(({ id, n }) => `${id}${n}`).sort();
    const outstanding = async () => {
      const increment = await store.resolveUpdate(Chunk);
      return Promise.all([increment.new, increment.stale, increment.orphaned].map((it) => valuesIn(it, "id")));
    };
    return { ...made, expand, children, outstanding };
  }

  test("retires the listed parents' other children in the same commit", async () => {
    const { expand, children } = await expanded();
    const { commit } = await expand({ a: 3, b: 2 });
    expect(await expand({ a: 1 })).toEqual({ commit: commit + 1, rows: 1 });
    expect(await children()).toEqual(["a0", "b0", "b1"]);
  });

  test("marks a childless parent as done until it changes", async () => {
    const { store, Doc, Chunk, expand, outstanding } = await expanded();
    await expand({ a: 0 });
    expect(await outstanding()).toEqual([["b"], [], []]);
    expect(await store.calculateInputProgress(Chunk)).toBe(50);
    await store.write(Doc, [versioned({ id: "a" }, "2")]);
    expect(await outstanding()).toEqual([["b"], ["a"], []]);
    await store.delete(Doc, { filters: { id: "a" } });
    expect(await outstanding()).toEqual([["b"], [], []]);
  });

  test("leaves one set of children when two calls expand a parent at once", async () => {
    const { store, Chunk, children } = await expanded();
    const parents = await (await store.resolveUpdate(Chunk)).new.filter({ id: "a" }).toArray();
    const expandInto = (n: number) => store.write(Chunk, [{ ...parents[0], n }], { replaceChildren: parents });
    const results = await Promise.all([0, 1].map(expandInto));
    expect(await children()).toEqual([results[0].commit > results[1].commit ? "a0" : "a1"]);
  });

  test("is refused without an expansion, or without the parents' IDs", async () => {
    const { store, Doc, Chunk } = await expanded();
    await expectRefusal(store.write(Doc, [], { replaceChildren: [] }), "INVALID_ARGUMENT", "expansion");
    await expectRefusal(store.write(Chunk, [], { replaceChildren: [{ idd: "a" }] }), "INVALID_ROW", '"id"');
    await expectRefusal(
      store.write(Chunk, [], { replaceChildren: [{ id: "a" }] }),
      "INVALID_ROW",
      "provenance_by_field",
    );
  });
});
