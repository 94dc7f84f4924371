import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { BaseFeature, BufferedMetadataWriter, scanFile } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { csvLine } from "../cli/output/csv.js";
import { toJson, withJsonTags } from "../src/json/values.js";
import { decodeJson, encodeJson } from "../src/model/extended-json.js";
import { dateFromMicros, microsOf } from "../src/model/timestamp.js";
import { duckdbPlace } from "./support/duckdb.js";
import { JSON_ROWS, jsonFeature, jsonRowsOf, jsonValuesSuite } from "./support/json-values-suite.js";
import {
  defined,
  expectRefusal,
  nativePlace,
  storeWith,
  temporaryFolder,
  testStore,
  versioned,
} from "./support/stores.js";

describe("native", () => jsonValuesSuite(nativePlace));
describe("DuckDB", () => jsonValuesSuite(duckdbPlace));

async function textFile(frame, name: string) {
  const columns = await frame.schema();
  const rows = (await frame.toArray()).map((row) =>
    Object.fromEntries(columns.map(({ name, type }) => [name, withJsonTags(row[name], type)])),
  );
  const lines = [Object.keys(rows[0]), ...rows.map(Object.values)].map((it) => csvLine(it, true));
  const path = join(temporaryFolder(), name);
  writeFileSync(path, name.endsWith("csv") ? lines.join("\n") : toJson(rows, 2));
  return scanFile(path);
}

test.for([
  ["Arrow", (frame) => frame.toArrow()],
  ["Polars", (frame) => frame.toPolars()],
  ["CSV", (frame) => textFile(frame, "rows.csv")],
  ["a JSON file", (frame) => textFile(frame, "rows.json")],
] as const)("they survive a trip through %s", async ([, trip]) => {
  const { graph, Item } = jsonFeature();
  const [store, other] = [await testStore({ graph }), await testStore({ graph })];
  await store.write(
    Item,
    JSON_ROWS.map((row) => versioned(row)),
  );
  await other.write(Item, await trip(store.read(Item)));
  expect(await jsonRowsOf(other)).toStrictEqual(JSON_ROWS);
});

const withColumn = (v) => () => ({
  Item: BaseFeature({ key: "item", idColumns: ["id"], columns: { id: z.int(), v } }),
});

test("the writer copies a map when it is put", async () => {
  const { store, Item } = await storeWith(withColumn(z.unknown()));
  const writer = new BufferedMetadataWriter(store);
  const v = new Map([["a", new Set<number>()]]);
  for (const id of [1, 2]) await writer.put({ item: [versioned({ id, v })] });
  v.get("a").add(1);
  await writer.stop();
  expect(await store.read(Item).select("v").toArray()).toEqual(Array(2).fill({ v: new Map([["a", new Set()]]) }));
});

test("SQL sees a tagged value as JSON", async () => {
  const { store, Item } = await storeWith(withColumn(z.unknown()));
  await store.write(Item, [versioned({ id: 1, v: { at: new Date(0) } })]);
  const rows = await store.sql(`SELECT json_extract_string(v, '/at/$date') AS at FROM item`).toArray();
  expect(rows).toEqual([{ at: "1970-01-01T00:00:00.000Z" }]);
});

test("plain JSON is stored and read as JSON.stringify spells it", () => {
  fc.assert(
    fc.property(fc.json(), fc.constantFrom("$date", "\\u0024date", '{"\\u0024date'), (json, key) => {
      const text = JSON.stringify({ [key]: JSON.parse(json), key });
      expect(encodeJson(JSON.parse(text))).toBe(text);
      expect(decodeJson(text)).toEqual(JSON.parse(text));
    }),
  );
});

test("the stored form of a tag is fixed, and a date keeps its microseconds", () => {
  const text = encodeJson([dateFromMicros(-1n), 1n, Number.NaN, new Uint8Array([1]), new Set([undefined])]);
  expect(text).toBe(
    '[{"\\u0024date":"1969-12-31T23:59:59.999999Z"},{"\\u0024bigint":"1"},{"\\u0024number":"NaN"},' +
      '{"\\u0024bytes":"AQ=="},{"\\u0024set":[{"\\u0024undefined":true}]}]',
  );
  expect(microsOf(decodeJson(text)[0])).toBe(-1n);
});

test.for([
  ["a function", { f: () => 1 }],
  ["an invalid date", [new Date(Number.NaN)]],
  ["a URL", new URL("file:///a")],
] as const)("%s is refused with its row and column", async ([, v]) => {
  const { store, Item } = await storeWith(withColumn(z.unknown()));
  await expectRefusal(store.write(Item, [versioned({ id: 1, v })]), "INVALID_ROW", 'row 0, column "v"');
});

test.for([
  ["a symbol", z.looseObject({ s: z.symbol() })],
  ["a function", z.lazy(() => z.object({ f: z.function() }))],
  ["an instance of a class", z.looseObject({ url: z.instanceof(URL).optional() })],
] as const)("a definition that no row can meet is refused: %s", async ([, schema]) => {
  await expectRefusal(() => defined(withColumn(schema)), "INVALID_DEFINITION", '"v"');
});

test("a definition that some row can meet is taken, also if it names a schema that is defined later", async () => {
  const schema = z.looseObject({
    s: z.symbol().optional(),
    lazy: z.lazy(() => later),
    get getter() {
      return later;
    },
  });
  const { graph, Item } = defined(withColumn(schema));
  const later = z.date();
  const store = await testStore({ graph });
  const v = { lazy: new Date(1), getter: new Date(2) };
  await store.write(Item, [versioned({ id: 1, v })]);
  expect(await store.read(Item).select("v").toArray()).toEqual([{ v }]);
});
