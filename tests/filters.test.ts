import { BaseFeature, type Frame, type MetadataStore, openStore, sql } from "metaxy-ts";
import { afterAll, beforeAll, expect, test } from "vitest";
import { defined, expectRefusal, storeWith, valuesIn, versioned } from "./support/stores.js";

const at = (text: string) => new Date(`${text}Z`);
const ROWS = [
  { id: 1, n: 1, x: 0.5, s: "Apple", ok: true, big: 2n ** 53n, at: at("2025-01-01T00:00"), "a.b": 1, o: { k: 1 } },
  {
    id: 2,
    n: 2,
    x: -1.5,
    s: "it's",
    ok: false,
    big: 2n ** 53n + 1n,
    at: at("2025-06-01T12:00"),
    and: "x",
    o: { k: 2 },
  },
  { id: 3, n: 7, x: 1000, s: "a\0b", bytes: new Uint8Array([0, 1]) },
  { id: 4, nothing: null },
];

let store: MetadataStore;
let rows: Frame;
beforeAll(async () => {
  const { graph } = defined(() => ({ Item: BaseFeature({ key: "item", idColumns: ["id"] }) }));
  store = await openStore({ type: "native", path: ":memory:", graph });
  await store.write(
    "item",
    ROWS.map((row) => versioned(row)),
  );
  rows = store.read("item");
});
afterAll(() => store.close());

const matching = (filters) => valuesIn(rows.filter(filters).select("id"), "id");

test.for([
  ["n = 1 OR n == 2 AND ok", [1]],
  ["(n = 1 or n = 2) aNd not ok", [2]],
  ["NOT n > 1", [1]],
  ["n != 1", [2, 3]],
  ["n = NULL", [4]],
  ["NULL <> n", [1, 2, 3]],
  ["n > NULL", []],
  ["ok IS TRUE", [1]],
  ["ok IS NOT TRUE", [2, 3, 4]],
  ["ok IS NOT FALSE", [1, 3, 4]],
  ["n IN (1, 7.0, 2.5)", [1, 3]],
  ["n NOT IN (1)", [2, 3]],
  ["n NOT IN (2.5)", [1, 2, 3]],
  ["n NOT IN (1, NULL)", []],
  ["x IN (-1.5, 1e3)", [2, 3]],
  ["n BETWEEN 2 AND 7 AND id < 3", [2]],
  ["n NOT BETWEEN 2 AND 6", [1, 3]],
  ["s LIKE 'A%'", [1]],
  ["s ILIKE 'a%'", [1, 3]],
  ["s NOT LIKE '__''s'", [1, 3]],
  ["1 + n * 2 = 5", [2]],
  ["n - 1 - 1 = 0", [2]],
  ["n / 2 = 3.5", [3]],
  ["-n % 2 = -1", [1, 3]],
  ["id > 1.5 AND id < 2.5", [2]],
  ["big = 9007199254740993", [2]],
  ["big = 9007199254740992.0", [1]],
  ["big IN (9007199254740992.0)", [1]],
  ["at >= DATE '2025-02-01'", [2]],
  ["at = '2025-06-01 14:00:00+02'", [2]],
  ["a.b = 1", [1]],
  ["o.k = 2", [2]],
  [`"and" = 'x'`, [2]],
  ["nothing = 'x' OR nothing + 1 > 2 OR nothing IN (1) OR nothing LIKE 'a'", []],
] as const)("%s", async ([filter, ids]) => expect(await matching(filter)).toEqual(ids));

test.for([
  ["text", sql`s = ${"it's"}`, [2]],
  ["text that looks like SQL", sql`s = ${"' OR ''='"}`, []],
  ["text with NUL", sql`s = ${"a\0b"}`, [3]],
  ["only the text before a NUL", sql`s = ${"a"}`, []],
  ["a date", sql`at < ${at("2025-01-01T00:00:00.001")}`, [1]],
  ["a list", sql`big IN ${[2n ** 53n + 1n]}`, [2]],
  ["an empty list", sql`n NOT IN ${[]}`, [1, 2, 3, 4]],
  ["another template", sql`(${sql`n = ${1} OR n = ${2}`}) AND ok = ${false}`, [2]],
  ["an object", { n: [1, 2], ok: true }, [1]],
  ["an object with null", { n: [7, null] }, [3, 4]],
  ["bytes", { bytes: new Uint8Array([0, 1]) }, [3]],
  ["several filters", ["n > 1", { ok: null }], [3]],
] as const)("a filter carries %s", async ([, filter, ids]) => expect(await matching(filter)).toEqual(ids));

test("100,000 IN values work, spelt out or carried", async () => {
  const many = Array.from({ length: 100_000 }, (_, index) => index + 2);
  expect(await matching(`id IN (${many.join(", ")})`)).toEqual([2, 3, 4]);
  expect(await matching(sql`n NOT IN ${many}`)).toEqual([1]);
  expect(await matching({ s: [...many.map(String), "a\0b"] })).toEqual([3]);
});

test("Buffers that are not UTF-8 stay apart", async () => {
  const { store, Item } = await storeWith(() => ({ Item: BaseFeature({ key: "item", idColumns: ["id"] }) }));
  const ids = [0xfd, 0xfe, 0xff].map((byte) => Buffer.from([byte]));
  await store.write(
    Item,
    ids.map((id) => versioned({ id })),
  );
  expect((await store.delete(Item, { filters: sql`id NOT IN ${ids.slice(1)}` })).rows).toBe(1);
});

test("long chains and deep nesting work up to the stated limit", async () => {
  expect(await matching(Array.from({ length: 1500 }, (_, index) => `n = ${index + 2}`).join(" OR "))).toEqual([2, 3]);
  expect(await matching(`${"NOT ".repeat(198)}n = 1`)).toEqual([1]);
  await expectRefusal(() => matching(`${"(".repeat(50_000)}ok`), "INVALID_FILTER", "200 levels");
});

test.for([
  ["", "at character 1"],
  ["n = ", "at character 5"],
  ["s = 'open", "never closed"],
  ["n = 1; DROP TABLE item", "at character 6"],
  ["n = 1 -- comment", "at character 7"],
  ["lower(s) = 'a'", "no functions"],
  ["s = 1", "text cannot be compared with integer"],
  ["n", "expected boolean"],
  ["n IN (id)", "values only"],
  ["at > '2025-02-30'", "not a time"],
  ["big = 99999999999999999999", "64-bit"],
  [{}, "pass []"],
  [{ n: undefined }, "undefined"],
  [7, "not a filter"],
] as const)("%j is refused", ([filter, part]) => expectRefusal(() => matching(filter), "INVALID_FILTER", part));

test("an unknown column is refused with the nearest name", () =>
  expectRefusal(matching("n = 1 AND Bytes IS NULL"), "UNKNOWN_COLUMN", "at character 11", 'Did you mean "bytes"'));

test("text in double quotes is refused with the remedy", () =>
  expectRefusal(matching('id = "cats"'), "UNKNOWN_COLUMN", "text takes single ones"));

test("a failure inside the engine is reported as ours", () =>
  expectRefusal(matching("big * big > 0"), "QUERY_FAILED", "Overflow"));
