import { existsSync, readFileSync } from "node:fs";
import { parse } from "csv-parse/sync";
import { scanFile } from "metaxy-ts";
import stringWidth from "string-width";
import { describe, expect, test } from "vitest";
import { cliProject } from "../support/cli.js";
import { inOrder, valuesIn } from "../support/stores.js";
import { FEATURES, FILES, HOSTILE, SUMMARIES, seededVideos } from "./videos.js";

const { shared, copy } = seededVideos();
const linesOf = (text: string) => text.trimEnd().split("\n");
const rowsOf = ({ stdout }) => inOrder(linesOf(stdout).map((line) => JSON.parse(line)));
const ENDLESS = ["sql", "SELECT * FROM range(1000000000000)", "-f", "jsonl", "--no-cache"];

describe("status", () => {
  test("it prints a table, parents first, and only --assert-in-sync makes that a failure", async () => {
    const { stdout, stderr, code } = await shared().run(
      "metadata status --all-features --assert-in-sync --progress -v",
    );
    expect(linesOf(stdout).slice(0, 4)).toEqual([
      "Feature     Status         Rows  Missing  Stale  Orphaned  Done   Waiting for",
      "raw/video   root              3",
      "transcript  needs update      3        1      1         1  66.6%",
      "summary     never written     0        3      0         0  0%     transcript",
    ]);
    expect(stdout).toContain('transcript\n  Missing samples: id="v4"\n  Stale samples: id="v2"\n');
    expect([code, stderr]).toEqual([1, "Not in sync: transcript, summary.\n"]);
  });

  test("a feature below a bumped code version is empty, and not in sync", async () => {
    const bumped = FEATURES.replace('["audio", "frames"]', '[{ key: "audio", codeVersion: "2" }, "frames"]');
    const { stdout, stderr, code } = await copy({ "features.js": bumped }).run(
      "metadata status raw/video transcript --assert-in-sync",
    );
    expect(linesOf(stdout)[2]).toMatch(/^transcript +empty +0 .* raw\/video$/);
    expect([code, stderr]).toEqual([
      1,
      "Not in sync: raw/video (has no rows at its current version), transcript (waits for raw/video).\n",
    ]);
  });

  test("a feature with rows waits for an upstream that needs an update, which --assert-in-sync lets pass", async () => {
    const project = copy({ "features.js": FEATURES + SUMMARIES });
    await project.ok("run");
    const { stdout } = await project.ok("metadata status summary --assert-in-sync");
    expect(linesOf(stdout)).toEqual([
      "Feature  Status   Rows  Missing  Stale  Orphaned  Waiting for",
      "summary  waiting     3        0      0         0  transcript",
    ]);
  });

  test("its JSON is Python's, and an unknown key is a warning", async () => {
    const result = await shared().ok([
      "metadata",
      "status",
      "transcript",
      "transcrip",
      "--stale-if",
      "text = 'Cats'",
      "-f",
      "json",
    ]);
    expect(result.json()).toEqual({
      project_version: null,
      needs_update: true,
      features: {
        transcript: {
          feature_key: "transcript",
          status: "needs_update",
          needs_update: true,
          metadata_exists: true,
          store_rows: 3,
          missing: 1,
          stale: 2,
          orphaned: 1,
          target_version: expect.stringMatching(/^[\da-f]{16}$/),
          is_root_feature: false,
          store_metadata: expect.objectContaining({ name: "dev" }),
        },
      },
      warnings: { missing_in_graph: ["transcrip"] },
    });
    expect(result.stderr).toBe('warning: The feature "transcrip" is not in the graph. Did you mean "transcript"?\n');
  });

  test("--assert-in-sync passes what is in sync, and fails on an error and on a root that was never written", async () => {
    await shared().ok([
      "metadata",
      "status",
      "raw__video",
      "transcript",
      "--assert-in-sync",
      "--global-filter",
      "id = 'v1'",
    ]);
    const fresh = cliProject(FILES);
    const result = await fresh.run("metadata status raw/video transcript --assert-in-sync -f json");
    const absent = `There is nothing at ${fresh.path(".metaxy")} yet, so the store "dev" counts as empty.`;
    expect([result.code, result.stderr]).toEqual([1, `${absent}\nNot in sync: raw/video, transcript.\n`]);
    expect(existsSync(fresh.path(".metaxy"))).toBe(false);
    expect(result.json().warnings.errors).toEqual([
      { feature: "transcript", error: expect.stringContaining("raw/video") },
    ]);
  });

  test("--snapshot-id judges by the pushed code", async () => {
    const project = copy();
    const version = (await project.ok("push")).stdout.trim();
    project.write({ "features.js": FEATURES.replace('codeVersion: "1"', 'codeVersion: "2"') });
    const status = (await project.ok(`metadata status transcript --snapshot-id ${version} -f json`)).json();
    expect(status).toMatchObject({ project_version: version, features: { transcript: { store_rows: 3, missing: 1 } } });
  });

  test.each([
    ["", { error: "MISSING_REQUIRED_FLAG", required_flags: ["--all-features", "<features>"] }],
    ["a --all-features", { error: "CONFLICTING_FLAGS", conflicting_flags: ["--all-features", "<features>"] }],
    ["Raw/video", { error: "INVALID_FEATURE_KEY", key: "Raw/video" }],
  ])("the selection %j is one line of JSON and exit code 1", async (selection, error) => {
    const result = await shared().run(`metadata status ${selection} -f json`);
    expect([result.code, linesOf(result.stdout).length]).toEqual([1, 1]);
    expect(result.json()).toEqual({ ...error, message: expect.any(String) });
  });
});

