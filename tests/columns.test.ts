import { join } from "node:path";
import { BaseFeature, scanFile } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { expectRefusal, inOrder, storeWith, temporaryFolder, valuesIn, versioned } from "./support/stores.js";

/** A schema and three values for each kind of column. */
const INFERRED = {
  text: [z.string(), ["", "a\0b", "é😀 ".repeat(20)]],
  flag: [z.boolean(), [true, false, true]],
  count: [z.int(), [0, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER]],
  big: [z.bigint(), [1n, -(2n ** 63n), 2n ** 63n - 1n]],
  ratio: [z.number(), [1, 5e-324, Number.MAX_VALUE]],
  at: [z.date(), [new Date(-1), new Date("0001-01-01"), new Date("9999-12-31T23:59:59.999Z")]],
  bytes: [z.instanceof(Uint8Array), [new Uint8Array(), new Uint8Array([0, 255]), new Uint8Array(40).fill(200)]],
  kind: [z.enum(["a", "b"]), ["a", "b", "a"]],
  embedding: [z.array(z.number()), [[], [0.1, 2], [1e-300]]],
  vector: [z.instanceof(Float32Array), [new Float32Array(), new Float32Array([0.1, -2]), new Float32Array(3)]],
  grid: [z.array(z.array(z.string().nullable())), [[[]], [["a", null], []], []]],
  bigs: [z.array(z.bigint()), [[1n], [], [2n ** 60n]]],
  nested: [
    z.object({ a: z.int().nullable(), b: z.array(z.object({ at: z.date() })), c: z.string().optional() }),
    [
      { a: null, b: [] },
      { a: 1, b: [{ at: new Date(5) }], c: "x" },
      { a: 2, b: [] },
    ],
  ],
} as const;
const DECLARED = {
  ...INFERRED,
  scores: [z.record(z.string(), z.number()), [{}, { a: 1.5, A: 2 }, { "": 0 }]],
  events: [
    z.record(z.string(), z.object({ at: z.date(), n: z.bigint() })),
    [{}, { a: { at: new Date(1), n: 1n } }, {}],
  ],
  anything: [z.json(), [{ a: [1, null] }, "1", 1]],
  either: [z.union([z.string(), z.number()]), ["a", 2, "2"]],
  pair: [
    z.tuple([z.int(), z.int()]),
    [
      [1, 2],
      [3, 4],
      [5, 6],
    ],
  ],
} as const;

const rowsOf = (kinds, withNulls: boolean) =>
  (withNulls ? [0, 1, 2, 3] : [0, 1, 2]).map((id) => ({
    id,
    ...Object.fromEntries(Object.entries(kinds).map(([name, [, values]]) => [name, values[id] ?? null])),
  }));
const schemasOf = (nullable: boolean) => ({
  id: z.int(),
  ...Object.fromEntries(
    Object.entries(DECLARED).map(([name, [schema]]) => [name, nullable ? schema.nullable() : schema]),
  ),
});
const items = (columns?, options = {}) =>
  storeWith(
    () => ({
      Item: BaseFeature({ key: "item", idColumns: ["id"], columns }),
      Copy: BaseFeature({ key: "copy", idColumns: ["id"], columns }),
    }),
    options,
  );
const byId = async (frame, columns) =>
  (await frame.select(columns).toArray()).sort((left, right) => left.id - right.id);

test.for([
  ["declared", schemasOf(false), rowsOf(DECLARED, false)],
  ["nullable", schemasOf(true), rowsOf(DECLARED, true)],
  ["undeclared", undefined, rowsOf(INFERRED, true)],
] as const)("%s columns come back as they went in, also after a merge", async ([, columns, rows]) => {
  const { store, Item, Copy } = await items(columns, { backgroundMerges: false });
  const names = Object.keys(rows[0]);
  for (const row of rows.toReversed()) await store.write(Item, [versioned(row)]);
  expect(await byId(store.read(Item), names)).toStrictEqual(rows);
  await store.optimize();
  expect((await store.read(Item).explain()).scans[0].partsChosen).toBe(1);
  expect(await byId(store.read(Item), names)).toStrictEqual(rows);
  await store.write(Copy, store.read(Item));
  expect(await byId(store.read(Copy), names)).toStrictEqual(rows);
});

test.for([
  ["Arrow", (frame) => frame.toArrow()],
  ["Polars", (frame) => frame.toPolars()],
  [
    "a Parquet file",
    async (frame) => {
      const path = join(temporaryFolder(), "rows.parquet");
      await frame.writeParquet(path);
      return scanFile(path);
    },
  ],
] as const)("declared columns survive a trip through %s", async ([, trip]) => {
  const { store, Item, Copy } = await items(schemasOf(true));
  const rows = rowsOf(DECLARED, true);
  await store.write(
    Item,
    rows.map((row) => versioned(row)),
  );
  await store.write(Copy, await trip(store.read(Item)));
  expect(await byId(store.read(Copy), Object.keys(rows[0]))).toStrictEqual(rows);
});

