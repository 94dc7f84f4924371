import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { loadCatalog } from "../../cli/catalog.js";
import { isCommand } from "../../cli/command.js";
import { duration, readInput } from "../../cli/parameters.js";
import { parseCommandLine } from "../../cli/program.js";
import { GLOBAL } from "../../cli/shared-parameters.js";
import { cliProject, metaxy, metaxyOk, REPOSITORY } from "../support/cli.js";

const catalog = await loadCatalog();

/** As a shell would split the line, up to a redirection or a pipe. */
function wordsOf(line: string) {
  const words = line.match(/(?:"[^"]*"|'[^']*'|[^\s"'])+/g);
  const start = words.indexOf("metaxy") + 1;
  const end = words.findIndex((word, at) => at > start && /^[<>|#]/.test(word));
  return words.slice(start, end < 0 ? undefined : end).map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"));
}

function read(line: string) {
  const parsed = parseCommandLine(catalog, wordsOf(line));
  if ("exitCode" in parsed) throw new Error(`Not a command: ${line}`);
  const { command, given, globals } = parsed;
  return { name: command.name, input: readInput(command.takes, given), globals: readInput(GLOBAL, globals) };
}

describe("reading the command line", () => {
  test.each(catalog.filter(isCommand))("the examples of $name are valid uses of it", ({ name, examples }) => {
    expect(examples.map((example) => read(example).name)).toContain(name);
  });

  test("global options go anywhere, and the last form of a switch wins", () => {
    const { input, globals } = read(
      "metaxy --workload a --sync metadata --debug status x --workload b --no-sync -v --no-verbose",
    );
    expect(globals).toMatchObject({ workload: "b", sync: false, debug: true, locked: undefined });
    expect(input).toMatchObject({ features: ["x"], verbose: false, allowFallbackStores: true });
  });

  test("a command's own --sync is not the global one", () => {
    const own = { name: "own", summary: "", examples: ["metaxy own"], takes: { sync: GLOBAL.debug }, run() {} };
    expect(parseCommandLine([own], ["own", "--sync"])).toEqual({ command: own, given: { sync: true }, globals: {} });
    expect(parseCommandLine([own], ["--sync", "own"])).toEqual({ command: own, given: {}, globals: { sync: true } });
  });

  test("tags take Python's dotted form and key=value", () => {
    const { tags } = read("metaxy push --tags.a 1 --tags.b=2 -t c=x=y -t.d 4").input;
    expect(tags).toEqual({ a: "1", b: "2", c: "x=y", d: "4" });
  });

  test.each([
    ["metaxy history --limit 1.5", '--limit takes a whole number of at least 1, not "1.5".'],
    ["metaxy history --store ''", '--store takes a value, not "".'],
    ["metaxy list stores -f yaml", '--format takes one of plain, json, not "yaml".'],
    ["metaxy store vacuum --older-than 30", "--older-than takes a duration such as"],
    ["metaxy store vacuum", "Pass --older-than <duration>"],
    ["metaxy sql x --as-of 2026-02-30", "--as-of takes a commit number or an ISO time"],
    ["metaxy metadata resolve x --state new,old", "--state takes new, stale or orphaned"],
    ["metaxy push -t a", '--tags takes key=value, not "a".'],
    ["metaxy push -t a=1 -t a=2", '--tags names "a" twice.'],
  ])("%s is refused", (line, message) => {
    expect(() => read(line)).toThrow(message);
  });

  test("a duration is in milliseconds", () => {
    expect(["0", "0s", "90s", "1.5h", "2w"].map((it) => duration("").read(it, ""))).toEqual([0, 0, 9e4, 54e5, 12096e5]);
  });
});

describe("the binary", () => {
  test("the program, a group and a command each have help with examples", async () => {
    for (const words of ["", "store", "store vacuum"]) {
      const { stdout, stderr } = await metaxyOk(`${words} --help`);
      expect(stdout).toMatch(new RegExp(`^Usage: metaxy ${words}.*--config-file.*\nExamples:\n  metaxy ${words}`, "s"));
      expect(stderr).toBe("");
    }
  });

  test("help loads nothing that a command needs to run, and the program's own not even the commands", async () => {
    const hooks = `import { writeSync } from "node:fs";
      export const load = (url, context, next) => (writeSync(2, url + "\\n"), next(url, context));`;
    const project = cliProject({
      "hooks.js": hooks,
      "register.cjs": 'require("node:module").register("./hooks.js", require("node:url").pathToFileURL(__filename));',
    });
    const loadedBy = async (args) => {
      const { stderr } = await project.ok(args, { env: { NODE_OPTIONS: "--require ./register.cjs" } });
      return [...new Set(stderr.split("\n").filter((url) => url.startsWith("file:")))];
    };
    const forOverview = (await loadedBy("--help")).filter((url) => !url.endsWith("register.cjs"));
    expect(forOverview.map((url) => url.split("/").at(-1))).toEqual(["main.js", "overview.js"]);
    const loaded = await loadedBy("store --help");
    const light =
      /\/commander\/|register\.cjs$|\/dist\/(src\/(model\/(errors|timestamp|copies)|json\/escapes|project\/own-package)|cli\/(commands\/[\w-]+|main|overview|catalog|program|command|command-error|parameters|shared-parameters|output\/text))\.js$/;
    expect(loaded.length).toBeGreaterThan(catalog.length);
    expect(loaded.filter((url) => !light.test(url))).toEqual([]);
  });

  test("the help that was written in advance is commander's, and gives way on a narrow terminal", async () => {
    const { stdout } = await metaxyOk("--help");
    expect((await metaxyOk("--debug --help")).stdout).toBe(stdout);
    expect((await metaxyOk("--help", { columns: 70 })).stdout).not.toBe(stdout);
  });

  test("--version is the package's", async () => {
    const { version } = JSON.parse(readFileSync(join(REPOSITORY, "package.json"), "utf8"));
    expect((await metaxyOk("--version")).stdout).toBe(`${version}\n`);
  });

  test("a misspelt command or option exits with 1 and suggests the right one", async () => {
    expect(await metaxy("metadata staus")).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining("status?"),
    });
    const { code, stderr } = await metaxy("history --limt\x1b");
    expect([code, stderr]).toEqual([
      1,
      "error: unknown option '--limt\\u001b'\n(Did you mean --limit?)\nSee metaxy history --help.\n",
    ]);
  });
});

test("cli/overview.ts and the reference in docs/cli.md are current", () => {
  const args = ["--import=tsx", "scripts/cli-reference.ts", "--check"];
  const { status, stderr } = spawnSync(process.execPath, args, { cwd: REPOSITORY, encoding: "utf8" });
  expect(status, stderr).toBe(0);
});
