/** Rewrites the reference in docs/cli.md from the commands' declarations. With `--check`, only fails if it is stale. */
import { readFileSync, writeFileSync } from "node:fs";
import { loadCatalog } from "../cli/catalog.js";
import { type Command, isCommand } from "../cli/command.js";
import { helpOf, isArgument, type Parameters, spellingOf, synopsisOf } from "../cli/parameters.js";
import { GLOBAL } from "../cli/shared-parameters.js";

const PAGE = new URL("../docs/cli.md", import.meta.url);
const MARKER = "<!-- The rest of this page is written by `npx tsx scripts/cli-reference.ts`. -->";

/** Help is plain text, so flags become code and nothing else becomes markup. */
function prose(text: string): string {
  return text
    .split(/((?<![\w-])--[a-z][\w.<>-]*[\w>])/)
    .map((piece, at) => (at % 2 === 1 ? `\`${piece}\`` : piece.replace(/[*<\\~]|(?<![a-z\d])_|_(?![a-z\d])/gi, "\\$&")))
    .join("");
}

function table(header: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string => `| ${cells.map((it) => it.replaceAll("|", "\\|")).join(" | ")} |`;
  return [line(header), `|${"---|".repeat(header.length)}`, ...rows.map(line)].join("\n");
}

function parameterTable(parameters: Parameters): string {
  const rows = Object.entries(parameters).map(([key, it]) => [`\`${synopsisOf(key, it)}\``, prose(helpOf(key, it))]);
  return rows.length > 0 ? table(["Takes", "Meaning"], rows) : "";
}

function section({ name, summary, details, examples, takes, aliases = [] }: Command): string[] {
  const positional = Object.entries(takes).filter(([, it]) => isArgument(it));
  const usage = ["metaxy", name, ...positional.map(([key, it]) => spellingOf(key, it))].join(" ");
  const others = aliases.map((alias) => ` Also spelt \`${name.replace(/\S+$/, alias)}\`.`).join("");
  return [
    `### ${name}`,
    `\`${usage}\`: ${prose([`${summary}.`, details].filter(Boolean).join(" "))}${others}`,
    ["```sh", ...examples, "```"].join("\n"),
    parameterTable(takes),
  ];
}

const commands = (await loadCatalog()).filter(isCommand);
const overview = commands.map(({ name, summary }) => [`[\`${name}\`](#${name.replaceAll(" ", "-")})`, prose(summary)]);
const blocks = [
  MARKER,
  "## Global options",
  parameterTable(GLOBAL),
  "## Commands",
  table(["Command", "Does"], overview),
  ...commands.flatMap(section),
];

const page = readFileSync(PAGE, "utf8").replaceAll("\r\n", "\n");
const current = `${page.split(MARKER)[0]}${blocks.filter(Boolean).join("\n\n")}\n`;
if (!process.argv.includes("--check")) {
  writeFileSync(PAGE, current);
} else if (page !== current) {
  console.error("docs/cli.md is out of date. Run: npx tsx scripts/cli-reference.ts");
  process.exitCode = 1;
}