test("floats keep NaN, the infinities and minus zero", async () => {
  const { store, Item } = await items();
  const rows = [0, -0, Number.NaN, Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY].map((x, id) => ({ id, x }));
  await store.write(
    Item,
    rows.map((row) => versioned(row)),
  );
  expect(await byId(store.read(Item), ["id", "x"])).toEqual(rows);
});

test("a type that shows only after thousands of rows is still the column's", async () => {
  const { store, Item } = await items();
  const last = { id: 5000, x: 1.5, late: "here", o: { a: 1, b: "new" } };
  const early = Array.from({ length: 5000 }, (_, id) => ({ id, x: id, o: { a: 1 } }));
  await store.write(
    Item,
    [...early, last].map((row) => versioned(row)),
  );
  expect(await byId(store.read(Item), Object.keys(last))).toEqual([
    ...early.map((it) => ({ ...it, late: null })),
    last,
  ]);
});

describe("a later write", () => {
  const first = versioned({ id: 1, n: 1, o: { a: 1 } });

  test("adds columns and struct fields, and widens integers", async () => {
    const { store, Item } = await items(undefined, { backgroundMerges: false });
    await store.write(Item, [first]);
    await store.write(Item, [versioned({ id: 2, n: 1.5, o: { b: "x" }, late: true })]);
    await store.write(Item, [versioned({ id: 3 })]);
    const wanted = [
      { id: 1, n: 1, o: { a: 1 }, late: null },
      { id: 2, n: 1.5, o: { b: "x" }, late: true },
      { id: 3, n: null, o: null, late: null },
    ];
    expect(await byId(store.read(Item), Object.keys(wanted[0]))).toEqual(wanted);
    await store.optimize();
    expect(await byId(store.read(Item), Object.keys(wanted[0]))).toEqual(wanted);
  });

  test("stores a column that the feature does not declare", async () => {
    const { store, Item } = await items({ id: z.int() });
    await store.write(Item, [first]);
    expect(await valuesIn(store.read(Item), "o")).toEqual([{ a: 1 }]);
  });

  test("stores a new field beside the rows of the old version", async () => {
    const { store, Item, graph } = await items();
    await store.write(Item, [first]);
    graph.remove(Item);
    graph.use(() => BaseFeature({ key: "item", idColumns: ["id"], fields: ["default", "extra"] }));
    await store.write("item", [{ id: 2, metaxy_provenance_by_field: { default: "1", extra: "2" } }]);
    expect(await valuesIn(store.read("item", { withFeatureHistory: true }), "metaxy_provenance_by_field")).toEqual([
      { default: "1", extra: "2" },
      { default: "1" },
    ]);
  });

  test("of another type is refused, naming both types", async () => {
    const { store, Item } = await items();
    await store.write(Item, [first]);
    await expectRefusal(
      store.write(Item, [versioned({ id: 2, n: "two" })]),
      "SCHEMA_MISMATCH",
      '"n"',
      "integer",
      "text",
    );
    await expectRefusal(store.write(Item, [versioned({ id: 2, N: 2 })]), "SCHEMA_MISMATCH", "letter case");
    await expectRefusal(store.write(Item, [versioned({ id: 2, n: 2n ** 60n })]), "PRECISION_LOSS", "row 0", '"n"');
    expect(await store.read(Item).count()).toBe(1);
  });

  test("keeps a column's JavaScript type, also inside a list or an object", async () => {
    const { store, Item } = await items();
    await store.write(Item, [versioned({ id: 1, small: 1, big: 1n, list: [1], o: { a: 1 } })]);
    await store.write(Item, [versioned({ id: 2, small: 2n, big: 2, list: [2], o: { a: 2 } })]);
    await expectRefusal(store.write(Item, [versioned({ id: 3, list: [3n] })]), "SCHEMA_MISMATCH", '"list"');
    await expectRefusal(store.write(Item, [versioned({ id: 3, o: { a: 3n } })]), "SCHEMA_MISMATCH", '"o"');
    expect(await byId(store.read(Item), ["id", "small", "big", "list", "o"])).toEqual([
      { id: 1, small: 1, big: 1n, list: [1], o: { a: 1 } },
      { id: 2, small: 2, big: 2n, list: [2], o: { a: 2 } },
    ]);
  });

  test('may not change the columns if onSchemaChange is "fail"', async () => {
    const { store, Item } = await items(undefined, { onSchemaChange: "fail" });
    await store.write(Item, [first]);
    await expectRefusal(store.write(Item, [{ ...first, late: 1 }]), "SCHEMA_MISMATCH", '"late"', "onSchemaChange");
    await expectRefusal(store.write(Item, [{ ...first, n: 1.5 }]), "SCHEMA_MISMATCH", "integer", "float");
    await store.write(Item, [versioned({ id: 2 })]);
    expect(await store.read(Item, { withSampleHistory: true }).count()).toBe(2);
  });

  test('leaves new columns out if onSchemaChange is "ignore", but never rounds a value', async () => {
    const { store, Item } = await items(undefined, { onSchemaChange: "ignore" });
    await store.write(Item, [first]);
    await store.write(Item, [{ ...first, n: 2, late: 1 }]);
    await expectRefusal(store.write(Item, [{ ...first, n: 1.5 }]), "SCHEMA_MISMATCH", '"n"');
    const [row] = await store.read(Item).toArray();
    expect([row.n, "late" in row]).toEqual([2, false]);
  });

  test.for(["fail", "ignore"] as const)(
    "gives its columns to a table made of zero rows, even with %j",
    async (onSchemaChange) => {
      const { store, Item } = await items(undefined, { onSchemaChange });
      await store.write(Item, []);
      await store.write(Item, [first]);
      expect(await valuesIn(store.read(Item), "n")).toEqual([1]);
    },
  );
});

