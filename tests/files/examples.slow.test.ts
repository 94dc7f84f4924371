import { execFile } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { cleanEnvironment, cliProject, REPOSITORY } from "../support/cli.js";

const TSX = pathToFileURL(createRequire(import.meta.url).resolve("tsx")).href;

/** A copy of an example, which uses the built package as a user's project would. */
function example(name: string) {
  const folder = join(REPOSITORY, "examples", name);
  const files = readdirSync(folder).filter((file) => !file.startsWith("."));
  const project = cliProject(Object.fromEntries(files.map((file) => [file, readFileSync(join(folder, file))])));
  const options = { cwd: project.folder, env: cleanEnvironment() };
  return {
    run: async () => (await promisify(execFile)(process.execPath, ["--import", TSX, "main.ts"], options)).stdout,
    edit: (file, change) => project.write({ [file]: change(readFileSync(project.path(file), "utf8")) }),
  };
}

test("basic: only a changed body is counted again", async () => {
  const { run, edit } = example("basic");
  expect(await run()).toBe("Articles: 3 added, 0 updated.\nCounted: 001 (13 words), 002 (13 words), 007 (16 words).\n");
  edit("articles.csv", (text) => text.replace("Sourdough at home", "Bread").replace("patch on", "patch firmly on"));
  expect(await run()).toBe("Articles: 0 added, 2 updated.\nCounted: 007 (17 words).\n");
});

test("aggregation: a speaker follows their recordings", async () => {
  const { run, edit } = example("aggregation");
  expect(await run()).toBe("Profiled: ann (205 Hz), bob (115 Hz), eve (180 Hz).\n");
  edit("recordings.csv", (text) => text.replace(/^r[45].*\n/gm, ""));
  expect(await run()).toBe("Profiled: bob (120 Hz).\nRemoved: eve.\n");
});

test("expansion: a shorter video loses clips, and one with none stays done", async () => {
  const { run, edit } = example("expansion");
  expect(await run()).toBe("Cut: glitch, lecture, trailer.\nClips in the store: 4.\n");
  edit("videos.jsonl", (text) => text.replace('95, "etag": "9f2c"', '40, "etag": "77aa"'));
  expect(await run()).toBe("Cut: lecture.\nClips in the store: 2.\n");
});
