/**
 * Released names must be kept. After adding one on purpose, run this file with `-u` and commit the lists. The types are
 * in signatures.api.md, which `npm run check:api` checks.
 */
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { globSync } from "tinyglobby";
import ts from "typescript";
import { expect, test } from "vitest";
import { loadCatalog } from "../../cli/catalog.js";
import { isCommand } from "../../cli/command.js";
import { type Parameters, synopsisOf } from "../../cli/parameters.js";
import { GLOBAL } from "../../cli/shared-parameters.js";
import { docOf, type Export, entryPoints, membersOf } from "../../scripts/public-surface.js";
import { REPOSITORY } from "../support/cli.js";

const entries = entryPoints();
const read = (path: string) => readFileSync(`${REPOSITORY}${path}`, "utf8");
const lines = (all: readonly string[]) => `${all.join("\n")}\n`;

const membersIn = ({ declarations }: Export) =>
  declarations.flatMap((it) => (ts.isClassDeclaration(it) || ts.isInterfaceDeclaration(it) ? membersOf(it) : []));

// The report of signatures cannot tell a class from one that is exported only as a type.
test("the entry points export these values at run time", async () => {
  const listed = [];
  for (const { name, source } of entries) {
    const values = Object.keys(await import(source.href)).sort();
    listed.push(name, ...values.map((value) => `  ${value}`));
  }
  await expect(lines(listed)).toMatchFileSnapshot("exports.txt");
});

test("the command line has these commands and flags", async () => {
  const takes = (parameters: Parameters) => Object.entries(parameters).map(([key, it]) => `  ${synopsisOf(key, it)}`);
  const commands = (await loadCatalog()).flatMap((it) => [
    `metaxy ${[it.name, ...(it.aliases ?? [])].join(", ")}`,
    ...(isCommand(it) ? takes(it.takes) : []),
  ]);
  await expect(lines(["metaxy", ...takes(GLOBAL), ...commands])).toMatchFileSnapshot("commands.txt");
});

test("every export, and every method and getter of one, has a doc comment", () => {
  const bare = entries
    .flatMap(({ exports }) => exports)
    .flatMap((it) => {
      const methods = membersIn(it).filter((member) => ts.isMethodDeclaration(member) || ts.isGetAccessor(member));
      return [
        ...(it.declarations.every(docOf) ? [] : [it.name]),
        ...methods.filter((method) => !docOf(method)).map(({ name }) => `${it.name}.${name.getText()}`),
      ];
    });
  expect(bare).toEqual([]);
});

test("docs/errors.md lists exactly the error codes, and each is raised somewhere", () => {
  const codesIn = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, code]) => code).sort();
  const declaration = /^ {2}\| "([A-Z_]+)"/gm;
  const codes = codesIn(read("src/model/errors.ts"), declaration);
  expect(codesIn(read("docs/errors.md"), /^\| `([A-Z_]+)` \|/gm)).toEqual(codes);
  const files = globSync("{src,cli,integrations}/**/*.ts", { cwd: REPOSITORY, ignore: ["**/node_modules/**"] });
  const raising = files
    .map(read)
    .join("\n")
    .replace(declaration, "")
    .replace(/hasCode\([^)]*\)/g, "");
  expect(codes.filter((code) => !raising.includes(`"${code}"`))).toEqual([]);
});

test("the declarations of every entry point are checked as a user's project sees them", () => {
  const { exports } = JSON.parse(read("package.json"));
  const declared = Object.values<{ types?: string }>(exports).flatMap(({ types }) => types?.slice("./".length) ?? []);
  expect(ts.readConfigFile("tsconfig.consumer.json", read).config.files).toEqual(declared);
});

test("the reference in docs/api.md is current", () => {
  const args = ["--import=tsx", "scripts/api-reference.ts", "--check"];
  const { status, stderr } = spawnSync(process.execPath, args, { cwd: REPOSITORY, encoding: "utf8" });
  expect(status, stderr).toBe(0);
});
