import { renameSync } from "node:fs";
import { openStore } from "metaxy-ts";
import { expect, test, vi } from "vitest";
import { cliProject } from "../support/cli.js";

const FILES = {
  "metaxy.toml": 'project = "notes"\nentrypoints = ["assets.ts"]\n',
  "notes.json": JSON.stringify({ a: "one", b: "\u001b[31m", c: "three" }),
  "assets.ts": `
    import { readFileSync } from "node:fs";
    import { asset, BaseFeature } from "metaxy-ts";

    export class Note extends BaseFeature({ key: "note", idColumns: ["id"] }) {}
    export class Size extends BaseFeature({ key: "note/size", idColumns: ["id"], deps: [Note] }) {}

    const samples = () =>
      Object.entries(JSON.parse(readFileSync("notes.json", "utf8"))).map(([id, text]) => ({
        id,
        text,
        metaxy_provenance_by_field: { default: text },
      }));
    export const notes = asset(Note, { samples }, null);

    export class Measures {
      @asset(Size, { retryDelayMs: 0 })
      measure(batch) {
        return batch.map(({ row }) => {
          if (!process.env.LENIENT && !/^\\w+$/.test(row.text)) throw new TypeError("odd text " + row.text);
          return { size: row.text.length };
        });
      }
    }`,
};

test("run computes the exported assets, fails if a sample does, and errors lists it until a retry succeeds", async () => {
  const project = cliProject(FILES);
  const first = await project.run("run");
  expect(first.stdout).toMatch(
    /New +Stale +Computed +Failed +Orphaned +Removed +Time\nnote +3 +0 +3 +0 .*\nnote\/size +3 +0 +2 +1 /,
  );
  expect(first.stderr).toContain('failed: note/size id="b": odd text \\u001b[31m\n');
  expect(first.code).toBe(1);

  const [plain, json] = await Promise.all([
    project.ok("metadata errors -v"),
    project.ok("metadata errors note/size -f json"),
  ]);
  expect(plain.stdout).toMatch(
    /^note\/size: 1 failed sample\n {2}id="b" {2}3 attempts, .*\n {4}TypeError: odd text \\u001b\[31m\n +at .*assets\.ts/,
  );
  const [failure] = json.json().features["note/size"].samples;
  expect(failure).toMatchObject({ key: { id: "b" }, error_name: "TypeError", attempts: 3 });
  expect(first.stderr).toContain(failure.materialization_id);

  const retry = await project.ok("run note --downstream --retry-failed --shard 0/1 -f json", { env: { LENIENT: "1" } });
  expect(retry.json()).toMatchObject({
    ok: true,
    assets: [
      { feature_key: "note", computed: 0 },
      { computed: 1, failed: 0 },
    ],
  });
});

test("a watch computes what changes, waits while another process has its DuckDB file, and ends at Ctrl-C", async () => {
  const config = `${FILES["metaxy.toml"]}[stores.dev]\ntype = "duckdb"\nconfig = { database = "a.duckdb" }\n`;
  const project = cliProject({ ...FILES, "metaxy.toml": config, "notes.json": '{ "a": "one" }' });
  const watch = project.start("run --watch --interval 50ms -f json");
  await watch.waitFor(/Watching/);
  const open = () => openStore({ type: "duckdb", database: project.path("a.duckdb"), mode: "r" });
  const reader = await vi.waitFor(open, { timeout: 60_000, interval: 10 });
  await watch.waitFor(/Waiting for the store/);
  await reader.close();
  project.write({ "next.json": '{ "a": "one", "b": "two", "c": "three" }' });
  renameSync(project.path("next.json"), project.path("notes.json"));
  await watch.waitFor(/\n.+\n/, "stdout");
  watch.child.kill("SIGINT");
  const { stdout, code } = await watch.result;
  const runs = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line).assets.map(({ computed }) => computed));
  expect({ runs, code }).toEqual({
    runs: [
      [1, 1],
      [2, 2],
    ],
    code: 130,
  });
});

test("a dry run only counts, and a shard beyond the last is refused", async () => {
  const project = cliProject(FILES);
  const [dry, shard] = await Promise.all([
    project.ok("run note/size --upstream --dry-run"),
    project.run("run --shard 4/4"),
  ]);
  expect(dry.stdout).toMatch(/To compute.*\nnote +3 +0 +3 /);
  expect(dry.stderr).toContain("note/size cannot be counted before note has run.");
  expect(shard).toMatchObject({ code: 1, stderr: expect.stringContaining("from 0/4 to 3/4") });
});
