/** The store keeps what a schema returns. Rows that are written again must not go through it a second time. */

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { BaseFeature, BufferedMetadataWriter, LineageRelationship, materialize, scanFile } from "metaxy-ts";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { csvLine } from "../cli/output/csv.js";
import { toJson } from "../src/json/values.js";
import { duckdbStore } from "./support/duckdb.js";
import { defined, expectRefusal, storeWith, temporaryFolder, testStore, versioned } from "./support/stores.js";

const times100 = (share: number) => share * 100;
const percent = z.number().transform(times100).pipe(z.number());
const tree = z.object({
  share: percent,
  get children() {
    return z.array(tree);
  },
});

/** A schema, an input, and what is stored for it. */
const CASES = {
  percent: [percent, 0.5, 50],
  flag: [z.stringbool({ truthy: ["ja"], falsy: ["nein"] }), "ja", true],
  codec: [z.codec(z.int(), z.date(), { decode: (n) => new Date(n), encode: Number }), 5, new Date(5)],
  split: [
    z
      .string()
      .transform((text) => text.split("|"))
      .pipe(z.array(z.string())),
    "a|b",
    ["a", "b"],
  ],
  overwritten: [
    z
      .string()
      .max(1)
      .overwrite((text) => `${text}!`),
    "a",
    "a!",
  ],
  trimmed: [z.string().min(3).trim().toLowerCase(), " A ", "a"],
  preprocessed: [z.preprocess((value) => `<${value}>`, z.string()), 1, "<1>"],
  coerced: [z.coerce.number().optional(), undefined, null],
  defaulted: [z.string().min(1).default(""), undefined, ""],
  prefaulted: [percent.prefault(0.25), undefined, 25],
  caught: [
    z
      .number()
      .min(0)
      .catch(({ value }) => Number(value) - 1),
    -1,
    -2,
  ],
  nested: [
    z.object({ list: z.array(percent), map: z.record(z.string(), percent), pair: z.tuple([percent, percent]) }),
    { list: [1], map: { a: 2 }, pair: [3, 4] },
    { list: [100], map: { a: 200 }, pair: [300, 400] },
  ],
  blank: [z.object({ n: z.preprocess((it) => it ?? undefined, percent.optional()) }), { n: null }, { n: null }],
  json: [
    z.union([z.looseObject({ n: z.number().transform(times100) }), z.lazy(() => z.stringbool())]),
    { n: 1, more: 1 },
    { n: 100, more: 1 },
  ],
  tree: [
    tree,
    { share: 1, children: [{ share: 2, children: [] }] },
    { share: 100, children: [{ share: 200, children: [] }] },
  ],
} as const;
const partOfCases = (at: number) => Object.fromEntries(Object.entries(CASES).map(([name, it]) => [name, it[at]]));
const COLUMNS = { id: z.string().overwrite((id) => `doc:${id}`), ...partOfCases(0) };
const INPUT = { id: "a", ...partOfCases(1) };
const STORED = { id: "doc:a", ...partOfCases(2) };
const contents = (store, feature, names = Object.keys(STORED)) => store.read(feature).select(names).toArray();

function warnings() {
  const spy = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([message]) => message);
}

const docs = (columns: object = COLUMNS) =>
  storeWith(() => ({
    Doc: BaseFeature({ key: "doc", idColumns: ["id"], columns }),
    Other: BaseFeature({ key: "other", idColumns: ["id"], columns }),
  }));

async function written(columns: object = COLUMNS, input: object = INPUT) {
  const made = await docs(columns);
  await made.store.write(made.Doc, [versioned(input)]);
  return made;
}

