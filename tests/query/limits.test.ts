import { sql } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { embeddedExecutor, rowsOf, typedQuery } from "../../src/engine/executor.js";
import { FUNCTIONS, REPEATED_ARGUMENTS } from "../../src/store/query/functions.js";
import { expectRefusal } from "../support/stores.js";
import { Clip, clip, clipStore } from "./clips.js";
import { nested, times } from "./shapes.js";

async function filledStore(options: Parameters<typeof clipStore>[0] = {}) {
  const store = await clipStore(options);
  await store.write(Clip, [clip(1, "ann", 10), clip(2, "bob", 20)]);
  return store;
}

const selecting =
  (wrap: (inner: string, level: number) => string, start = "id") =>
  (levels: number) =>
    `SELECT ${nested(levels, start, wrap)} AS r FROM audio__clip`;
const wrapping = (wrap: (inner: string) => string) => (levels: number) => nested(levels, "SELECT 1 AS x", wrap);
const simpleCase = (inner: string) => `CASE ${inner} WHEN 1 THEN 2 WHEN 2 THEN 1 END`;

describe("what multiplies with each level works when shallow, and is refused when deep", () => {
  const SHAPES: Record<string, (levels: number) => string> = {
    arg_min: wrapping((it) => `SELECT arg_min((${it}), 1) AS x`),
    BETWEEN: selecting((it) => `(${it} BETWEEN false AND true)`, "(id > 1)"),
    nullif: selecting((it) => `nullif(${it}, 7)`),
    "CASE x": selecting(simpleCase),
    lambdas: selecting((it, level) => `list_transform([id], lambda y${level}: ${it})[1]`),
    "scalar subqueries": wrapping((it) => `SELECT (${it}) AS x`),
    "ARRAY with ORDER BY": wrapping((it) => `SELECT len(ARRAY(SELECT 1 ORDER BY (${it}))) AS x`),
    "a named window": (levels) => {
      const uses = times(10 * levels, (at) => `sum(1) OVER w AS x${at}`);
      return `SELECT ${uses} FROM audio__clip WINDOW w AS (ORDER BY ${times(10 * levels, (at) => `id + ${at}`)})`;
    },
    aliases: (levels) => `SELECT id a0, ${times(levels, (at) => `a${at} + a${at} a${at + 1}`)} FROM audio__clip`,
    stars: wrapping((it) => `SELECT *, * FROM (${it})`),
    COLUMNS: wrapping((it) => `SELECT COLUMNS(*) + 1, COLUMNS(*) + 2 FROM (${it})`),
    structs: wrapping((it) => `SELECT {a: x, b: x} AS x FROM (${it})`),
    "whole rows": wrapping((it) => `SELECT t AS a, t AS b FROM (${it}) t`),
    "structs made by lambdas": selecting((it) => `list_transform(${it}, lambda y: {a: y, b: y})`, "[id]"),
    CUBE: (levels) => `SELECT count(*) FROM audio__clip GROUP BY CUBE (${times(levels, (at) => `id + ${at}`)})`,
    PIVOT: (levels) =>
      `FROM (SELECT ${times(levels, (at) => `1 k${at}`)}, 1 v) PIVOT (sum(v) FOR ${times(levels, (at) => `k${at} IN (1, 2)`).join(" ")})`,
  };

  test.for(Object.entries(SHAPES))("%s", async ([, shape]) => {
    const store = await filledStore();
    expect(await store.sql(shape(2)).count()).toBeGreaterThan(0);
    await expectRefusal(store.sql(shape(40)).count(), "LIMIT_EXCEEDED", "too complex");
  });

  test.for([
    "t.end + ",
    "/* /* */ ' */",
    "-- '\n",
    "len(E'\\'') + ",
    "len(E'a'\n'\\'') + ",
    "len($a$'$$$a$) + ",
    "\u00a0",
  ])("%j does not hide a CASE from the check before parsing", async (noise) => {
    const store = await filledStore();
    const query = (levels: number) =>
      `SELECT ${nested(levels, "1", (it) => simpleCase(`${noise}${it}`))} AS r FROM (SELECT 0 AS end) t`;
    expect(await store.sql(query(2)).count()).toBe(1);
    await expectRefusal(store.sql(query(40)).count(), "LIMIT_EXCEEDED");
  });

  test("in an aggregate and in a view too", async () => {
    const store = await filledStore();
    const chain = Object.fromEntries(times(40, (at) => [`a${at + 1}`, `a${at} + a${at} + count(*)`]));
    for (const metrics of [{ n: nested(40, "id", (it) => `arg_min(${it}, 1)`) }, { a0: "count(*)", ...chain }]) {
      await expectRefusal(store.aggregate(Clip, { metrics }).toArray(), "LIMIT_EXCEEDED");
      await expectRefusal(store.defineView({ name: "deep", from: Clip, metrics }), "LIMIT_EXCEEDED");
    }
  });

  test.for(["BETWEEN false AND true", "IN (NULL)"])("%s in a filter", async (test) => {
    const store = await filledStore();
    const read = (levels: number) => store.read(Clip, { filters: nested(levels, "id > 0", (it) => `(${it}) ${test}`) });
    expect(await read(3).count()).toBe(test.startsWith("IN") ? 0 : 2);
    await expectRefusal(() => read(40), "INVALID_FILTER", "repeated too often");
  });
});

