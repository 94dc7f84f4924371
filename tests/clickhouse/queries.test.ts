/** What the server takes over of `sql`, `aggregate` and filters must give the native store's result. */
import { type MetadataStore, openStore } from "metaxy-ts";
import { afterAll, beforeAll, expect, test } from "vitest";
import { clipFeatures } from "../support/store-suite.js";
import { inOrder, versioned } from "../support/stores.js";
import { relayTo } from "./relay.js";
import { clickhouseStore, shardsOr, useClickHouse } from "./servers.js";

const NUMBERS = [0, -7, 3, null, 12, 3, -1, 2 ** 40];
const FLOATS = [0.5, -2.5, null, 0, -0, 2.675, 1e15, 1.5, -0.125];
const ODD = [Number.NaN, 1, null, Number.POSITIVE_INFINITY, -1, Number.NaN];
const TEXTS = ["", "Ünï", "a%b", null, "a\\b", "üNÏ", "a\nb"];
const TIMES = ["1965-03-01T23:59:59.5Z", "2021-01-03T00:00Z", null, "2024-02-29T12:34:56.789Z", "1969-12-31T23:59Z"];
const ROWS = Array.from({ length: 40 }, (_, id) => {
  const pick = <T>(values: readonly T[]) => values[id % values.length];
  const [time, box] = [pick(TIMES), pick([{ x: 1 }, null, { x: null }])];
  const values = { n: pick(NUMBERS), f: pick(FLOATS), odd: pick(ODD), s: pick(TEXTS), b: pick([true, false, null]) };
  return versioned({ id, ...values, t: time && new Date(time), box });
});

const UNITS = ["year", "quarter", "month", "week", "day", "hour", "minute", "second"];
const EXPRESSIONS = {
  numbers: [
    "n + 1",
    "-n",
    "n * f",
    "n / 2",
    "n // 2",
    "n % 5",
    "n % 0",
    "n // 0",
    "n / 0",
    "f % 2",
    "abs(n)",
    "abs(f)",
  ],
  rounding: ["round(f)", "round(f, 2)", "floor(f)", "ceil(f)", "CAST(n AS DOUBLE)", "CAST(b AS INTEGER)"],
  texts: ["length(s)", "s || 'x'", "starts_with(s, 'a')", "ends_with(s, '')", "contains(s, '')", "CAST(n AS VARCHAR)"],
  patterns: ["s LIKE 'a_b'", "s LIKE '_n_'", "s ILIKE 'ünï'", "s NOT LIKE '%\\%'", "s LIKE '%'", "s < 'b'"],
  times: [
    ...UNITS.flatMap((it) => [`date_trunc('${it}', t)`, `${it}(t)`]),
    "t > '1969-12-31'",
    "t < DATE '2021-01-03'",
  ],
  nulls: [
    "n IN (3, NULL)",
    "n NOT IN (3, 0)",
    "coalesce(n, f)",
    "nullif(n, 3)",
    "b AND n > 0",
    "NOT b OR n > 0",
    "box.x",
  ],
  choices: ["CASE WHEN b THEN n WHEN s = '' THEN 1 END", "n BETWEEN -1 AND f", "box IS NULL", "odd > 5", "odd = odd"],
};
const METRICS = [
  ...["count", "sum", "avg", "min", "max", "median", "var_pop", "stddev"].flatMap((it) => [`${it}(n)`, `${it}(f)`]),
  ...["min(odd)", "max(odd)", "count(DISTINCT odd)", "count(DISTINCT f)", "count(DISTINCT s)", "count(box)", "min(s)"],
  ...["max(t)", "bool_and(b)", "bool_or(b)", "count_if(b)", "arg_max(s, n)", "arg_min(id, t)", "arg_max(id, odd)"],
  "arg_min(id, odd)",
];
const named = (items: readonly string[]) => Object.fromEntries(items.map((it, at) => [`${at}: ${it}`, it]));
/** Floats are summed in another order, and zero has two signs. */
const rounded = (rows) =>
  inOrder(
    rows.map((row) =>
      Object.fromEntries(
        Object.entries(row).map(([name, it]) => [name, typeof it === "number" ? it.toPrecision(10) : it]),
      ),
    ),
  );

const local = useClickHouse({ shards: shardsOr(2) });
const { graph } = clipFeatures();
let native: MetadataStore;
beforeAll(async () => {
  native = await openStore({ type: "native", path: ":memory:", graph });
  await using store = await openStore({ type: "clickhouse", connectionString: local.connectionString, graph });
  for (const it of [native, store]) await it.write("loose", ROWS);
});
afterAll(() => native.close());

/** Resolves to the last statement that the server was sent. */
async function expectSame(frameIn: (store) => { toArray(): Promise<object[]> }) {
  const { connectionString, exchanges } = await relayTo(local.connectionString);
  const found = await frameIn(await clickhouseStore(local, { connectionString, graph })).toArray();
  expect(rounded(found)).toEqual(rounded(await frameIn(native).toArray()));
  return exchanges.at(-1).text;
}

test.for(Object.entries(EXPRESSIONS))("the server computes %s", async ([, expressions]) => {
  const options = { groupBy: ["id", named(expressions)], metrics: { rows: "count(*)" } };
  expect(await expectSame((store) => store.aggregate("loose", options))).toContain("GROUP BY");
});

test.for([
  [["b"], "true"],
  [["s", "odd"], "true"],
  [["f"], "true"],
  [[], "id < 0"],
])("the server aggregates by %j", async ([groupBy, filters]) => {
  const options = { groupBy, filters, metrics: named(METRICS) };
  expect(await expectSame((store) => store.aggregate("loose", options))).toContain("sumOrNull");
});

test.for([
  ["SELECT b, sum(n) AS total FROM loose WHERE f > 0 GROUP BY ALL HAVING count(*) > 1 ORDER BY 2 LIMIT 2", "GROUP BY"],
  ["SELECT id, upper(s) AS s FROM loose WHERE n = 12 AND regexp_matches(s, 'a')", "toInt64(12)"],
  ["SELECT id, f AS n FROM loose WHERE n > 3", "toInt64(3)"],
  ["SELECT 1 AS one FROM loose WHERE b LIMIT 3", "LIMIT 3"],
  ["SELECT count(*) OVER () AS total FROM loose LIMIT 3", ""],
  ["SELECT DISTINCT b FROM loose LIMIT 3", ""],
  ["SELECT id FROM loose WHERE n > (SELECT avg(n) FROM loose) AND id > 8", ""],
  ["SELECT s, list(id ORDER BY id) AS ids FROM loose GROUP BY s", ""],
  ["SELECT b, count(*) FILTER (n > 0) AS some FROM loose GROUP BY ROLLUP (b)", ""],
])("%s", async ([query, pushed]) => {
  expect(await expectSame((store) => store.sql(query))).toContain(pushed);
});