describe("stored rows arrive unchanged", () => {
  test.for([
    ["a frame", (frame) => frame],
    ["some columns of a frame", (frame) => frame.select([...Object.keys(STORED), "metaxy_provenance_by_field"])],
    ["an array", (frame) => frame.toArray()],
    ["spreads", async (frame) => (await frame.toArray()).map((row) => versioned({ ...row, extra: 1 }, "2"))],
    ["a stream", (frame) => frame[Symbol.asyncIterator]()],
  ] as const)("as %s, with no warning", async ([, form]) => {
    const told = warnings();
    const { store, Doc } = await written();
    await store.write(Doc, await form(store.read(Doc)));
    await store.writeMulti({ doc: await form(store.read(Doc)) });
    const writer = new BufferedMetadataWriter(store);
    // Only the first put of a kind is checked by the engine.
    for (let put = 0; put < 2; put++) await writer.put({ doc: await form(store.read(Doc)) });
    await writer.stop();
    expect(await store.read(Doc, { withSampleHistory: true }).select(Object.keys(STORED)).toArray()).toEqual(
      Array(5).fill(STORED),
    );
    expect(told()).toEqual([]);
  });

  async function exported(frame, name: string) {
    const path = join(temporaryFolder(), name);
    const [row] = await frame.toArray();
    if (name.endsWith("parquet")) await frame.writeParquet(path);
    else if (name.endsWith("json")) writeFileSync(path, toJson(row));
    else writeFileSync(path, [Object.keys(row), Object.values(row)].map((it) => csvLine(it, true)).join("\n"));
    return path;
  }

  test.for([
    ["Arrow", (frame) => frame.toArrow()],
    ["Polars", (frame) => frame.toPolars()],
    ["SQL", (_, store) => store.sql("SELECT * FROM doc")],
    ["Parquet", async (frame) => scanFile(await exported(frame, "rows.parquet"))],
  ] as const)("in another store, through %s", async ([, trip]) => {
    warnings();
    const { store, graph, Doc } = await written();
    const other = await testStore({ graph });
    await other.write(Doc, await trip(store.read(Doc), store));
    expect(await contents(other, Doc)).toEqual([STORED]);
  });

  test.for(["rows.csv", "rows.json", "rows.parquet"])("when %s is imported", async (name) => {
    warnings();
    const { store, Doc } = await written();
    const path = await exported(store.read(Doc), name);
    expect(await store.importFile(Doc, path)).toMatchObject({ added: 0, updated: 0, unchanged: 1 });
  });

  test("in a copy", async () => {
    const { store, graph, Doc } = await written();
    const other = await testStore({ graph });
    await other.copyMetadata(store, { features: [Doc] });
    expect(await contents(other, Doc)).toEqual([STORED]);
  });

  test("when a failed writer hands them back", async () => {
    const { store, graph, Doc } = await docs({ id: z.string(), v: percent });
    const writer = new BufferedMetadataWriter(store);
    for (const id of ["a", "b"]) await writer.put({ doc: [versioned({ id, v: 0.5, late: 1 })] });
    await store.write(Doc, [versioned({ id: "c", v: 1, late: "of another type" })]);
    await expectRefusal(writer.stop(), "WRITER_FAILED");
    const rescue = await testStore({ graph });
    await rescue.writeMulti(await writer.takeUnwritten());
    expect(await contents(rescue, Doc, ["v"])).toEqual([{ v: 50 }, { v: 50 }]);
  });
});