describe("rows", () => {
  test("read filters, narrows and travels in time", async () => {
    const result = await shared().ok([
      "metadata",
      "read",
      "raw/video",
      "--filter",
      "seconds > 10",
      "-c",
      "id,seconds",
      "--as-of",
      "1",
      "-f",
      "json",
    ]);
    expect(inOrder(result.json())).toEqual([
      { id: "v2", seconds: 20 },
      { id: "v3", seconds: 30 },
    ]);
    expect(result.stderr).toBe("");
  });

  test("CSV cannot start a formula unless --raw, and a file's extension names its format", async () => {
    const project = copy();
    const read = ["metadata", "read", "raw/video", "--filter", "id = 'v4'", "-c", "title", "-c", "seconds"];
    expect(parse((await project.ok([...read, "-f", "csv"])).stdout)).toEqual([
      ["title", "seconds"],
      [`'${HOSTILE}`, "-1.5"],
    ]);
    const { stdout, stderr } = await project.ok([...read, "--raw", "-o", "out/rows.csv"]);
    expect([stdout, stderr]).toEqual(["", "Wrote 1 row to out/rows.csv.\n"]);
    expect(parse(readFileSync(project.path("out/rows.csv")))[1]).toEqual([HOSTILE, "-1.5"]);
  });

  test("Parquet goes to a pipe but not to a terminal", async () => {
    const project = copy();
    const read = "metadata read raw/video --with-sample-history --include-soft-deleted -f parquet";
    project.write({ "piped.parquet": (await project.ok(read)).bytes() });
    expect(await valuesIn(scanFile(project.path("piped.parquet")), "id")).toEqual(["v1", "v2", "v2", "v3", "v3", "v4"]);
    expect(await project.run(read, { columns: 80 })).toMatchObject({ code: 1, stdout: "" });
  });

  test("a table fits the terminal, shows control characters and stops at 100 rows", async () => {
    const query = "SELECT title, repeat('漢', 90) AS wide FROM raw__video, range(150) WHERE id = 'v4'";
    const { stdout, stderr } = await shared().ok(["sql", query], { columns: 50, env: { NO_COLOR: "1" } });
    expect(linesOf(stdout)).toHaveLength(101);
    expect(linesOf(stdout)[1]).toMatch(/^=cmd\|"\\u001b\[31m\\n {2}漢+…$/);
    expect(Math.max(...linesOf(stdout).map((line) => stringWidth(line)))).toBeLessThanOrEqual(50);
    expect(stderr).toContain("100 of 150 rows. Pass --limit for more.");
  });

  test("resolve gives each sample's state, with upstream columns for those to compute", async () => {
    const result = await shared().ok("metadata resolve transcript -c metaxy_state,id,title -f jsonl");
    expect(rowsOf(result)).toEqual([
      { metaxy_state: "stale", id: "v2", title: "Dogs" },
      { metaxy_state: "orphaned", id: "v3", title: null },
      { metaxy_state: "new", id: "v4", title: HOSTILE },
    ]);
    expect(result.stderr).toBe("transcript: 1 new, 1 stale, 1 orphaned.\n");
  });

  test("resolve takes a root's samples from a file, and gives orphans as they are stored", async () => {
    const project = copy({ "now.csv": "id:etag\nv1:1\nv4:1\n" });
    const samples = "--samples now.csv --delimiter : --version-from audio=etag --version-from frames=etag";
    const result = await project.ok(`metadata resolve raw/video ${samples} --state orphaned -f json`);
    expect(result.json()).toMatchObject([{ metaxy_state: "orphaned", id: "v2", seconds: 25 }]);
  });

  test("sql reads a query from stdin, under the workload of --workload", async () => {
    const input = "\uFEFFSELECT count(*) AS n\r\nFROM transcript;\r\n";
    expect((await shared().ok("sql - -f csv --workload slow", { input })).stdout).toBe("n\n3\n");
    const unknown = await shared().run("sql - --workload slwo", { input });
    expect([unknown.code, unknown.stderr]).toEqual([1, expect.stringContaining('Did you mean "slow"?')]);
  });
});

describe("stopping", () => {
  test("a closed pipe ends endless output quietly", async () => {
    const { child, waitFor, result } = copy().start(ENDLESS);
    await waitFor(/range/, "stdout");
    child.stdout.destroy();
    expect(await result).toMatchObject({ code: 0, stderr: "" });
  });

  test("Ctrl-C ends it with 130", async () => {
    const { child, waitFor, result } = copy().start(ENDLESS);
    await waitFor(/range/, "stdout");
    child.kill("SIGINT");
    expect(await result).toMatchObject({ code: 130, stderr: "Interrupted.\n" });
  });

  test("a closed pipe does not hide a failed check", async () => {
    const { child, result } = copy().start("metadata status summary --assert-in-sync");
    child.stdout.destroy();
    expect(await result).toMatchObject({ code: 1, stderr: "Not in sync: summary.\n" });
  });
});

describe("delete", () => {
  const stored = async (project) => {
    const result = await project.ok("metadata read raw/video --with-sample-history --include-soft-deleted -f jsonl");
    return rowsOf(result)
      .map(({ id, metaxy_deleted_at }) => (metaxy_deleted_at ? `-${id}` : id))
      .sort();
  };

  test("a dry run, an empty filter and an unconfirmed removal of everything change nothing", async () => {
    const project = copy();
    const dry = await project.ok("metadata delete --all-features --hard --dry-run --yes");
    expect(dry.stdout).toBe("raw/video: would remove 6 rows for good.\ntranscript: would remove 3 rows for good.\n");
    const unconfirmed = await project.run("metadata delete raw/video --hard");
    expect([unconfirmed.code, unconfirmed.stderr]).toEqual([
      1,
      expect.stringMatching(/will remove 6 rows.*Pass --yes/s),
    ]);
    expect((await project.run(["metadata", "delete", "raw/video", "--hard", "--filter", ""])).code).toBe(1);
    const declined = await project.run("metadata delete raw/video", { columns: 200, input: "n\n" });
    expect([declined.code, declined.stderr]).toEqual([
      1,
      expect.stringMatching(/Mark 3 samples as deleted in .*\? \[y\/N\]/),
    ]);
    expect(await stored(project)).toEqual(["-v3", "v1", "v2", "v2", "v3", "v4"]);
  });

  test("it goes on past a feature that fails, and a terminal can confirm it", async () => {
    const project = copy();
    const soft = await project.run(["metadata", "delete", "transcript", "raw/video", "--filter", "seconds = 10"]);
    expect([soft.code, soft.stdout]).toEqual([1, "raw/video: marked 1 sample as deleted.\n"]);
    expect(soft.stderr).toMatch(/^error: transcript: .* has no column "seconds"/);
    const hard = await project.ok(["metadata", "delete", "raw/video", "--hard", "--filter", "id = 'v2'"], {
      columns: 80,
      input: "y\n",
    });
    expect(hard.stdout).toBe("raw/video: removed 2 rows for good.\n");
    expect(await stored(project)).toEqual(["-v1", "-v3", "v1", "v3", "v4"]);
  });

  test("it creates no store", async () => {
    const project = cliProject(FILES);
    expect((await project.run("metadata delete raw/video")).code).toBe(1);
    expect(existsSync(project.path(".metaxy"))).toBe(false);
  });
});
