import { execSync } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { temporaryFolder } from "./support/stores.js";

test("npm pack in a fresh clone installs the packages before it compiles", () => {
  const clone = temporaryFolder();
  mkdirSync(join(clone, "src"));
  cpSync("scripts", join(clone, "scripts"), { recursive: true });
  // Our scripts around a compiler that is a local package, so that nothing is downloaded.
  mkdirSync(join(clone, "compiler"));
  const write = (path: string, content: object) => writeFileSync(join(clone, path), JSON.stringify(content));
  write("compiler/package.json", { name: "compiler", version: "1.0.0" });
  const { prepare, build } = JSON.parse(readFileSync("package.json", "utf8")).scripts;
  const scripts = { prepare, build, compile: "node -e \"require('compiler/package.json')\"" };
  write("package.json", {
    name: "clone",
    version: "1.0.0",
    type: "module",
    scripts,
    devDependencies: { compiler: "file:compiler" },
  });

  execSync("npm pack --offline", { cwd: clone, stdio: "pipe" });
  expect(readdirSync(clone)).toEqual(expect.arrayContaining(["node_modules", "clone-1.0.0.tgz"]));
});
