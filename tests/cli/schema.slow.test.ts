import { existsSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { useClickHouse } from "../clickhouse/servers.js";
import { cliProject } from "../support/cli.js";
import { runSql } from "../support/duckdb.js";

const CONFIG = `project = "videos"
entrypoints = ["features.js"]
auto_create_tables = false

[stores.dev]
type = "duckdb"
config = { database = "videos.duckdb", table_prefix = "dev_", fallback_stores = ["local"], profiles = { guest = { read_only = true } } }

[stores.prod]
type = "clickhouse"
config = { connection_string = "\${CLICKHOUSE_URL}" }

[stores.local]
type = "native"
config = { path = ".metaxy" }
`;

const features = (columns: string) => `import { BaseFeature } from "metaxy-ts";
import { z } from "zod";
export class Video extends BaseFeature({ key: "raw/video", idColumns: ["id"], columns: { id: z.string(), ${columns} } }) {}
export class Summary extends BaseFeature({ key: "summary", idColumns: ["id"], deps: [Video] }) {}
`;

const HOSTILE = JSON.stringify('x"\nDROP TABLE dev_raw__video; --');
const project = () =>
  cliProject({
    "metaxy.toml": CONFIG,
    "features.js": features(`size: z.bigint(), seconds: z.int(), ${HOSTILE}: z.json()`),
  });

test("ddl and diff create no file, and the printed SQL makes tables that need no change", async () => {
  const videos = project();
  const { stdout, stderr } = await videos.ok("schema ddl --internal");
  expect(stderr).toContain('"summary" is left out');
  expect((await videos.run("schema diff --check --internal")).stdout).toBe(stdout);
  expect(existsSync(videos.path("videos.duckdb"))).toBe(false);
  await runSql(videos.path("videos.duckdb"), stdout);
  expect((await videos.ok("schema diff --check --internal -f json")).json()).toEqual({ changes: [] });
});

test("apply makes additive changes, and prints destructive ones as comments", async () => {
  const videos = project();
  expect((await videos.ok("schema apply")).stderr).toContain("Made 2 changes.");
  videos.write({ "features.js": features("size: z.string(), seconds: z.number(), title: z.string()") });
  const { stdout, stderr } = await videos.ok("schema apply raw/video");
  expect(stderr).toContain("Made 2 changes. 2 destructive changes left to you.");
  const live = stdout.split("\n").filter((line) => line && !line.startsWith("--"));
  expect(live).toEqual([
    'ALTER TABLE "dev_raw__video" ALTER COLUMN "seconds" TYPE DOUBLE USING CAST(CAST("seconds" AS BIGINT) AS DOUBLE);',
    'ALTER TABLE "dev_raw__video" ADD COLUMN "title" VARCHAR;',
  ]);
  const left = await videos.run("schema diff --check -f json");
  expect(left.code).toBe(1);
  expect(left.json().changes).toMatchObject([
    { kind: "drop_column", column: JSON.parse(HOSTILE), destructive: true, applied: false },
    { kind: "change_column", column: "size", destructive: true, applied: false },
  ]);
  await runSql(
    videos.path("videos.duckdb"),
    left
      .json()
      .changes.flatMap((it) => it.statements)
      .join(";"),
  );
  expect((await videos.ok("schema diff --check")).stdout).toBe("");
});

describe("on ClickHouse", () => {
  const local = useClickHouse();

  test("the printed SQL runs as it is, and apply leaves a destructive change alone", async () => {
    const [videos, [node]] = [project(), local.nodes];
    const options = { env: { CLICKHOUSE_URL: local.connectionString } };
    const { stdout } = await videos.ok("schema ddl --internal --store prod", options);
    for (const statement of stdout.split(/;$/m).filter((it) => it.trim())) await node.query(statement);
    videos.write({ "features.js": features("size: z.bigint(), seconds: z.number(), tags: z.array(z.string())") });
    const applied = await videos.ok("schema apply --internal --store prod -f json", options);
    expect(applied.json().changes).toMatchObject([
      { kind: "change_column", column: "seconds", applied: true },
      { kind: "add_column", column: "tags", applied: true },
      { kind: "drop_column", column: JSON.parse(HOSTILE), applied: false },
    ]);
    const left = await videos.ok("schema diff --check --internal --store prod -f json", options);
    expect(left.json().changes).toMatchObject([{ kind: "drop_column" }]);
  });
});

test("a native store is refused, and not created", async () => {
  const videos = project();
  const { code, stderr } = await videos.run("schema apply --store local");
  expect([code, existsSync(videos.path(".metaxy"))]).toEqual([1, false]);
  expect(stderr).toContain("no schema to manage");
});

test("--profile holds for the schema commands too", async () => {
  const videos = project();
  const { code, stderr } = await videos.run("schema diff --profile guest");
  expect([code, stderr]).toEqual([1, expect.stringMatching(/"guest".*manage the schema|manage the schema.*"guest"/)]);
});
