import { existsSync, readFileSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { builtBinary, metaxy, metaxyOk, writeFiles } from "../support/cli.js";
import { temporaryFolder } from "../support/stores.js";

test("a new project runs with nothing installed, and recomputes only an edited note", async () => {
  const parent = temporaryFolder();
  const cwd = join(parent, "Café notes");
  const { stderr } = await metaxyOk(["init", "Café notes"], { cwd: parent });
  expect(stderr).toMatch(/"Cafe-notes".*cd ['"]Café notes['"]\n {2}npx metaxy run/s);
  expect(realpathSync(join(cwd, "node_modules/.bin/metaxy"))).toBe(realpathSync(builtBinary()));

  await metaxyOk("run --materialization-id first", { cwd });
  writeFiles(cwd, { "notes/todo.txt": "All done" });
  await metaxyOk("run --materialization-id second", { cwd });
  const { stdout } = await metaxyOk("metadata read note/word_count -c name,words,metaxy_materialization_id -f csv", {
    cwd,
  });
  expect(stdout.trim().split("\n").slice(1).sort()).toEqual(["hello.txt,6,first", "todo.txt,2,second"]);
});

test("in a CommonJS package it keeps the files that are there, and a second init writes nothing", async () => {
  const cwd = temporaryFolder();
  const read = (name: string) => readFileSync(join(cwd, name), "utf8");
  writeFiles(cwd, { "package.json": '{"name":"mine"}', ".gitignore": "/node_modules" });
  expect((await metaxyOk("init --project search", { cwd })).stderr).toContain("npm install ");
  expect([read("package.json"), read(".gitignore")]).toEqual(['{"name":"mine"}', "/node_modules\n.metaxy/\n.env\n"]);
  expect(existsSync(join(cwd, "tsconfig.json"))).toBe(false);
  expect((await metaxyOk("describe graph -f json", { cwd })).json()).toMatchObject({
    project: "search",
    feature_count: 2,
  });

  writeFiles(cwd, { "features.mts": "// mine" });
  expect(await metaxy("init", { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("nothing was written"),
  });
  expect(read("features.mts")).toBe("// mine");
});
