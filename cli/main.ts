#!/usr/bin/env node
/** The `metaxy` binary. Each step loads only what it needs, so that `--help` answers at once. */
import { OVERVIEW } from "./overview.js";

const args = process.argv.slice(2);

/** The program's own help is written in advance, since loading every command takes longer than starting Node. */
function overviewAnswers(): boolean {
  const { columns = Number.POSITIVE_INFINITY } = process.stdout;
  const isAsked = args.length <= 1 && ["--help", "-h", "help"].includes(args[0] ?? "help");
  return isAsked && OVERVIEW.split("\n").every((line) => line.length <= columns);
}

async function run(): Promise<void> {
  const [catalog, { parseCommandLine }] = await Promise.all([
    import("./catalog.js").then(({ loadCatalog }) => loadCatalog()),
    import("./program.js"),
  ]);
  const parsed = parseCommandLine(catalog, args);
  if ("exitCode" in parsed) {
    process.exitCode = parsed.exitCode;
    return;
  }
  const { execute } = await import("./execute.js");
  // Users' feature files may have left timers or connections open.
  process.exit(await execute(parsed));
}

// Without a listener, a reader that has gone away would crash the process. `Output` deals with failed writes.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

if (overviewAnswers()) process.stdout.write(OVERVIEW);
else await run();
