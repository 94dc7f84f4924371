/** Gives each `metaxy …` of a page to the real parser, and looks each `npm run …` up. Nothing is run. */
import { readFileSync } from "node:fs";
import { vi } from "vitest";
import { loadCatalog } from "../../cli/catalog.js";
import { readInput } from "../../cli/parameters.js";
import { parseCommandLine } from "../../cli/program.js";
import { GLOBAL } from "../../cli/shared-parameters.js";
import { REPOSITORY } from "../support/cli.js";
import { type Page, placeOf, samplesIn } from "./pages.js";

const catalog = await loadCatalog();
const { scripts } = JSON.parse(readFileSync(`${REPOSITORY}package.json`, "utf8"));

/** A comment, an operator, or a word with its quotes. */
const TOKEN = /#.*|[|&;<>]+|(?:"[^"]*"|'[^']*'|[^\s|&;<>])+/g;

/** The words of each command in a line of shell, from the program's name on. */
function commandsIn(line: string): string[][] {
  const commands: string[][] = [[]];
  for (const token of line.match(TOKEN) ?? []) {
    const words = commands.at(-1);
    if (/^[#|&;<>]/.test(token)) commands.push([]);
    else if (words.length > 0 || !/^(npx$|\w+=)/.test(token)) words.push(token.replace(/(["'])(.*?)\1/g, "$2"));
  }
  return commands;
}

function metaxyProblem(args: readonly string[]): string | undefined {
  const [stdout, stderr] = [process.stdout, process.stderr].map((it) => vi.spyOn(it, "write").mockReturnValue(true));
  try {
    const parsed = parseCommandLine(catalog, args);
    if ("exitCode" in parsed) return parsed.exitCode === 0 ? undefined : String(stderr.mock.calls[0]).split("\n")[0];
    readInput(GLOBAL, parsed.globals);
    readInput(parsed.command.takes, parsed.given);
  } catch (error) {
    return error.message;
  } finally {
    stdout.mockRestore();
    stderr.mockRestore();
  }
}

function problemsInLine(line: string): string[] {
  return commandsIn(line).flatMap(([program, ...args]) => {
    if (program === "metaxy") return metaxyProblem(args) ?? [];
    const [verb, script] = args.filter((arg) => !arg.startsWith("-"));
    return program === "npm" && verb === "run" && !(script in scripts) ? `unknown script '${script}'` : [];
  });
}

export function commandProblems(page: Page): string[] {
  const inSamples = samplesIn(page, "sh", "console", "text").flatMap((sample) => {
    // Among output, a command is a line with a prompt.
    const typed = sample.language === "sh" ? /^(.*\\\n)*.+$/gm : /(?<=^\$ )(.*\\\n)*.+$/gm;
    return [...sample.code.matchAll(typed)].flatMap(({ 0: line, index }) => {
      const place = placeOf(sample, sample.code.slice(0, index).split("\n").length - 1);
      return problemsInLine(line.replaceAll("\\\n", " ")).map((problem) => `${place}: ${problem}`);
    });
  });
  // A sentence may leave out arguments and values, but must not name what does not exist.
  const inSentences = page.spans.flatMap((span) =>
    problemsInLine(span)
      .filter((problem) => /unknown (command|option|script)/.test(problem))
      .map((problem) => `${page.path}: ${span}: ${problem}`),
  );
  return [...inSamples, ...inSentences];
}
