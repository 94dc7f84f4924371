/** The tables as other clients, such as Python Metaxy, see them and make them. */
import { BaseFeature } from "metaxy-ts";
import { expect, test } from "vitest";
import { z } from "zod";
import { applySchema, wantedSchema } from "../../integrations/sql-store/schema.js";
import { duckdbFile, duckdbStore, runSql } from "../support/duckdb.js";
import { CLIPS, clip, clipFeatures, HISTORY } from "../support/store-suite.js";
import { defined, expectRefusal, valuesIn, versioned } from "../support/stores.js";

const { graph, Clip, Loose } = clipFeatures();

/** A table as Python creates it: versions in structs, and no comments. Each row is its own columns and a day. */
async function pythonTable(table: string, columns: string, rows: readonly [string, number][], key: string) {
  const database = duckdbFile();
  const versions = "{'default': 'v'}";
  const values = rows.map(
    ([own, day]) =>
      `(${own}, ${versions}, ${versions}, 'p', 'p', '${graph.featureVersion(key)}', 'p', '2024-01-0${day}', '2024-01-0${day}', NULL)`,
  );
  await runSql(
    database,
    `CREATE TABLE ${table} (${columns},
       metaxy_provenance_by_field STRUCT("default" VARCHAR), metaxy_data_version_by_field STRUCT("default" VARCHAR),
       metaxy_provenance VARCHAR, metaxy_data_version VARCHAR, metaxy_feature_version VARCHAR, metaxy_project_version VARCHAR,
       metaxy_created_at TIMESTAMPTZ, metaxy_updated_at TIMESTAMPTZ, metaxy_deleted_at TIMESTAMPTZ);
     INSERT INTO ${table} VALUES ${values.join(", ")};
     ALTER TABLE ${table} ADD COLUMN metaxy_materialization_id VARCHAR`,
  );
  return database;
}

const pythonClips = () =>
  pythonTable(
    "raw__clip",
    "id VARCHAR, speaker VARCHAR, seconds INTEGER",
    [
      ["'a', 'ann', 3", 3],
      ["'a', 'ann', 1", 1],
      ["'b', 'ann', 4", 2],
      ["'b', 'ann', 5", 2],
    ],
    "raw/clip",
  );

test("our tables have Python's types, and its rule finds the rows that we do", async () => {
  const database = duckdbFile();
  const store = await duckdbStore({ database, graph });
  await store.write(Clip, [...CLIPS, clip("a", 9), clip("a", 7)]);
  await store.delete(Clip, { filters: { id: "b" } });
  await store.close();
  const [found] = await runSql(
    database,
    "SELECT 1",
    `SELECT list(seconds ORDER BY id) FILTER (metaxy_deleted_at IS NULL) AS seconds,
       bool_and(metaxy_updated_at < metaxy_deleted_at) AS keeps_updated_at,
       any_value([typeof(metaxy_provenance_by_field), typeof(metaxy_updated_at), typeof(metaxy_materialization_id)]) AS types,
       (SELECT list(table_name) FROM duckdb_tables() WHERE database_name = 'other') AS tables
     FROM (FROM other.raw__clip
       QUALIFY rank() OVER (PARTITION BY id ORDER BY coalesce(metaxy_deleted_at, metaxy_updated_at) DESC) = 1)`,
  );
  const types = ["MAP(VARCHAR, VARCHAR)", "TIMESTAMP WITH TIME ZONE", "VARCHAR"];
  expect(found).toEqual({ seconds: [7, 4], keeps_updated_at: true, types, tables: ["raw__clip"] });
});

test("in Python's tables the time decides, then the order within a write, and twins are deleted one by one", async () => {
  const store = await duckdbStore({ database: await pythonClips(), graph, onSchemaChange: "fail" });
  expect(await valuesIn(store.read(Clip), "seconds")).toEqual([3, 5]);
  expect((await store.delete(Clip, { filters: { seconds: 5 }, soft: false })).rows).toBe(1);
  await store.write(Clip, [clip("a", 8)]);
  expect(await valuesIn(store.read(Clip), "seconds")).toEqual([4, 8]);
  expect(await valuesIn(store.read(Clip), "metaxy_provenance_by_field")).toEqual([{ default: "8" }, { default: "v" }]);
});

test("a struct of versions gains a new field, unless schema changes are forbidden", async () => {
  const options = { database: await pythonClips(), graph: clipFeatures(["audio"]).graph };
  const rows = [{ ...clip("a"), metaxy_provenance_by_field: { audio: "1" } }];
  const strict = await duckdbStore({ ...options, onSchemaChange: "ignore" });
  await expectRefusal(strict.write("raw/clip", rows), "SCHEMA_MISMATCH", "metaxy_provenance_by_field", "schema apply");
  const store = await duckdbStore(options);
  await store.write("raw/clip", rows);
  const history = store.read("raw/clip", { ...HISTORY, withFeatureHistory: true, filters: "seconds = 1" });
  expect(await valuesIn(history, "metaxy_provenance_by_field")).toEqual([{ audio: "1" }, { default: "v" }]);
});

test("vacuum leaves an old version's rows alone if it cannot know their IDs", async () => {
  const store = await duckdbStore({ database: await pythonClips(), graph: clipFeatures(["audio"]).graph });
  expect((await store.vacuum({ olderThanMs: 0 })).rows).toBe(0);
  expect((await store.vacuum({ olderThanMs: 0, oldFeatureVersions: true })).rows).toBe(4);
});