describe("input is parsed once", () => {
  test("from a root's samples, through its increment", async () => {
    const { store, Doc } = await docs();
    const given = { ...INPUT, defaulted: "x", prefaulted: 0.25 };
    const increment = await store.resolveUpdate(Doc, { samples: [versioned(given)] });
    for (const rows of [increment.new, (await increment.new.toArray()).map((row) => ({ ...row }))]) {
      await store.write(Doc, rows);
      expect(await contents(store, Doc)).toEqual([{ ...STORED, defaulted: "x" }]);
    }
    expect(await (await store.resolveUpdate(Doc, { samples: store.read(Doc) })).new.count()).toBe(0);
    await store.write(Doc, (await store.resolveUpdate(Doc, { samples: [] })).orphaned);
    expect(await contents(store, Doc)).toEqual([{ ...STORED, defaulted: "x" }]);
  });

  test.for([
    ["no compute", null],
    ["a compute that returns its row", (batch) => batch.map(({ row }) => ({ ...row }))],
    ["a compute that returns its key", (batch) => batch.map(({ key }) => key)],
  ] as const)("from a root's listing, with %s", async ([, compute]) => {
    const { store, Doc } = await docs();
    await materialize(store, Doc, compute, { samples: [versioned(INPUT)], retries: 0 });
    expect(await contents(store, Doc)).toEqual([STORED]);
  });

  test("from a root's listing, or with a warning if compute adds to a value", async () => {
    const told = warnings();
    const { store, Doc } = await docs({ id: z.string(), v: z.array(percent) });
    const samples = [versioned({ id: "a", v: [0.5] })];
    await materialize(store, Doc, (batch) => batch.map(({ row }) => ({ v: [...row.v, 0.25] })), { samples });
    expect(told()).toEqual([expect.stringMatching(/"v" of "doc", .* was parsed as input/)]);
  });

  test("from a filtered scan with the feature's schemas", async () => {
    const { store, Doc } = await docs({ id: z.string(), v: percent });
    const path = join(temporaryFolder(), "rows.csv");
    writeFileSync(path, "id,v\na,0.5\n");
    await store.write(Doc, scanFile(path, { feature: Doc, versionFrom: { default: "id" } }).filter("v = 50"));
    expect(await contents(store, Doc, ["v"])).toEqual([{ v: 50 }]);
  });

  test("from the rows of another feature, in any form", async () => {
    const told = warnings();
    const { store, Doc, Other } = await written({ id: z.string(), v: percent }, { id: "a", v: 0.5 });
    const frame = store.read(Doc);
    for (const rows of [frame, await frame.toArray(), await frame.toArrow(), structuredClone(await frame.toArray())]) {
      await store.write(Other, rows);
      expect(await contents(store, Other, ["v"])).toEqual([{ v: 5000 }]);
    }
    expect(told()).toEqual([]);
  });
});

describe("an instance is parsed once", () => {
  test("by write and by the writer, also as a spread or when it is made of a stored row", async () => {
    const told = warnings();
    const { store, Doc } = await docs({ id: z.string(), v: percent });
    const versions = versioned({});
    const [a, b] = [new Doc({ id: "a", v: 0.5, ...versions }), new Doc({ id: "b", v: 0.25, ...versions })];
    await store.write(Doc, [a, { ...b }, { id: "c", v: 25, ...versions }]);
    const writer = new BufferedMetadataWriter(store);
    for (const row of await store.read(Doc).toArray()) await writer.put({ doc: [new Doc(row)] });
    await writer.stop();
    const all = await store.read(Doc, { withSampleHistory: true }).toArray();
    expect(all.map(({ id, v }) => id + v).sort()).toEqual(["a50", "a50", "b25", "b25", "c2500", "c2500"]);
    expect(told()).toEqual([]);
  });

  test("but a column that was edited since is input", async () => {
    const { store, Doc } = await docs({ id: z.string(), v: percent, list: z.array(percent) });
    const row = Object.assign(new Doc({ id: "a", v: 0.5, list: [0.5] }), versioned({}));
    row.list[0] = 0.25;
    await store.write(Doc, [row]);
    expect(await contents(store, Doc, ["v", "list"])).toEqual([{ v: 50, list: [25] }]);
  });
});

describe("a key that comes from the input is stored as it is", () => {
  async function sharingIds() {
    const id = z.string().overwrite((it) => `s3://${it}`);
    const made = await storeWith(() => ({
      Doc: BaseFeature({ key: "doc", idColumns: ["id"], columns: { id } }),
      Page: BaseFeature({
        key: "page",
        idColumns: ["id", "image"],
        deps: [{ feature: "doc", lineage: LineageRelationship.expansion({ on: ["id"] }) }],
        columns: { id, image: id },
      }),
      Score: BaseFeature({ key: "score", idColumns: ["id"], deps: ["doc"], columns: { id } }),
    }));
    await made.store.write(made.Doc, [versioned({ id: "a" })]);
    return made;
  }

  test("by materialize, which still parses the IDs that compute chooses", async () => {
    const { store, Page, Score } = await sharingIds();
    for (const computed of [1, 0]) {
      expect(await materialize(store, Score, (batch) => batch.map(() => ({})))).toMatchObject({ computed });
      expect(await materialize(store, Page, (batch) => batch.map(() => [{ image: "b" }]))).toMatchObject({ computed });
    }
    expect(await contents(store, Page, ["id", "image"])).toEqual([{ id: "s3://a", image: "s3://b" }]);
  });

  test("from an increment", async () => {
    const { store, Page, Score } = await sharingIds();
    await store.write(Score, (await store.resolveUpdate(Score)).new);
    const [parent] = await (await store.resolveUpdate(Page)).new.toArray();
    await store.write(Page, [{ ...parent, image: "b" }]);
    expect(await contents(store, Score, ["id"])).toEqual([{ id: "s3://a" }]);
    expect(await contents(store, Page, ["id", "image"])).toEqual([{ id: "s3://a", image: "s3://b" }]);
  });
});