describe("unusual names and IDs", () => {
  const NAMES = [
    'qu"ote',
    "it's",
    "two words",
    "select",
    "😀",
    "a.b",
    "$1",
    "?",
    "rowid",
    "file_row_number",
    "filename",
    "t",
    "constructor",
    "0",
  ];

  test("work as column names, in every kind of step", async () => {
    const [id, ...others] = NAMES;
    const { store, Up, Down } = await storeWith(() => {
      const Up = BaseFeature({ key: "select", idColumns: [id] });
      return {
        Up,
        Down: BaseFeature({ key: "from", idColumns: [id], deps: [{ feature: Up, filters: [`"qu""ote" > 0`] }] }),
      };
    });
    const rowOf = (value: number) => ({
      [id]: value,
      ...Object.fromEntries(others.map((name) => [name, { [name]: value }])),
    });
    for (const value of [2, 0, 1, 2]) await store.write(Up, [versioned(rowOf(value))]);
    await store.write(Down, (await store.resolveUpdate(Down)).new);
    await store.delete(Up, { filters: { [id]: 1 } });
    await store.optimize();
    await store.delete(Up, { filters: { [id]: 0 }, soft: false });
    expect(await store.read(Up, { columns: NAMES }).toArray()).toEqual([rowOf(2)]);
    expect(await (await store.resolveUpdate(Down)).orphaned.select(NAMES).toArray()).toEqual([rowOf(1)]);
  });

  test.for([
    [
      "text",
      [
        "",
        " ",
        "a",
        "A",
        "a ",
        "a\0",
        "a\0b",
        "\0",
        "'; DROP TABLE item; --",
        '"',
        "NULL",
        "😀",
        "\uffff",
        "é",
        "e\u0301",
        "x".repeat(5000),
        `${"x".repeat(5000)}y`,
      ],
    ],
    ["bigint", [2n ** 53n, 2n ** 53n + 1n, 2n ** 63n - 1n, -(2n ** 63n)]],
    ["float", [0.1, 0.3, 0.1 + 0.2, Number.POSITIVE_INFINITY]],
    ["date", [new Date(0), new Date(1), new Date(-1)]],
    ["bytes", [new Uint8Array(), new Uint8Array([0]), new Uint8Array([255, 0])]],
    ["boolean", [true, false]],
  ] as const)("%s IDs stay apart, and each is found again", async ([, ids]) => {
    const { store, Item } = await items(undefined, { backgroundMerges: false });
    const samples = (version: string) => ids.map((id) => versioned({ id }, version));
    await store.write(Item, samples("1"));
    for (const sample of samples("2")) await store.write(Item, [sample]);
    for (const id of ids) {
      const found = await store
        .read(Item, { filters: { id }, columns: ["id", "metaxy_provenance_by_field"] })
        .toArray();
      expect(found).toEqual([versioned({ id }, "2")]);
    }
    await store.optimize();
    const increment = await store.resolveUpdate(Item, { samples: samples("3").slice(1) });
    expect(await valuesIn(increment.stale, "id")).toEqual(inOrder(ids.slice(1)));
    expect(await valuesIn(increment.orphaned, "id")).toEqual([ids[0]]);
  });
});