test("a value that a narrower column would round is refused, and no feature of the write is changed", async () => {
  const columns = "id SMALLINT, ratio FLOAT, day DATE, tag UUID";
  const store = await duckdbStore({
    database: await pythonTable("loose", columns, [["1, 0.5, NULL, NULL", 1]], "loose"),
    graph,
  });
  for (const lossy of [{ id: 70_000 }, { ratio: 0.1 }, { day: new Date("2024-01-01T12:00Z") }, { tag: "none" }]) {
    const rows = { "raw/clip": CLIPS, loose: [versioned({ id: 2, added: 1, ...lossy })] };
    await expectRefusal(store.writeMulti(rows), "PRECISION_LOSS", Object.keys(lossy)[0]);
  }
  expect([await store.hasFeature(Clip), await valuesIn(store.read(Loose), "added")]).toEqual([false, [undefined]]);
  const fitting = { id: 2, ratio: 0.25, day: new Date("2024-01-01"), tag: "123e4567-e89b-12d3-a456-426614174000" };
  await store.write(Loose, [versioned(fitting)]);
  expect(await store.read(Loose, { filters: "id = 2" }).toArray()).toMatchObject([fitting]);
});

test("another client's large integers are not widened to floats, by a write or by the schema", async () => {
  const database = await pythonTable("loose", "id BIGINT, size BIGINT", [["1, 9007199254740993", 1]], "loose");
  const columns = { id: z.int(), size: z.number() };
  const { graph: own } = defined(() => ({ Loose: BaseFeature({ key: "loose", idColumns: ["id"], columns }) }));
  const store = await duckdbStore({ database, graph: own });
  await expectRefusal(store.write("loose", [versioned({ id: 2, size: 0.5 })]), "PRECISION_LOSS", "size");
  const changes = await applySchema(store, wantedSchema(store, ["loose"]).tables, {});
  expect(changes).toMatchObject([{ column: "size", destructive: true }]);
  await store.close();
  const stored = await runSql(database, "SELECT 1", "SELECT CAST(size AS VARCHAR) AS size FROM other.loose");
  expect(stored).toEqual([{ size: "9007199254740993" }]);
});

test("what another client puts into a column of nulls is read, and its comment is kept", async () => {
  const database = duckdbFile();
  const first = await duckdbStore({ database, graph });
  await first.write(Loose, [versioned({ id: 1, later: null, box: { x: 1 } })]);
  await first.close();
  await runSql(database, "UPDATE loose SET later = 'here'; COMMENT ON COLUMN loose.box IS 'Where it is.'");
  const store = await duckdbStore({ database, graph });
  await store.write(Loose, [versioned({ id: 2, box: { y: 1n } })]);
  expect(await valuesIn(store.read(Loose), "later")).toEqual(["here", null]);
  await store.close();
  const [{ comment }] = await runSql(
    database,
    "SELECT 1",
    "SELECT comment FROM duckdb_columns() WHERE database_name = 'other' AND column_name = 'box'",
  );
  expect(comment).toMatch(/^Where it is\. metaxy:/);
});

test("a column named rowid is a column like any other", async () => {
  const { graph: own, Row } = defined(() => ({ Row: BaseFeature({ key: "row", idColumns: ["id"] }) }));
  const store = await duckdbStore({ graph: own });
  await store.write(
    Row,
    [1, 2, 3].map((id) => versioned({ id, rowid: 7 })),
  );
  await store.delete(Row, { filters: { id: 2 }, soft: false });
  expect(await valuesIn(store.read(Row), "id")).toEqual([1, 3]);
});

test("someone else's table with a feature's name is not read, changed or dropped", async () => {
  const database = duckdbFile();
  await runSql(database, "CREATE TABLE loose AS SELECT 1 AS id");
  const store = await duckdbStore({ database, graph });
  for (const call of [
    () => store.read(Loose).count(),
    () => store.write(Loose, []),
    () => store.dropFeatureMetadata(Loose),
  ])
    await expectRefusal(call, "SCHEMA_MISMATCH", "not one of Metaxy's");
  await store.write(Clip, CLIPS);
  await store.close();
  expect(await runSql(database, "SELECT 1", "FROM other.loose")).toEqual([{ id: 1 }]);
});

test("versions can be created as structs, which grow with a new field", async () => {
  const database = duckdbFile();
  for (const fields of [["audio"], ["audio", "frames"]]) {
    const { graph, Take } = defined(() => ({ Take: BaseFeature({ key: "take", idColumns: ["id"], fields }) }));
    const store = await duckdbStore({ database, graph, versionColumns: "struct" });
    const versions = Object.fromEntries(fields.map((field) => [field, "1"]));
    await store.write(Take, [{ id: "a", metaxy_provenance_by_field: versions }]);
    expect(await valuesIn(store.read(Take), "metaxy_data_version_by_field")).toEqual([versions]);
    await store.close();
  }
  const types = await runSql(database, "SELECT 1", "SELECT typeof(metaxy_provenance_by_field) AS type FROM other.take");
  expect(types).toEqual(Array(2).fill({ type: "STRUCT(audio VARCHAR, frames VARCHAR)" }));
});