describe("a row that may have been read", () => {
  const columns = { id: z.string(), v: percent, w: percent, name: z.string().trim() };
  const input = { id: "a", v: 0.5, w: 0.5, name: "ann" };
  const NAMES = ["v", "w", "name"];

  test("has its edited columns parsed, and a transform is told", async () => {
    const told = warnings();
    const { store, Doc } = await written(columns, input);
    const [row] = await store.read(Doc).toArray();
    await store.write(Doc, [{ ...row, v: 0.25, name: " bob " }]);
    expect(await contents(store, Doc, NAMES)).toEqual([{ v: 25, w: 50, name: "bob" }]);
    expect(told()).toEqual([expect.stringMatching(/"v" of "doc", 0.25 was parsed as input and became 25/)]);
  });

  test("is input once it is cloned, with one warning for each column that changes", async () => {
    const told = warnings();
    const { store, Doc } = await written(columns, input);
    const [row] = structuredClone(await store.read(Doc).toArray());
    await store.write(Doc, [row, row]);
    expect(await contents(store, Doc, NAMES)).toEqual([{ v: 5000, w: 5000, name: "ann" }]);
    expect(told()).toEqual([expect.stringContaining('"v"'), expect.stringContaining('"w"')]);
  });

  test("is input with a warning if a query leaves out its feature version", async () => {
    const told = warnings();
    const { store, Doc } = await written({ id: z.string(), v: percent }, { id: "a", v: 0.5 });
    await store.write(Doc, store.sql("SELECT id, v, metaxy_provenance_by_field FROM doc"));
    expect(await contents(store, Doc, ["v"])).toEqual([{ v: 5000 }]);
    expect(told()).toEqual([expect.stringMatching(/"v" of "doc", 50 was parsed as input and became 5000/)]);
  });

  test("is kept in an edited export, but for a text that is not normalized", async () => {
    const told = warnings();
    const { store, Doc } = await written(columns, input);
    await store.write(Doc, store.sql("SELECT * REPLACE (v + 1 AS v, ' bob ' AS name) FROM doc"));
    expect(await contents(store, Doc, NAMES)).toEqual([{ v: 51, w: 50, name: "bob" }]);
    expect(told()).toContainEqual(expect.stringMatching(/"v" of "doc", 51 is kept as it is/));
  });
});

test("an export of an earlier feature version is recognized, also by a SQL store", async () => {
  warnings();
  const define = (codeVersion: string) =>
    BaseFeature({
      key: "doc",
      idColumns: ["id"],
      fields: [{ key: "default", codeVersion }],
      columns: { id: z.string(), v: percent },
    });
  const { graph } = defined(() => ({ Doc: define("1") }));
  const store = await duckdbStore({ graph });
  await store.write("doc", [versioned({ id: "a", v: 0.5 })]);
  const table = await store.read("doc").toArrow();
  graph.remove("doc");
  graph.use(() => define("2"));
  await store.write("doc", table);
  const writer = new BufferedMetadataWriter(store);
  await writer.put({ doc: table });
  await writer.stop();
  expect(await store.read("doc", { withSampleHistory: true }).select("v").toArray()).toEqual([{ v: 50 }, { v: 50 }]);
});

