import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { BaseFeature, sql } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { expectRefusal, storeWith, temporaryFolder, versioned } from "../support/stores.js";
import { Clip, clip, clipStore, counted, Take } from "./clips.js";

async function filledStore(options: Parameters<typeof clipStore>[0] = {}) {
  const store = await clipStore(options);
  await store.write(Clip, [clip(1, "ann", 1), clip(2, "ann", 20), clip(3, "bob", 5), clip(4, "cy", 9)]);
  await store.write(Clip, [clip(1, "ann", 10), clip(5, null, 2), clip(6, "it's", null)]);
  await store.delete(Clip, { filters: { id: 4 } });
  return store;
}

const valuesOf = async (frame: { toArray(): Promise<object[]> }) => (await frame.toArray()).map(Object.values);

describe("queries", () => {
  test("a feature's table has its current rows, as of when the frame is consumed", async () => {
    const store = await filledStore();
    const query = "select id, words from AUDIO__CLIP where id < 5 order by id; -- latest";
    const frame = store.sql(query);
    await store.write(Clip, [clip(3, "bob", 6)]);
    expect((await valuesOf(frame)).join(" ")).toBe("1,10 2,20 3,6");
    expect((await valuesOf(store.sql(query, { asOf: 1 }))).join(" ")).toBe("1,1 2,20 3,5 4,9");
    await expectRefusal(store.sql("FROM audio__take").toArray(), "FEATURE_NOT_FOUND", "audio/take");
  });

  test("a template's values travel as values", async () => {
    const store = await filledStore();
    const ids = (where) => valuesOf(store.sql(sql`SELECT id FROM audio__clip WHERE ${where} ORDER BY id LIMIT ${9}`));
    expect(await ids(sql`speaker = ${"it's"}`)).toEqual([[6]]);
    expect(await ids(sql`speaker = ${"x' OR true --"}`)).toEqual([]);
    expect(await ids(sql`id IN ${[2, 3, 4]} AND speaker IN ${new Set(["bob"])}`)).toEqual([[3]]);
    expect(await ids(sql`id IN ${[]}`)).toEqual([]);
    expect(await ids(sql`speaker IS NOT DISTINCT FROM ${null}`)).toEqual([[5]]);
    expect(await ids(sql`metaxy_created_at < ${new Date(0)} OR round(secs / 3, ${1}) = ${1.7}`)).toEqual([[3]]);
    await expectRefusal(ids(sql`speaker = '${"ann"}'`), "INVALID_SQL", "no quotes");
    await expectRefusal(() => ids(sql`speaker = ${{}}`), "INVALID_SQL", "cannot be a value");
    await expectRefusal(store.sql("SELECT $1").toArray(), "INVALID_SQL", "template");
  });

  test.each([
    [
      "SELECT 9007199254740993::VARCHAR, 1e3 / 16, 3 * 1.5, -0.25, '', 'a''\"#\":\"b'",
      ["9007199254740993", 62.5, 4.5, -0.25, "", 'a\'"#":"b'],
    ],
    ["WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < 4) SELECT sum(n) FROM r", [10]],
    ["WITH audio__clip AS (FROM audio__clip WHERE id < 3) SELECT sum(audio__clip.words) FROM audio__clip", [30]],
    ["WITH a AS (SELECT 1 x) SELECT (WITH a AS (SELECT x + 1 AS x FROM a) FROM a), x FROM a", [2, 1]],
    ["SELECT count(*) FROM audio__clip a JOIN audio__clip b USING (speaker), range(2), unnest([1])", [12]],
    ["SELECT id FROM audio__clip QUALIFY row_number() OVER (ORDER BY words DESC) = 1", [2]],
    [
      "SELECT [x * 2 FOR x IN [1, 2] IF x > 1], 'ab' SIMILAR TO 'a.', extract(day FROM DATE '2025-01-31' + INTERVAL 1 DAY)",
      [[4], true, 1],
    ],
    ["FROM (SELECT speaker, words FROM audio__clip) PIVOT (sum(words) FOR speaker IN ('ann', 'bob'))", [30, 5]],
  ])("rewriting keeps the meaning of %s", async (query, row) => {
    expect(await valuesOf((await filledStore()).sql(query))).toEqual([row]);
  });

  test("an integer that no number holds is refused, with remedies that work in a query", async () => {
    const store = await filledStore();
    const as = (type: string) => valuesOf(store.sql(`SELECT CAST(9007199254740993 AS ${type}) AS n`));
    await expectRefusal(as("BIGINT"), "PRECISION_LOSS", "cast it to VARCHAR, or to UBIGINT");
    expect([await as("VARCHAR"), await as("UBIGINT")]).toEqual([[["9007199254740993"]], [[9007199254740993n]]]);
  });

  test("columns that are passed on keep their JavaScript types", async () => {
    const columns = { id: z.int(), big: z.bigint(), meta: z.json() };
    const { store, Item } = await storeWith(() => ({ Item: BaseFeature({ key: "item", idColumns: ["id"], columns }) }));
    await store.write(Item, [versioned({ id: 1, big: 2n ** 60n, meta: { a: [1] } })]);
    expect(await store.sql("FROM item").toArray()).toEqual(await store.read(Item).toArray());
    expect(await store.sql("SELECT max(big) AS top, count(big) AS n, 'plain' AS meta FROM item").toArray()).toEqual([
      { top: 2n ** 60n, n: 1, meta: "plain" },
    ]);
    expect(await valuesOf(store.sql("SELECT meta FROM item WHERE false UNION ALL SELECT 'plain'"))).toEqual([
      ["plain"],
    ]);
    for (const query of [
      "SELECT meta FROM (SELECT 'plain' FROM item) t(meta)",
      "SELECT m AS meta FROM (SELECT 'plain' m FROM item)",
    ]) {
      expect(await valuesOf(store.sql(query))).toEqual([["plain"]]);
    }
  });

  test.each([
    ["SELECT wrds FROM audio__clip", 'Did you mean "words"?'],
    ["SELECT c.wrds FROM audio__clip c", 'Did you mean "words"?'],
    ['FROM "audio/clip"', 'Did you mean "audio__clip"?'],
    ["FROM system.part", 'Did you mean "system.parts"?'],
    ["FROM parts", 'Did you mean "system.parts"?'],
    ["SELECT lowr('A')", 'Did you mean "lower"?'],
    ["SELEC 1", 'near "SELEC"'],
    ["SELECT speaker, count(*) FROM audio__clip", "GROUP BY"],
    ["SELECT 1 AS metaxy__position", "Rename it"],
    [`SELECT ${"(".repeat(5000)}1${" + 1)".repeat(5000)}`, "Invalid SQL"],
  ])("mistake %# is explained", async (query, hint) => {
    await expectRefusal((await filledStore()).sql(query).toArray(), "INVALID_SQL", hint);
  });
});

