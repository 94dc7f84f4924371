/** Values that would take endless time or memory to walk as a tree. */
import { BaseFeature, BufferedMetadataWriter, FeatureSpec, materialize } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { expectRefusal, storeWith, valuesIn, versioned } from "./support/stores.js";

function cyclic() {
  const tree: Record<string, unknown> = {};
  return Object.assign(tree, { left: { left: tree }, right: { left: tree } });
}

function nested(levels: number, wrap: (inner: unknown) => unknown, leaf: unknown = {}) {
  let value = leaf;
  for (let level = 0; level < levels; level++) value = wrap(value);
  return value;
}

const doubling = (levels: number, leaf?: unknown) => nested(levels, (it) => ({ left: it, right: it }), leaf);
const binary = z.object({
  get left() {
    return binary.optional();
  },
  get right() {
    return binary.optional();
  },
});
const items = (v?: z.ZodType) =>
  storeWith(() => ({
    Item: BaseFeature({ key: "item", idColumns: ["id"], columns: { id: z.int(), ...(v && { v }) } }),
  }));

describe.for([
  ["no schema", undefined],
  ["z.json()", z.json()],
  ["z.unknown()", z.unknown()],
  ["a recursive schema", binary],
] as const)("in a column with %s", ([, schema]) => {
  const BAD = [
    [cyclic(), "contains itself"],
    [doubling(30), "128 MiB"],
    [doubling(30, Symbol("invalid")), "128 MiB"],
    [nested(100_000, (left) => ({ left })), "1500 levels"],
  ] as const;

  test("are refused, from any source", async () => {
    const { store, Item } = await items(schema);
    const writer = new BufferedMetadataWriter(store);
    const good = versioned({ id: 0, v: { left: {} } });
    await writer.put({ item: [good] });
    for (const [v, problem] of BAD) {
      const rows = [good, versioned({ id: 1, v })];
      const stream = async function* () {
        yield* rows;
      };
      for (const call of [
        () => store.write(Item, rows),
        () => store.write(Item, rows.values()),
        () => store.resolveUpdate(Item, { samples: stream() }),
        () => writer.put({ item: rows }),
        () => writer.put({ item: stream() }),
      ])
        await expectRefusal(call, "INVALID_ROW", 'row 1, column "v"', problem);
    }
    expect(await writer.stop()).toEqual({ item: 1 });
  });

  test("fail only their own inputs of a run", async () => {
    const { store, Item } = await items(schema);
    const compute = (batch) => batch.map(({ key }) => ({ v: BAD[key.id]?.[0] ?? { left: {} } }));
    const samples = [0, 1, 2, 3, 4, 5].map((id) => versioned({ id }));
    const result = await materialize(store, Item, compute, { samples, retries: 0 });
    expect(result.failures.map(({ error }) => error.code)).toEqual(BAD.map(() => "INVALID_ROW"));
    expect(await valuesIn(store.read(Item), "id")).toEqual([4, 5]);
  });
});

test.for([
  [
    "lists that repeat one list",
    z.array(z.array(z.array(z.array(z.int())))),
    nested(4, (it) => Array(999).fill(it), 1),
  ],
  ["a cycle that a transform makes", z.int().transform(cyclic).pipe(z.unknown()), 1],
  ["a map that holds itself", z.unknown(), ((map) => map.set(1, map).set(2, map))(new Map())],
  ["too many fields for one column", undefined, doubling(18)],
] as const)("%s is refused", async ([, schema, v]) => {
  const { store, Item } = await items(schema);
  await expectRefusal(store.write(Item, [versioned({ id: 1, v })].values()), "INVALID_ROW", 'row 0, column "v"');
});

test("a feature's constructor and its metadata refuse them too", async () => {
  const { Item } = await items(z.json());
  await expectRefusal(() => new Item({ id: 1, v: doubling(30, Symbol("invalid")) }), "INVALID_ROW", "128 MiB");
  const spec = () => new FeatureSpec({ key: "a", idColumns: ["id"], metadata: cyclic() });
  await expectRefusal(spec, "INVALID_DEFINITION", "metadata");
});

test("links to a parent that the schema leaves out do no harm", async () => {
  const { store, Item } = await items(binary);
  const v: Record<string, unknown> = {};
  Object.assign(v, { left: { parent: v }, right: { parent: v } });
  await store.write(Item, [versioned({ id: 1, v })].values());
  expect(await store.read(Item).select("v").toArray()).toEqual([{ v: { left: {}, right: {} } }]);
});

test("values that are large, deep or shared within the limits are stored", async () => {
  const { store, Item } = await items(z.unknown());
  const values = [doubling(12), nested(1500, (it) => [it], 0), nested(1499, (it) => [it], 1n)];
  await store.write(Item, values.map((v, id) => versioned({ id, v })).values());
  const spelt = (value: unknown) => JSON.stringify(value, (_, it) => (typeof it === "bigint" ? `${it}n` : it));
  const rows = (await store.read(Item).toArray()).sort((left, right) => left.id - right.id);
  expect(rows.map(({ v }) => spelt(v))).toEqual(values.map(spelt));
});