test("stored values must pass the output side of the schemas as they are now", async () => {
  const { store, Doc } = await written({ id: z.string(), v: percent }, { id: "a", v: 0.5 });
  const under = async (columns: object) => {
    const { graph } = defined(() => ({ Doc: BaseFeature({ key: "doc", idColumns: ["id"], columns }) }));
    return testStore({ graph });
  };
  // As input, 50 would pass both.
  for (const v of [z.number().transform(times100).pipe(z.number().min(60)), percent.refine((it) => it > 60)]) {
    const strict = await under({ id: z.string(), v });
    await expectRefusal(strict.write("doc", store.read(Doc)), "INVALID_ROW", '"v"', "50");
  }
  const grown = await under({ id: z.string(), v: percent, added: percent.prefault(1) });
  await grown.write("doc", store.read(Doc));
  expect(await contents(grown, "doc", ["v", "added"])).toEqual([{ v: 50, added: 100 }]);
});

describe("a derived feature", () => {
  async function derived(lineage?: LineageRelationship) {
    const define = (codeVersion: string) =>
      BaseFeature({
        key: "score",
        idColumns: lineage ? ["id", "at"] : ["id"],
        deps: [{ feature: "doc", ...(lineage && { lineage }) }],
        fields: [{ key: "default", codeVersion }],
        columns: { id: z.string(), ...(lineage && { at: z.int() }), v: percent, w: percent },
      });
    const { store, graph } = await storeWith(() => ({
      Doc: BaseFeature({ key: "doc", idColumns: ["id"] }),
      Score: define("1"),
    }));
    const each = (make) => (batch) => batch.map((input) => (lineage ? [{ at: 0, ...make(input) }] : make(input)));
    await store.write("doc", [versioned({ id: "a" })]);
    await materialize(
      store,
      "score",
      each(() => ({ v: 0.5, w: 0.5 })),
    );
    const before = graph.featureVersion("score");
    graph.remove("score");
    graph.use(() => define("2"));
    return { store, before, scores: () => contents(store, "score", ["v", "w"]) };
  }
  const LINEAGES = [
    ["identity", undefined],
    ["expansion", LineageRelationship.expansion({ on: ["id"] })],
  ] as const;

  test.for(LINEAGES)("keeps its values in rebaseStored: %s", async ([, lineage]) => {
    const { store, before, scores } = await derived(lineage);
    await store.rebaseStored("score", { fromFeatureVersion: before });
    expect(await scores()).toEqual([{ v: 50, w: 50 }]);
  });

  test("keeps its values in rebase, which still parses input", async () => {
    const { store, before, scores } = await derived();
    const old = store.read("score", { featureVersion: before });
    for (const rows of [old, await old.toArray(), [{ id: "a", v: 0.5, w: 0.5 }]]) {
      await store.write("score", await store.rebase("score", rows));
      expect(await scores()).toEqual([{ v: 50, w: 50 }]);
    }
  });

  test("keeps the values of children that replace themselves", async () => {
    const { store, before, scores } = await derived(LINEAGES[1][1]);
    const parents = (await store.resolveUpdate("score")).new;
    await store.write("score", store.read("score", { featureVersion: before }), { replaceChildren: parents });
    expect(await scores()).toEqual([{ v: 50, w: 50 }]);
  });
});