describe("the guard", () => {
  test("nothing but one SELECT runs", async () => {
    const store = await clipStore();
    const folder = temporaryFolder();
    const target = join(folder, "out");
    for (const query of [
      "",
      "SELECT 1; SELECT 2",
      "SELECT 1\0; SELECT 2",
      `SELECT 1; COPY (SELECT 1) TO '${target}'`,
      `COPY (SELECT 1) TO '${target}'`,
      `ATTACH '${target}'`,
      "CREATE TABLE t AS SELECT 1",
      "DELETE FROM audio__clip",
      "SET threads = 1",
      "PRAGMA database_list",
      "CALL duckdb_tables()",
      "EXPLAIN SELECT 1",
      "SHOW ALL TABLES",
      "DESCRIBE SELECT 1",
    ]) {
      await expectRefusal(store.sql(query).toArray(), "INVALID_SQL");
    }
    expect(readdirSync(folder)).toEqual([]);
  });

  test("no file is read, wherever it is named", async () => {
    const store = await clipStore();
    const file = join(temporaryFolder(), "private.csv");
    writeFileSync(file, "x\n1\n");
    const places = (source: string) => [
      `FROM ${source}`,
      `SELECT (FROM ${source} LIMIT 1)`,
      `WITH a AS (FROM ${source}) FROM a`,
      `FROM range(1) JOIN ${source} ON true`,
      `FROM range((SELECT count(*) FROM ${source}))`,
      `SELECT 1 UNION ALL FROM ${source}`,
      `SELECT 1 LIMIT (SELECT count(*) FROM ${source})`,
      `VALUES ((FROM ${source}))`,
      `FROM ${source} PIVOT (count(*) FOR x IN (1))`,
      `FROM (SELECT 1 x) PIVOT (count(*) FOR x IN (FROM ${source}))`,
      `SELECT * REPLACE ((FROM ${source}) AS range) FROM range(1)`,
      `SUMMARIZE FROM ${source}`,
    ];
    for (const query of [
      ...places(`'${file}'`),
      ...places(`read_csv('${file}')`),
      ...["read_text", "read_blob", "glob", "sniff_csv", "query_table", "system.main.READ_CSV"].map(
        (it) => `FROM ${it}('${file}')`,
      ),
      `FROM query('FROM ''${file}''')`,
      // A WITH query of the same name is not in sight here.
      `SELECT (WITH "${file}" AS (SELECT 2) SELECT 2), x FROM "${file}"`,
      `WITH "${file}" AS (FROM "${file}") FROM "${file}"`,
      `WITH RECURSIVE "${file}" AS (FROM "${file}" UNION SELECT 1) FROM "${file}"`,
      `WITH a AS (FROM "${file}"), "${file}" AS (SELECT 2) FROM a`,
    ]) {
      await expectRefusal(store.sql(query).toArray(), "INVALID_SQL");
    }
  });

  test("settings, the catalog and other stores' rows are out of reach", async () => {
    const other = await filledStore();
    await other.aggregate(Clip, { metrics: { n: "count(*)" } }).toArray();
    const store = await filledStore();
    for (const table of [
      "relation1.main.t0",
      "relation1.t0",
      "information_schema.tables",
      "duckdb_tables",
      "metaxy__table0",
      "system.main.duckdb_views",
    ]) {
      await expectRefusal(store.sql(`FROM audio__clip, ${table}`).toArray(), "INVALID_SQL", "no table");
    }
    for (const query of [
      "FROM duckdb_databases()",
      "FROM duckdb_settings()",
      "SELECT current_setting('temp_directory')",
      "SELECT ('temp_directory').current_setting()",
      "SELECT getvariable('x')",
      "SELECT current_query()",
      "SELECT json_serialize_plan('SELECT 1')",
      "SELECT pg_catalog.pg_get_viewdef(1)",
      "SELECT setseed(0) OVER ()",
    ]) {
      await expectRefusal(store.sql(query).toArray(), "INVALID_SQL", "not available");
    }
  });
});

