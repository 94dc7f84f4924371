import { existsSync, readdirSync, readFileSync } from "node:fs";
import { BaseFeature } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { changesIn } from "../../cli/dbt/folder.js";
import { dbtFiles } from "../../integrations/dbt/export.js";
import { clickhouseWarehouse, duckdbWarehouse } from "../../integrations/dbt/warehouse.js";
import { clickhouseStore, useClickHouse } from "../clickhouse/servers.js";
import { writeFiles } from "../support/cli.js";
import { duckdbFile, duckdbStore, runSql } from "../support/duckdb.js";
import { defined, expectRefusal, temporaryFolder } from "../support/stores.js";
import { CURRENT, featuresFile, fill, graphAt, videosProject } from "./videos.js";

const graph = graphAt("2");
const filesFor = (warehouse) => dbtFiles({ graph, warehouse, source: "metaxy" }, graph.listFeatures());
const FILES = filesFor(duckdbWarehouse("/data/videos.duckdb", "dev-"));
const yamlIn = (name: string) => parse(FILES.get(name), { version: "1.1" });

/** A model's SQL, with the two kinds of tag that it may hold filled in. */
const compiled = (warehouse, table: string, schema: string) =>
  filesFor(warehouse)
    .get(`stg_metaxy__${table}.sql`)
    .replace(/\{\{ (source\(.*?\)|'\{') \}\}/g, (_, tag) => (tag === "'{'" ? "{" : `${schema}."${table}"`));

describe("a model selects each live sample's latest row at the current version", () => {
  const local = useClickHouse({ shards: 2 });

  test("in DuckDB", async () => {
    const database = duckdbFile();
    await fill((options) => duckdbStore({ database, ...options }));
    for (const [table, [total, expected]] of Object.entries(CURRENT)) {
      const model = compiled(duckdbWarehouse(database, ""), table, "other");
      const query = `SELECT CAST(${total} AS BIGINT) AS total FROM (${model})`;
      expect(await runSql(database, "SELECT 1", query)).toEqual([{ total: expected }]);
    }
  });

  test("on a ClickHouse cluster, without Metaxy's helper columns", async () => {
    await fill((options) => clickhouseStore(local, { connectionString: local.connectionString, ...options }));
    const [node] = local.nodes;
    const model = (table) => compiled(clickhouseWarehouse("metaxy", ""), table, "metaxy");
    for (const [table, [total, expected]] of Object.entries(CURRENT))
      expect(await node.query(`SELECT ${total} FROM (${model(table)})`)).toBe(String(expected));
    expect(await node.query("DESCRIBE metaxy.raw__video")).toContain("metaxy__");
    expect(await node.query(`DESCRIBE (${model("raw__video")})`)).not.toContain("metaxy__");
  });
});

test("the source names each table as it is stored", () => {
  expect(yamlIn("sources.yml").sources).toMatchObject([
    {
      name: "metaxy",
      database: "videos",
      schema: "main",
      tables: [
        { name: "no", identifier: "dev-no" },
        { name: "raw__key_frame", identifier: "dev-raw__key_frame" },
        { name: "raw__video", identifier: "dev-raw__video" },
      ],
    },
  ]);
});

test("models have descriptions, and tests of their IDs, which are unique together", () => {
  const [, frame, video] = yamlIn("models.yml").models;
  expect(video).toMatchObject({
    name: "stg_metaxy__raw__video",
    description: "A recording.",
    config: { meta: { metaxy: { feature: "raw/video", feature_version: graph.featureVersion("raw/video") } } },
  });
  expect(video.columns.slice(0, 3)).toEqual([
    { name: "id", description: "The file's name.", quote: true, data_tests: ["not_null", "unique"] },
    { name: "seconds" },
    { name: "tags", description: "What it shows." },
  ]);
  expect(frame.data_tests).toEqual([{ unique: { column_name: '("id", "order")' } }]);
  expect(frame.columns.slice(0, 2).map((it) => it.data_tests)).toEqual([["not_null"], ["not_null"]]);
});

test("a description opens no Jinja tag of its own", () => {
  const [{ description }] = yamlIn("models.yml").models;
  expect(description).toContain("env_var");
  expect(description.replace(/\{\{ '(\{|\\u\w{4})' \}\}/g, "_")).not.toMatch(/\{[{%#]/);
});

test("a model that could replace a feature's table is refused", async () => {
  const { graph: own } = defined(() => ({
    Video: BaseFeature({ key: "video", idColumns: ["id"] }),
    Staged: BaseFeature({ key: "stg_metaxy/video", idColumns: ["id"] }),
  }));
  const exported = { graph: own, warehouse: clickhouseWarehouse("db", ""), source: "metaxy" };
  await expectRefusal(() => dbtFiles(exported, ["video"]), "INVALID_ARGUMENT", "--source-name");
});

test("an export that was checked out on Windows is up to date, and a user's own file is not replaced", async () => {
  const folder = temporaryFolder();
  const saved = [...FILES].map(([name, text]) => [name, `\ufeff${text.replaceAll("\n", "\r\n")}`]);
  writeFiles(folder, Object.fromEntries(saved));
  expect(await changesIn(folder, FILES)).toEqual([]);
  writeFiles(folder, { "sources.yml": "version: 2\n" });
  await expectRefusal(changesIn(folder, FILES), "INVALID_ARGUMENT", "sources.yml", "Nothing was written");
  await expectRefusal(changesIn(`${folder}/sources.yml`, FILES), "IO_FAILED", "--output");
});

test("the command keeps a folder in line with the features, and opens no store", { timeout: 600_000 }, async () => {
  const videos = videosProject("duckdb", 'database = "videos.duckdb"');
  const model = "models/metaxy/stg_metaxy__raw__video.sql";
  expect((await videos.ok("dbt export")).stderr).toContain("with 3 models");
  videos.write({ "models/metaxy/mine.sql": readFileSync(videos.path(model)), "features.js": featuresFile("3") });
  const checked = await videos.run("dbt export --check -f json");
  expect([checked.code, checked.json().changes.map(({ change }) => change)]).toEqual([1, ["updated", "updated"]]);
  expect(readFileSync(videos.path(model), "utf8")).toContain(graph.featureVersion("raw/video"));

  await videos.ok("dbt export raw/video");
  expect(readFileSync(videos.path(model), "utf8")).toContain(graphAt("3").featureVersion("raw/video"));
  const left = ["mine.sql", "models.yml", "sources.yml", "stg_metaxy__raw__video.sql"];
  expect(readdirSync(videos.path("models/metaxy")).sort()).toEqual(left);
  expect((await videos.run("dbt export --store local")).stderr).toContain("which is native");
  expect([existsSync(videos.path("videos.duckdb")), existsSync(videos.path(".metaxy"))]).toEqual([false, false]);
});
