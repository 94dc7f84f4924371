/** A development store that has not been created, in front of a production store that has rows. */
import { existsSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { connect } from "../mcp/client.js";
import { CONFIG, FEATURES, SUMMARIES, seededVideos } from "./videos.js";

const { copy } = seededVideos();

describe.each([
  ["native", "path"],
  ["duckdb", "database"],
])("a %s store that does not exist yet but has a fallback", (type, pathKey) => {
  function development() {
    const config = `${pathKey} = "work/mine", hash_algorithm = "xxhash64", fallback_stores = ["dev"]`;
    const project = copy({
      "metaxy.toml": `store = "mine"\n${CONFIG}\n[stores.mine]\ntype = "${type}"\nconfig = { ${config} }\n`,
      "features.js": FEATURES + SUMMARIES,
    });
    return { ...project, isCreated: () => existsSync(project.path("work")) };
  }

  test("is read through by the commands and their dry runs, and is not created", async () => {
    const { ok, run, path, isCreated } = development();
    const read = await ok("metadata read transcript --columns id --filter id='v1' -f csv");
    expect(read.stdout).toBe("id\nv1\n");
    expect(read.stderr).toContain(`There is nothing at ${path("work/mine")} yet, so the store "mine" counts as empty.`);
    expect((await ok(["sql", "SELECT count(*) AS n FROM raw__video", "-f", "csv"])).stdout).toBe("n\n3\n");
    expect((await ok("explain summary --id id=v1 -f json")).json()).toMatchObject({ state: "new" });
    expect((await ok("impact")).stdout).toContain("every feature counts as added");
    expect((await run("metadata purge raw/video --filter id='v1' --dry-run")).stderr).toContain("are in a fallback");
    expect((await run("metadata read summary")).stderr).toContain(`to the ${type} store at ${path("work/mine")}.`);
    expect(isCreated()).toBe(false);
  });

  test("is refused by the commands that are about its own files", async () => {
    const { run, isCreated } = development();
    for (const command of ["store check", "store optimize", "metadata copy transcript --from mine --to spare"]) {
      const { code, stderr } = await run(command);
      expect([code, stderr], command).toEqual([1, expect.stringContaining("or write to the store to create it")]);
    }
    expect(isCreated()).toBe(false);
  });

  test("has a status that keeps the fallback's rows apart from its own counts", async () => {
    const { stdout } = await development().ok("metadata status --all-features");
    expect(stdout.trimEnd().split("\n")).toEqual([
      "Feature     Status         Rows  Missing  Stale  Orphaned  Fallback",
      "raw/video   root              0                            3 rows in dev",
      "transcript  needs update      0        3      0         0  3 rows in dev",
      "summary     never written     0        3      0         0",
    ]);
  });

  test("is read through by the MCP server, which notices when it has been created", async () => {
    const { ok, folder, path, isCreated } = development();
    const { json } = await connect(folder);
    const status = async (key: string) => (await json("status", { feature_keys: [key] })).features[0];
    expect(await json("get_metadata", { feature_key: "transcript" })).toMatchObject({ total_rows: 3 });
    expect(await status("transcript")).toMatchObject({
      store_rows: 3,
      store_rows_from: "dev",
      own_rows: 0,
      missing: 3,
      store_metadata: { name: "mine", display: path("work/mine") },
    });
    expect(isCreated()).toBe(false);
    await ok("run");
    expect(await status("summary")).toMatchObject({ status: "up_to_date", store_rows: 3 });
    const { features } = await json("status", { store_name: "dev" });
    expect(features.map(({ waiting_for }) => waiting_for)).toEqual([undefined, undefined, ["transcript"]]);
  });
});