describe("GROUP BY", () => {
  test("plain queries use the states, and answer as they do without", async () => {
    const store = await filledStore();
    for (const query of [
      "SELECT speaker, count(*), sum(words) FROM audio__clip GROUP BY speaker ORDER BY speaker NULLS FIRST",
      "SELECT sum(c.WORDS) / count(*) AS mean, upper(Speaker) AS who FROM audio__clip c GROUP BY c.speaker ORDER BY who",
      "SELECT id % 2 AS odd, max(secs) - min(secs) FROM audio__clip WHERE words > 1.5 GROUP BY odd ORDER BY 1 DESC",
      "SELECT speaker, count(*) AS n FROM audio__clip GROUP BY 1 HAVING n < 2 AND sum(words) > 0 ORDER BY -sum(words) LIMIT 1 OFFSET 1",
      "SELECT speaker, count(*) FILTER (words > 5), sum(DISTINCT words % 2) FROM audio__clip GROUP BY ALL ORDER BY ALL",
      "SELECT -id AS id, sum(words) AS words FROM audio__clip GROUP BY id ORDER BY id",
      "SELECT speaker, sum(words) AS words FROM audio__clip GROUP BY 1 ORDER BY sum(words) DESC, 1",
      "SELECT DISTINCT count(*) FROM audio__clip GROUP BY speaker ORDER BY 1",
      "SELECT speaker FROM audio__clip GROUP BY speaker ORDER BY 1",
      "SELECT metaxy_provenance_by_field.default, count(DISTINCT speaker), count(DISTINCT words) FROM audio__clip GROUP BY 1",
      "SELECT count(*), avg(words), min(speaker), stddev(secs) FROM audio__clip WHERE id > 100",
      sql`SELECT id // ${3} AS third, count(*) + ${1} AS n FROM audio__clip GROUP BY id // ${3} HAVING n > ${2} ORDER BY 1`,
    ]) {
      const expected = await store.sql(query, { cache: false }).toArray();
      expect(expected.length).toBeGreaterThan(0);
      expect(await store.sql(query).toArray()).toEqual(expected);
      expect(await counted(store, store.sql(query)), String(query)).toMatchObject({ hits: 3, partsRead: 0 });
    }
  });

  test("sql and aggregate share their states", async () => {
    const store = await filledStore();
    await store.aggregate(Clip, { groupBy: ["speaker"], metrics: { words: "sum(words)" } }).toArray();
    const frame = store.sql("SELECT sum(words) AS w FROM audio__clip GROUP BY speaker HAVING w > 5");
    expect(await counted(store, frame)).toMatchObject({ rows: [{ w: 30 }], hits: 3, partsRead: 0 });
  });

  test("other queries run on the rows, and explain says why", async () => {
    const store = await filledStore();
    await store.write(Take, [clip(1, "ann", 1)]);
    for (const [query, reason] of [
      ["SELECT id FROM audio__clip", "no GROUP BY"],
      ["SELECT count(*) FROM audio__clip, audio__take", "exactly one feature"],
      ["SELECT count(*) FROM audio__clip a, audio__clip b", "a join"],
      ["SELECT count(*) FROM audio__clip GROUP BY ROLLUP (speaker)", "grouping sets"],
      ["SELECT count(*) FROM audio__clip WHERE words > (SELECT avg(words) FROM audio__clip)", "a subquery"],
      ["SELECT sum(count(*)) OVER () FROM audio__clip GROUP BY speaker", "a window"],
      ["SELECT count(*) FROM audio__clip WHERE random() < 2", "random()"],
      ["SELECT count(*) FROM audio__clip WHERE metaxy_created_at < current_timestamp", "current_timestamp"],
      ["SELECT count(*) FROM audio__clip USING SAMPLE 2", "a sample"],
      ["SELECT count(*) FROM audio__clip GROUP BY to_days(id::INT)", "INTERVAL"],
      ["SELECT count(*) FROM audio__clip GROUP BY speaker COLLATE NOCASE", "a collation"],
      ["SELECT -id AS id FROM audio__clip GROUP BY id HAVING id > 0", "both a column and an alias"],
      ["SELECT count(*) FROM system.parts", "a system table"],
    ]) {
      const frame = store.sql(query);
      expect((await frame.explain()).cache?.split("aggregation: not used, as ")[1], query).toContain(reason);
      expect(await frame.count()).toBeGreaterThan(0);
    }
  });
});