test("every macro of DuckDB's that repeats an argument is known to", async () => {
  const macros =
    "SELECT function_name, parameters, macro_definition FROM duckdb_functions() WHERE function_type = 'macro'";
  const rows = await rowsOf(embeddedExecutor(), await typedQuery({ sql: () => macros, params: [], tables: [] }));
  const repeating = rows.flatMap(({ function_name: name, parameters, macro_definition: body }) => {
    const uses = Math.max(...parameters.map((it) => body.split(new RegExp(`\\b${it}\\b`)).length - 1));
    return FUNCTIONS.has(name) && uses > 1 ? [[name, uses]] : [];
  });
  expect(repeating).toContainEqual(["nullif", 2]);
  expect(Object.fromEntries(REPEATED_ARGUMENTS)).toMatchObject(Object.fromEntries(repeating));
});

describe("what used to double is answered", () => {
  test("a chain of WITH queries that each read the last one twice", async () => {
    const steps = times(40, (at) => `c${at + 1} AS (SELECT a.x + b.x AS x FROM c${at} a, c${at} b)`);
    const query = `WITH c0 AS (SELECT 1::BIGINT AS x), ${steps} FROM c40 LIMIT 1`;
    expect(await (await filledStore()).sql(query).toArray()).toEqual([{ x: 2 ** 40 }]);
  });

  test("many selects that give a column its own name", async () => {
    const query = times(40, () => "SELECT id AS id FROM audio__clip").join(" UNION ");
    expect(await (await filledStore()).sql(`${query} ORDER BY id`).toArray()).toEqual([{ id: 1 }, { id: 2 }]);
  });
});

test.for([
  ["a list", `FROM audio__clip WHERE id IN (${times(2000, (at) => at + 2)})`],
  ["a template's list", sql`FROM audio__clip WHERE id IN ${times(500, (at) => at + 2)}`],
  ["an OR chain", `FROM audio__clip WHERE ${times(1100, (at) => `id = ${at + 2}`).join(" OR ")}`],
  ["a UNION chain", times(1100, () => "SELECT 1").join(" UNION ")],
  ["a CASE", `SELECT CASE max(id) ${times(500, (at) => `WHEN ${at} THEN 1`).join(" ")} END AS r FROM audio__clip`],
  [
    "nested tables",
    nested(
      100,
      "SELECT 1 AS x0",
      (it, at) => `SELECT *, x${at} + x${at} > 0 AS y${at}, x${at} AS x${at + 1} FROM (${it})`,
    ),
  ],
  ["nested IN", nested(30, "SELECT 1", (it) => `SELECT 1 WHERE 1 IN (${it})`)],
] as const)("an ordinary large query is answered: %s", async ([, query]) => {
  expect(await (await filledStore()).sql(query).count()).toBe(1);
});

test("what is too large or too deep is refused", async () => {
  const store = await filledStore();
  for (const query of [
    `SELECT 1 IN (${"1,".repeat(500_000)}1)`,
    `SELECT ${"true OR ".repeat(50_000)}true`,
    `SELECT '${"x".repeat(33_000_000)}'`,
    `SELECT 1 FROM ${times(300, (at) => `audio__clip t${at}`)}`,
  ]) {
    await expectRefusal(store.sql(query).count(), "LIMIT_EXCEEDED", "500000 nodes");
  }
  const deep = selecting((it) => `CASE WHEN id = 1 THEN ${it} END`)(900);
  await expectRefusal(store.sql(deep).count(), "INVALID_SQL", "1000 levels");
  await expectRefusal(
    () => store.read(Clip, { filters: `${"id = 1 OR ".repeat(40_000)}true` }),
    "INVALID_FILTER",
    "100000",
  );
});

test("a profile's memory limit lowers the size, also of a query that another store has checked", async () => {
  const [free, lean] = [
    await clipStore(),
    await clipStore({ profiles: { lean: { maxMemoryBytes: 2e6 } }, profile: "lean" }),
  ];
  for (const query of [
    `SELECT 1 IN (${times(500, (at) => at)})`,
    `SELECT ${nested(9, "1", (it) => `nullif(${it}, 7)`)}`,
  ]) {
    expect(await free.sql(query).count()).toBe(1);
    await expectRefusal(lean.sql(query).count(), "LIMIT_EXCEEDED", "nodes", 'the profile "lean"');
  }
});