describe("a result that is computed again", () => {
  /** Runs `first`, changes the given fields of the input, and runs `second`. With `at` as an ID it is an expansion. */
  async function recomputed(columns: object, changed: string[], first, second) {
    const told = warnings();
    const expands = "at" in columns;
    const fields = ["v", "w"];
    const { store } = await storeWith(() => ({
      Doc: BaseFeature({ key: "doc", idColumns: ["id"], fields }),
      Score: BaseFeature({
        key: "score",
        idColumns: expands ? ["id", "at"] : ["id"],
        deps: [{ feature: "doc", ...(expands && { lineage: LineageRelationship.expansion({ on: ["id"] }) }) }],
        fields,
        columns: { id: z.string(), ...columns },
      }),
    }));
    for (const [compute, bumped] of [
      [() => first, []],
      [second, changed],
    ]) {
      const versions = Object.fromEntries(fields.map((name) => [name, bumped.includes(name) ? "2" : "1"]));
      await store.write("doc", [{ id: "a", metaxy_provenance_by_field: versions }]);
      await materialize(store, "score", (batch) => batch.map(({ previous }) => compute(previous)), { retries: 0 });
    }
    const rows = await contents(store, "score", Object.keys(columns));
    return { rows: rows.sort((left, right) => left.at - right.at), told: told() };
  }
  const next = z
    .int()
    .transform((n) => n + 1)
    .pipe(z.int());
  const parsedAsInput = (name: string) => expect.stringMatching(`"${name}" of "score", .* was parsed as input`);
  const pair = { v: percent, w: percent };
  const halves = { v: 0.5, w: 0.5 };

  test("keeps what it takes over for an unchanged field, but not input that it never read", async () => {
    expect(await recomputed(pair, ["w"], halves, (previous) => ({ v: previous.v, w: 50 }))).toEqual({
      rows: [{ v: 50, w: 5000 }],
      told: [],
    });
  });

  test("is input for a changed field, with a warning if it equals what was read", async () => {
    expect(await recomputed(pair, ["w"], halves, (previous) => ({ ...previous, w: 50 }))).toEqual({
      rows: [{ v: 50, w: 5000 }],
      told: [parsedAsInput("w")],
    });
  });

  test.for([
    [["v", "w"], 5000, parsedAsInput("other")],
    [["w"], 50, expect.stringMatching(/"other" of "score", 50 is kept as it is/)],
  ] as const)("is told if no field has its column's name, when %j changed", async ([changed, other, warning]) => {
    const found = await recomputed({ other: percent }, [...changed], { other: 0.5 }, (previous) => ({ ...previous }));
    expect(found).toEqual({ rows: [{ other }], told: [warning] });
  });

  test.for([
    ["a value", { at: z.int(), v: next }, (at) => ({ at, v: at }), [0, 1, 2].map((at) => ({ at, v: at + 1 }))],
    ["an ID", { at: next }, (at) => ({ at }), [1, 2, 3].map((at) => ({ at }))],
  ] as const)("does not take %s for that of a sibling", async ([, columns, child, expected]) => {
    const children = [0, 1, 2].map(child);
    for (const changed of [["w"], ["v", "w"]]) {
      const { rows } = await recomputed(columns, changed, children, (previous) => JSON.stringify(previous) && children);
      expect(rows).toEqual(expected);
    }
  });

  test("keeps what a child takes over from the one with its IDs", async () => {
    const first = [0, 1].map((at) => ({ at, v: at + 1 }));
    const second = (previous) => [1, 0].map((at) => ({ at, v: previous[at].v }));
    expect(await recomputed({ at: next, v: percent }, ["w"], first, second)).toEqual({
      rows: [1, 2].map((at) => ({ at, v: at * 100 })),
      told: [],
    });
  });

  test("keeps the very rows and objects of previous, but not what was assigned to them", async () => {
    const columns = { at: next, v: percent, w: z.array(percent) };
    const first = [0, 1].map((at) => ({ at, v: 0.5, w: [0.5] }));
    const second = ([one, two]) => [one, Object.assign(two, { v: 0.25 }), { at: 8, v: 1, w: one.w }];
    expect(await recomputed(columns, ["v", "w"], first, second)).toEqual({
      rows: [
        [1, 50],
        [2, 25],
        [9, 100],
      ].map(([at, v]) => ({ at, v, w: [50] })),
      told: [],
    });
  });

  test.for([
    ["a list", z.array(percent), [0.5], (v) => [...v, 0.25], [5000, 25]],
    ["a list in place", z.array(percent), [0.5], (v) => v.push(0.25) && v, [5000, 25]],
    ["an object", z.object({ p: percent, n: z.int() }), { p: 0.5, n: 1 }, (v) => ({ ...v, n: 2 }), { p: 5000, n: 2 }],
  ] as const)("is input with a warning if it edits %s", async ([, schema, input, edit, v]) => {
    expect(await recomputed({ v: schema }, ["w"], { v: input }, (previous) => ({ v: edit(previous.v) }))).toEqual({
      rows: [{ v }],
      told: [parsedAsInput("v")],
    });
  });
});
