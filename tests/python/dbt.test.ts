/** Real dbt builds and tests what `metaxy dbt export` writes. */
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { pythonEnvironment } from "../../scripts/python/environment.js";
import { clickhouseStore, useClickHouse } from "../clickhouse/servers.js";
import { ODD_ID, ODD_TEXT } from "../dbt/features.js";
import { CURRENT, fill, videosProject } from "../dbt/videos.js";
import { readPage, samplesIn } from "../docs/pages.js";
import { cliProject } from "../support/cli.js";
import { duckdbStore, runSql } from "../support/duckdb.js";

const environment = await pythonEnvironment("dbt");

const LAUNCHER = fileURLToPath(new URL("offline_dbt.py", import.meta.url));
const [MODELS, ID_TESTS] = [3, 7];

/** Exports into a dbt project with one target, which may connect to `address` and nowhere else. */
async function exported(
  videos: ReturnType<typeof videosProject>,
  materialized: string,
  target: object,
  address?: string,
) {
  videos.write({
    "dbt_project.yml": stringify({
      name: "analytics",
      profile: "test",
      flags: { send_anonymous_usage_stats: false },
      models: { "+materialized": materialized },
    }),
    "profiles.yml": stringify({ test: { target: "test", outputs: { test: target } } }),
    "network.log": "",
  });
  await videos.ok("dbt export");
  const read = (name: string) => readFileSync(videos.path(name), "utf8");
  const env = { DO_NOT_TRACK: "1", no_proxy: "*", ALLOWED_ADDRESS: address };
  return {
    run: (command: string) =>
      environment.run("python", [LAUNCHER, command, "--warn-error", "--profiles-dir", "."], {
        cwd: videos.folder,
        env,
      }),
    artifact: (name: string) => JSON.parse(read(`target/${name}.json`)),
    reached: () => [...new Set(read("network.log").split("\n").filter(Boolean))],
  };
}

async function expectBuilt(dbt: Awaited<ReturnType<typeof exported>>) {
  await dbt.run("build");
  const statuses = dbt.artifact("run_results").results.map(({ status }) => status);
  expect(statuses.sort()).toEqual([...Array(ID_TESTS).fill("pass"), ...Array(MODELS).fill("success")]);
  const { metadata, nodes, sources } = dbt.artifact("manifest");
  expect(metadata.send_anonymous_usage_stats).toBe(false);
  const odd = nodes["model.analytics.stg_metaxy__no"];
  const described = [odd, odd.columns.on, sources["source.analytics.metaxy.no"].columns.on];
  expect(described.map(({ description }) => description)).toEqual([ODD_TEXT, ODD_TEXT, ODD_TEXT]);
  expect(Object.keys(odd.columns)[0]).toBe(ODD_ID);
}

describe("dbt-clickhouse", () => {
  const local = useClickHouse();

  test("builds the models beside the tables, and the ID tests fail on rows that break them", async () => {
    const { connectionString, nodes } = local;
    const [node] = nodes;
    await fill((options) => clickhouseStore(local, { connectionString, ...options }));
    const videos = videosProject("clickhouse", `connection_string = "${connectionString}"`);
    const address = `127.0.0.1:${node.port}`;
    const target = { type: "clickhouse", driver: "http", host: "127.0.0.1", port: node.port, schema: "metaxy" };
    const dbt = await exported(videos, "view", target, address);
    await expectBuilt(dbt);
    for (const [table, [total, expected]] of Object.entries(CURRENT))
      expect(await node.query(`SELECT ${total} FROM metaxy.stg_metaxy__${table}`)).toBe(String(expected));

    for (const table of Object.keys(CURRENT))
      await node.query(`CREATE OR REPLACE VIEW metaxy.stg_metaxy__${table} AS SELECT * FROM metaxy.${table}`);
    await expect(dbt.run("test")).rejects.toThrow("PASS=4 WARN=0 ERROR=3");
    const failed = dbt.artifact("run_results").results.filter(({ status }) => status === "fail");
    expect(failed.map(({ unique_id }) => unique_id)).toEqual(Array(3).fill(expect.stringContaining(".unique_")));
    expect(dbt.reached()).toEqual([address]);
  });
});

test("dbt-duckdb builds them as tables in a store's file", async () => {
  const videos = videosProject("duckdb", 'database = "my-videos.duckdb"\ntable_prefix = "dev-"');
  const database = videos.path("my-videos.duckdb");
  await fill((options) => duckdbStore({ database, tablePrefix: "dev-", ...options }));
  const offline = { autoinstall_known_extensions: false };
  const dbt = await exported(videos, "table", {
    type: "duckdb",
    path: database,
    schema: "analytics",
    config_options: offline,
  });
  await expectBuilt(dbt);
  for (const [table, [total, expected]] of Object.entries(CURRENT)) {
    const query = `SELECT CAST(${total} AS BIGINT) AS total FROM other.analytics.stg_metaxy__${table}`;
    expect(await runSql(database, "SELECT 1", query)).toEqual([{ total: expected }]);
  }
  expect(dbt.reached()).toEqual([]);
});

test("the dbt project and the model of docs/dbt.md build", async () => {
  const codeIn = (path: string, language: string) => samplesIn(readPage(path), language).map(({ code }) => code);
  const [settings, profiles] = codeIn("docs/dbt.md", "yaml");
  const offline = parse(profiles);
  offline.analytics.outputs.dev.config_options = { autoinstall_known_extensions: false };
  const project = cliProject({
    "metaxy.toml": `project = "media"\nentrypoints = ["features.js"]\n${codeIn("docs/duckdb.md", "toml")[0]}`,
    "features.js": codeIn("docs/features.md", "ts")[0],
    "videos.csv": "video_id,speaker_id,path,duration\na,ann,a.mp4,1\nb,ann,b.mp4,2\n",
    "analytics/dbt_project.yml": settings,
    "analytics/profiles.yml": stringify(offline),
    "analytics/models/speakers.sql": `{{ config(materialized="table") }}\n${codeIn("docs/dbt.md", "sql")[0]}`,
  });
  await project.ok("metadata import raw/video videos.csv --version-from audio=path --version-from frames=path");
  await project.ok("dbt export raw/video --output analytics/models/metaxy");
  await environment.run("python", [LAUNCHER, "build", "--warn-error", "--target", "dev", "--profiles-dir", "."], {
    cwd: project.path("analytics"),
    env: { DO_NOT_TRACK: "1" },
  });
  const rows = await runSql(project.path("metadata.duckdb"), "SELECT 1", "SELECT * FROM other.analytics.speakers");
  expect(rows).toEqual([{ speaker_id: "ann", seconds: 3 }]);
});