test("the system tables describe the store", async () => {
  const store = await filledStore();
  const read = (query: string) => valuesOf(store.sql(query));
  expect(await read("SELECT table_name, rows, min_id, max_id FROM system.parts ORDER BY first_commit LIMIT 2")).toEqual(
    [
      ["audio__clip", 4, ["1"], ["4"]],
      ["audio__clip", 3, ["1"], ["6"]],
    ],
  );
  expect(await read("SELECT name, parts, rows FROM system.tables")).toEqual([["audio__clip", 3, 8]]);
  expect(await read("SELECT name, type, is_id FROM system.columns WHERE position <= 2")).toEqual([
    ["id", "integer", true],
    ["speaker", "text", false],
  ]);
  await store.optimize();
  expect(await read("SELECT parts, rows, state FROM system.merges")).toEqual([[3, 8, "committed"]]);
  expect((await read("SELECT operation, rows_added FROM system.commits ORDER BY commit")).join(" ")).toBe(
    "write,4 write,3 soft_delete,1 merge,8",
  );
  expect(await read("SELECT value FROM system.events WHERE event = 'commits'")).toEqual([[4]]);

  await store.aggregate(Clip, { metrics: { n: "count(*)" } }).toArray();
  await expectRefusal(store.sql("SELECT speaker::INT FROM audio__clip").toArray(), "QUERY_FAILED");
  expect(await read("SELECT subject, rows_read, cache FROM system.query_log WHERE operation = 'aggregate'")).toEqual([
    ["audio/clip", 8, expect.stringContaining("aggregation: 0 hit, 1 missed")],
  ]);
  expect(await read("SELECT subject FROM system.query_log WHERE error IS NOT NULL")).toEqual([
    ["SELECT speaker::INT FROM audio__clip"],
  ]);
  expect(
    await read(
      "SELECT c.rows, memory_bytes > 0, disk_bytes > 0 FROM system.aggregation_cache c JOIN system.parts p ON c.part = p.name",
    ),
  ).toEqual([[1, true, true]]);
});
