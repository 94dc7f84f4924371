import { readdirSync } from "node:fs";
import { marked } from "marked";
import { impact } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { impactReport } from "../../cli/govern/impact-report.js";
import { useClickHouse } from "../clickhouse/servers.js";
import { videoProject } from "./project.js";
import { define, emptyStore, NATIVE, outstanding, pushGraph, run, video, videoStore } from "./videos.js";

const BUMP = { "thumbnail.image": "2" };

/** Video a has new audio, and since the push the working tree has bumped the thumbnails. */
async function seed(options: object) {
  const store = await videoStore(options, ["transcript", "thumbnail", "chunk", "voice"]);
  await pushGraph(store);
  await store.write("video", [video("a", "ann", "a2")]);
  await store.close();
}

describe("the commands answer in JSON", () => {
  const local = useClickHouse();

  test.for(["native", "duckdb", "clickhouse"])("on a %s store", async (type) => {
    const url = type === "clickhouse" ? await local.createDatabase() : "";
    const place = {
      native: 'path = "other"',
      duckdb: 'database = "other"',
      clickhouse: `connection_string = "${url}"`,
    };
    const config = `[stores.other]\ntype = "${type}"\nconfig = { ${place[type]}, hash_algorithm = "xxhash64" }\n`;
    const project = videoProject(config, BUMP);
    const path = project.path("other");
    const options = {
      type,
      ...{ native: { path }, duckdb: { database: path }, clickhouse: { connectionString: url } }[type],
    };
    await seed(options);
    const json = async (args: string) => (await project.ok(`${args} --store other --format json`)).json();

    expect(await json("explain voice --id speaker=ann")).toMatchObject({
      feature_version: expect.any(String),
      state: "stale",
      causes: [{ kind: "input_changed", id: { video_id: "a" }, from: "a1", to: "a2", at: expect.stringMatching(/Z$/) }],
      history: [{ event: "written", provenance_by_field: { print: expect.any(String) } }],
    });
    const { features } = await json("impact");
    expect(features.find(({ feature }) => feature === "thumbnail")).toMatchObject({
      change: "direct",
      recompute: 3,
      fields: [{ field: "image", old_code_version: "1", new_code_version: "2", recompute: 3 }],
    });
    const purged = await json("metadata purge video --filter video_id='a' --yes");
    expect(purged).toMatchObject({ dry_run: false, rows: 7, warnings: [] });
    expect(purged.features.find(({ feature }) => feature === "voice")).toMatchObject({ rows: 1, stale_groups: 1 });
    expect(await outstanding(await emptyStore(options), "voice")).toEqual({ stale: 1 });
  });
});

test("people get a tree of causes, and tables", async () => {
  const project = videoProject("", BUMP);
  await seed(project.native);
  const explained = (await project.ok("explain transcript --id video_id=a")).stdout;
  expect(explained).toMatch(/^transcript \(video_id="a"\) is stale in the field "text"\.\n└─ .* from "a1" to "a2" at /);
  expect(explained).toMatch(/History\n.*\n.*written, current/);
  const overview = (await project.ok("explain --all-features --id video_id=a")).stdout;
  expect(overview).toMatch(/^voice +stale +speaker="ann"/m);
  expect(overview).toContain('thumbnail: The code version of the field "image" of thumbnail changed from "1" to "2".');
  const cost = (await project.ok("impact")).stdout;
  expect(cost).toMatch(/^1 of 7 features changed/);
  expect(cost).toMatch(/^thumbnail +direct +3 +3 +0/m);
});

test("a purge needs a filter and --yes, and a dry run only counts", async () => {
  const project = videoProject();
  await videoStore(project.native, ["voice"]);
  const files = () => readdirSync(project.native.path, { recursive: true }).sort();
  const before = files();

  const purge = "metadata purge video --filter video_id='a'";
  expect((await project.ok(`${purge} --dry-run`)).stdout).toContain("A purge would erase 2 rows of 2 features.");
  const unconfirmed = await project.run("metadata purge video --filter video_id='nobody' --format json");
  expect(unconfirmed.stderr).toContain("warning: ");
  expect([unconfirmed.code, unconfirmed.json().required_flags]).toEqual([1, ["--yes"]]);
  const unfiltered = await project.run("metadata purge video --yes --format json");
  expect([unfiltered.code, unfiltered.json().required_flags]).toEqual([1, ["--filter"]]);
  expect(files()).toEqual(before);
});

test("the Markdown report is a table in which users' text stays text", async () => {
  const store = await videoStore(NATIVE, ["transcript", "thumbnail"]);
  await run(store, ["voice", "profile"]);
  await pushGraph(store);
  define(store.graph, { "thumbnail.image": "2 | <img src=x> [x](y) @all\n# www.example.com" });
  const html = marked.parse(impactReport(await impact(store), "markdown") as string, { async: false });
  const row = html.match(/<tr>\n<td>&emsp;<code>image<\/code>.*?<\/tr>/s)?.[0];
  expect(row?.match(/<td/g)).toHaveLength(6);
  expect(row).toContain("2 | &lt;img src=x&gt; [x](y)");
  expect(html).not.toMatch(/<img|<a |<h1|@all/);
  expect(html).toContain("4 untouched features");
});
