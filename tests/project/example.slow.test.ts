import { spawnSync } from "node:child_process";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { cleanEnvironment, cliProject, REPOSITORY } from "../support/cli.js";

const tsx = pathToFileURL(join(REPOSITORY, "node_modules/tsx/dist/loader.mjs"));

test("two projects share a feature through a store, and an outdated lock file is caught", async () => {
  const example = cliProject({});
  cpSync(join(REPOSITORY, "examples/two-projects"), example.folder, {
    recursive: true,
    filter: (path) => !path.endsWith(".metaxy"),
  });
  const recordings = { cwd: example.path("recordings") };
  const transcripts = { cwd: example.path("transcripts") };
  const read = (name: string) => readFileSync(example.path(name), "utf8");
  const main = ({ cwd }) =>
    spawnSync(process.execPath, [`--import=${tsx}`, "main.ts"], {
      cwd,
      env: cleanEnvironment(),
      encoding: "utf8",
    });

  const first = await example.ok("push", recordings);
  expect(main(recordings).stdout).toBe("Registered 2 recordings.\n");
  await example.ok("lock --check", transcripts);
  expect(main(transcripts).stdout).toBe("Transcribed 2 recordings.\n");

  example.write({
    "recordings/features.ts": read("recordings/features.ts").replace('codeVersion: "1"', 'codeVersion: "2"'),
  });
  expect((await example.ok("push", recordings)).stdout).not.toBe(first.stdout);
  expect(main(recordings).stdout).toBe("Registered 2 recordings.\n");
  expect(await example.run("lock --check", transcripts)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("out of date"),
  });
  expect(main(transcripts)).toMatchObject({ status: 1, stderr: expect.stringContaining("Run `metaxy lock`") });

  await example.ok("lock", transcripts);
  expect(read("transcripts/metaxy.lock")).toContain('code_version = "2"');
  expect(main(transcripts).stdout).toBe("Transcribed 2 recordings.\n");
});
