import { readFileSync } from "node:fs";
import { openStore } from "metaxy-ts";
import { expect, test } from "vitest";
import { Pipes } from "../../integrations/dagster/pipes.js";
import { cliProject } from "../support/cli.js";
import { expectRefusal } from "../support/stores.js";
import { encoded, materializeRequest, pipesVariables } from "./support.js";

const FILES = {
  "metaxy.toml": `entrypoints = ["assets.js"]\n[stores.dev]\ntype = "duckdb"\nconfig = { database = "notes.duckdb" }\n`,
  "assets.js": `
    import { asset, BaseFeature } from "metaxy-ts";
    export class Note extends BaseFeature({ key: "note", idColumns: ["id"] }) {}
    function samples() {
      if (process.env.BROKEN) throw new Error("no notes \\ud800", { cause: new TypeError("no disk") });
      return [{ id: "a", metaxy_provenance_by_field: { default: "1" } }];
    }
    export const notes = asset(Note, { samples }, null);`,
};

const messagesIn = (lines: string) =>
  lines
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

test("a step waits its turn for a DuckDB file, and one that fails says why, reports no asset and exits with 1", async () => {
  const project = cliProject(FILES);
  const [note] = (await project.ok("dagster manifest")).json().features;
  const extras = materializeRequest(note.key, note.feature_version);

  const holder = await openStore({ type: "duckdb", database: project.path("notes.duckdb") });
  const waiting = project.start("dagster step", { env: pipesVariables(extras) });
  await waiting.waitFor(/Waiting for the store/, "stdout").finally(() => holder.close());
  const { stdout, code } = await waiting.result;
  expect({ code, methods: messagesIn(stdout).map(({ method }) => method) }).toEqual({
    code: 0,
    methods: ["opened", "log", "log", "report_asset_materialization", "report_asset_check", "closed"],
  });

  project.write({ "context.json": JSON.stringify({ run_id: "second", extras }) });
  const env = {
    BROKEN: "1",
    DAGSTER_PIPES_CONTEXT: encoded({ path: project.path("context.json") }),
    DAGSTER_PIPES_MESSAGES: encoded({ path: project.path("messages") }),
  };
  expect((await project.run("dagster step", { env })).code).toBe(1);
  const cause = { name: "TypeError", message: "no disk", cause: null, context: null };
  expect(messagesIn(readFileSync(project.path("messages"), "utf8"))).toMatchObject([
    { __dagster_pipes_version: "0.1", method: "opened" },
    { method: "closed", params: { exception: { message: "no notes \ufffd", cause } } },
  ]);
});

test.each([
  [{}, "DAGSTER_PIPES_CONTEXT is not set"],
  [{ ...pipesVariables({}), DAGSTER_PIPES_CONTEXT: "e30=" }, "Cannot read DAGSTER_PIPES_CONTEXT"],
  [{ ...pipesVariables({}), DAGSTER_PIPES_MESSAGES: encoded({ bucket: "logs" }) }, "Expected a `path` or `stdio`"],
])("variables that no Pipes client for files or streams has set are refused (%#)", (env, message) => {
  const session = Pipes.session(env, { stdout: expect.unreachable, stderr: expect.unreachable }, expect.unreachable);
  return expectRefusal(session, "INVALID_ARGUMENT", message);
});
