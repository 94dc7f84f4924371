/** Rewrites cli/overview.ts and the reference in docs/cli.md. With `--check`, only fails if one is stale. */
import { loadCatalog } from "../cli/catalog.js";
import { type Command, isCommand } from "../cli/command.js";
import { helpOf, isArgument, type Parameters, spellingOf, synopsisOf } from "../cli/parameters.js";
import { overviewOf } from "../cli/program.js";
import { GLOBAL } from "../cli/shared-parameters.js";
import { table, updateFile, updatePage } from "./generated-page.js";

/** Help is plain text, so flags become code and nothing else becomes markup. */
function prose(text: string): string {
  return text
    .split(/((?<![\w-])--[a-z][\w.<>-]*[\w>])/)
    .map((piece, at) => (at % 2 === 1 ? `\`${piece}\`` : piece.replace(/[*<\\~]|(?<![a-z\d])_|_(?![a-z\d])/gi, "\\$&")))
    .join("");
}

function parameterTable(parameters: Parameters): string {
  const rows = Object.entries(parameters).map(([key, it]) => [`\`${synopsisOf(key, it)}\``, prose(helpOf(key, it))]);
  return table(["Takes", "Meaning"], rows);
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

const catalog = await loadCatalog();
const commands = catalog.filter(isCommand);
const overview = commands.map(({ name, summary }) => [`[\`${name}\`](#${name.replaceAll(" ", "-")})`, prose(summary)]);
updatePage("cli", [
  "## Global options",
  parameterTable(GLOBAL),
  "## Commands",
  table(["Command", "Does"], overview),
  ...commands.flatMap(section),
]);

const help = overviewOf(catalog).replace(/[\\`$]/g, "\\$&");
updateFile(
  "cli",
  "cli/overview.ts",
  () => `// Written by scripts/cli-reference.ts.\nexport const OVERVIEW = \`${help}\`;\n`,
);
