/** The manual's samples and links, and that each check finds a mistake. */
import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parse as parseYaml } from "yaml";
import { REPOSITORY } from "../support/cli.js";
import { commandProblems } from "./commands.js";
import { configProblems } from "./configs.js";
import { linkProblems, targetsOf } from "./links.js";
import { type Page, parsePage, placeOf, readManual, readPage, samplesIn } from "./pages.js";
import { typeProblems } from "./typescript.js";

const manual = readManual();
const broken = readPage("tests/docs/broken.md");
const at = (line: number, text: string) => expect.stringMatching(`^${broken.path}:${line}: [^]*${text}`);

describe("TypeScript and JavaScript samples", () => {
  const problems = typeProblems([...manual, broken]);
  const isPlanted = (problem: string) => problem.startsWith(broken.path);

  test("compile", () => {
    expect(problems.filter((problem) => !isPlanted(problem))).toEqual([]);
  });

  test("are checked for options, for the columns of an earlier sample's class, and for imports", () => {
    expect(problems.filter(isPlanted)).toEqual([at(8, "folder"), at(13, "titel"), at(14, "scanFile")]);
  });
});

describe("TOML samples", () => {
  test("load as a config", async () => {
    expect((await Promise.all(manual.map(configProblems))).flat()).toEqual([]);
  });

  test("are checked for keys, for a store's options, and for fitting the sample before", async () => {
    expect(await configProblems(broken)).toEqual([at(18, "entrypoint"), at(22, "databse"), at(28, "redefine")]);
  });
});

describe("command lines", () => {
  test("name real commands, flags and scripts", () => {
    expect(manual.flatMap(commandProblems)).toEqual([]);
  });

  test("are checked for commands, flags, values and arguments, wherever they stand", () => {
    expect(commandProblems(broken)).toEqual([
      at(33, "unknown command 'stats'"),
      at(34, "unknown option '--force'"),
      at(36, '--format takes .* not "xml"'),
      at(37, "unknown script 'tests'"),
      at(42, "missing required argument 'query'"),
      expect.stringContaining("unknown option '--verify'"),
    ]);
  });
});

describe("links", () => {
  test("lead to a file, and to a heading of it", () => {
    expect(manual.flatMap((page) => linkProblems(page, manual))).toEqual([]);
  });

  test("are checked for both", () => {
    expect(linkProblems(broken, manual)).toEqual([
      `${broken.path}: missing.md: no such file`,
      `${broken.path}: ../../docs/stores.md#closing-time: no such heading`,
      `${broken.path}: #nowhere: no such heading`,
    ]);
  });

  test("of the README reach every page under docs/", () => {
    const listed = targetsOf(readPage("README.md")).map(({ path }) => path);
    expect(manual.map(({ path }) => path).filter((path) => /^docs\//.test(path) && !listed.includes(path))).toEqual([]);
  });
});

test("JSON and YAML samples parse", () => {
  for (const sample of manual.flatMap((page) => samplesIn(page, "json", "yaml")))
    expect(() => (sample.language === "json" ? JSON.parse : parseYaml)(sample.code), placeOf(sample)).not.toThrow();
});

test("no sample escapes the checks by its language", () => {
  const everywhere = ["ts", "js", "toml", "sh", "console", "json", "yaml", "text"];
  // tests/python/dagster/test_manual.py and tests/python/dbt.test.ts run these.
  const inPythonTests = { "docs/dagster.md": "python", "docs/dbt.md": "sql" };
  const unchecked = ({ path, samples }: Page) =>
    samples.filter(({ language }) => ![...everywhere, inPythonTests[path]].includes(language)).map((it) => placeOf(it));
  expect(manual.flatMap(unchecked)).toEqual([]);
  expect(unchecked(parsePage("docs/new.md", "```typescript\n1\n```"))).toEqual(["docs/new.md:2"]);
});

test("the architecture page names every layer and every dependency", () => {
  const { dependencies, devDependencies } = JSON.parse(readFileSync(`${REPOSITORY}package.json`, "utf8"));
  const layers = readdirSync(`${REPOSITORY}src`).filter((name) => !name.startsWith("."));
  const named = readPage("docs/architecture.md").spans.map((span) => span.replace(/\/$/, ""));
  const wanted = [...layers, ...Object.keys({ ...dependencies, ...devDependencies })];
  expect(wanted.filter((name) => !named.includes(name))).toEqual([]);
});
