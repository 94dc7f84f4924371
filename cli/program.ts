/** Turns the catalog into a commander program, which prints the help and says which command was asked for. */
import { CommanderError, Command as Node, Option } from "commander";
import { ownPackage } from "../src/project/own-package.js";
import { type Catalog, commandsUnder } from "./catalog.js";
import { type Command, type Group, isCommand } from "./command.js";
import { escapeControls } from "./output/text.js";
import { type Given, helpOf, isArgument, type Parameters, spellingOf, synopsisOf } from "./parameters.js";
import { GLOBAL } from "./shared-parameters.js";

/** A command, and what was typed for its own parameters and for the global ones. */
export interface Invocation {
  readonly command: Command;
  readonly given: Readonly<Record<string, Given>>;
  readonly globals: Readonly<Record<string, Given>>;
}

const EXAMPLES = ["metaxy init", "metaxy metadata status --all-features", "metaxy metadata read --help"];

function addParameters(node: Node, parameters: Parameters, heading: string): void {
  for (const [key, parameter] of Object.entries(parameters)) {
    const spelling = spellingOf(key, parameter);
    if (isArgument(parameter)) {
      node.argument(spelling, parameter.help);
      continue;
    }
    const option = new Option(synopsisOf(key, parameter), helpOf(key, parameter)).helpGroup(heading);
    if (parameter.form === "repeated" || parameter.form === "pairs") {
      option.argParser((value, earlier: string[] | undefined) => [...(earlier ?? []), value]);
    }
    node.addOption(option);
    if (parameter.form === "flag") node.addOption(new Option(spelling.replace("--", "--no-")).hideHelp());
  }
}

function addCommon(node: Node, name: string, examples: readonly string[], own: Parameters = {}): void {
  addParameters(node, own, "Options:");
  addParameters(node, Object.fromEntries(Object.entries(GLOBAL).filter(([key]) => !(key in own))), "Global options:");
  node
    .addHelpOption(new Option("-h, --help", "Show this help").helpGroup("Global options:"))
    .addHelpText("after", `\nExamples:\n${examples.map((example) => `  ${example}`).join("\n")}`)
    .showHelpAfterError(`See ${name} --help.`);
}

/** Rewrites `--tags.key value` and `--tags.key=value` as `--tags key=value`. */
function withoutDottedOptions(args: readonly string[], catalog: Catalog): string[] {
  const spellings = catalog
    .filter(isCommand)
    .flatMap(({ takes }) => Object.entries(takes))
    .flatMap(([key, it]) => (it.form === "pairs" ? [spellingOf(key, it), ...(it.short ? [`-${it.short}`] : [])] : []));
  const rest = [...args];
  const rewritten: string[] = [];
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    if (arg === "--") return [...rewritten, arg, ...rest];
    const [, spelling = "", pair = ""] = /^(-[\w-]+)\.(.+)$/s.exec(arg) ?? [];
    if (!spellings.includes(spelling)) rewritten.push(arg);
    else rewritten.push(spelling, pair.includes("=") || rest.length === 0 ? pair : `${pair}=${rest.shift()}`);
  }
  return rewritten;
}

function invocationOf(command: Command, node: Node): Invocation {
  const positional = Object.entries(command.takes).filter(([, parameter]) => isArgument(parameter));
  const given = {
    ...node.opts(),
    ...Object.fromEntries(positional.map(([key], position) => [key, node.processedArgs[position]])),
  };
  let globals = Object.fromEntries(Object.entries(node.opts()).filter(([key]) => !(key in command.takes)));
  for (let above = node.parent; above; above = above.parent) globals = { ...above.opts(), ...globals };
  return { command, given, globals };
}

function programOf(catalog: Catalog, onInvoked: (invocation: Invocation) => void): Node {
  const program = new Node("metaxy")
    .description("Versions every sample of every feature, field by field, and says exactly what to recompute.")
    .enablePositionalOptions()
    .exitOverride()
    .configureHelp({ subcommandTerm: (node) => node.name() })
    .configureOutput({ outputError: (text, write) => write(text.split("\n").map(escapeControls).join("\n")) })
    .helpCommand("help [command]", "Show a command's help");
  addCommon(program, "metaxy", EXAMPLES);
  program.addOption(new Option("-V, --version", "Show the version").helpGroup("Global options:"));
  program.on("option:version", () => {
    console.log(ownPackage().version);
    throw new CommanderError(0, "commander.version", "");
  });

  const nodes = new Map([["", program]]);
  const add = (entry: Command | Group): Node => {
    const words = entry.name.split(" ");
    const parent = nodes.get(words.slice(0, -1).join(" "));
    if (!parent) throw new Error(`No file in cli/commands declares the group of "${entry.name}".`);
    return parent.command(words.at(-1) ?? "");
  };
  for (const entry of catalog) {
    const { name, summary, aliases = [] } = entry;
    const node = add(entry).aliases(aliases).summary(summary).helpCommand(false);
    nodes.set(name, node);
    if (isCommand(entry)) {
      node.description([`${summary}.`, entry.details].filter(Boolean).join("\n\n"));
      addCommon(node, `metaxy ${name}`, entry.examples, entry.takes);
      node.action(() => onInvoked(invocationOf(entry, node)));
    } else {
      const examples = commandsUnder(catalog, entry).map((command) => command.examples[0]);
      addCommon(node.description(`${summary}.`), `metaxy ${name}`, examples);
    }
  }
  return program;
}

/** What `metaxy --help` prints where there is no terminal. */
export function overviewOf(catalog: Catalog): string {
  const pieces: string[] = [];
  programOf(catalog, () => {})
    .configureOutput({ writeOut: (text) => pieces.push(text), getOutHelpWidth: () => 80 })
    .outputHelp();
  return pieces.join("");
}

/** Gives an exit code instead of an invocation if it has printed the help, the version or a usage error. */
export function parseCommandLine(
  catalog: Catalog,
  args: readonly string[],
): Invocation | { readonly exitCode: number } {
  let invocation: Invocation | undefined;
  const program = programOf(catalog, (found) => {
    invocation = found;
  });
  try {
    program.parse(args.length > 0 ? withoutDottedOptions(args, catalog) : ["--help"], { from: "user" });
  } catch (error) {
    if (error instanceof CommanderError) return { exitCode: error.exitCode };
    throw error;
  }
  return invocation ?? { exitCode: 1 };
}
