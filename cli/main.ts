#!/usr/bin/env node
/** The `metaxy` binary. Only declarations are loaded until a command runs, so that `--help` answers at once. */
import { loadCatalog } from "./catalog.js";
import { parseCommandLine } from "./program.js";

// Without a listener, a reader that has gone away would crash the process. `Output` deals with failed writes.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

const parsed = parseCommandLine(await loadCatalog(), process.argv.slice(2));
if ("exitCode" in parsed) {
  process.exitCode = parsed.exitCode;
} else {
  const { execute } = await import("./execute.js");
  // Users' feature files may have left timers or connections open.
  process.exit(await execute(parsed));
}
