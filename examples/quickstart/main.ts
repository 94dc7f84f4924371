/** The command behind `npm start`. */
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { init, openStore } from "metaxy-ts";
import { defaultRoot } from "./assets.js";
import { FolderSummary } from "./features.js";
import { listMarkdown, reasonOf } from "./files.js";
import { updateIndex } from "./pipeline.js";
import { largestFolders, printable, skippedLine, stepsTable, verdict } from "./print.js";

const USAGE = `Usage: npm start -- [folder] [--store <folder>] [--prune]

  folder   the Markdown files to index; by default, those of the installed packages
  --store  where the index is kept; by default, .metaxy
  --prune  also remove orphans with no evidence that their input is gone, such as the rows of unreadable files`;

const CONFIG = fileURLToPath(new URL("../../metaxy.toml", import.meta.url));

// npm runs scripts in the package's folder, and tells them where the command was typed.
const asTyped = (path: string): string => resolve(process.env.INIT_CWD ?? ".", path);

async function main(): Promise<void> {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { store: { type: "string" }, prune: { type: "boolean" }, help: { type: "boolean", short: "h" } },
  });
  if (values.help) return console.log(USAGE);
  if (positionals.length > 1) throw new Error("Give one folder. If its name has spaces, put it in quotes.");
  const folder = positionals[0] ? asTyped(positionals[0]) : defaultRoot;
  const listing = await listMarkdown(folder).catch((cause: unknown) => {
    throw new Error(`Cannot list ${folder}. Give a folder that you can read. (${reasonOf(cause)})`, { cause });
  });
  console.log(`Markdown files in ${printable(listing.root)}: ${listing.files.length}\n`);

  const project = await init({ configFile: CONFIG });
  await using store = await (values.store
    ? openStore({ type: "native", path: asTyped(values.store) })
    : project.openStore());
  const { steps, skipped } = await updateIndex(store, listing, { prune: values.prune });
  const summaries = await store.read(FolderSummary, { filters: { root: listing.root } }).toArray();

  console.log(`${stepsTable(steps)}\n`);
  if (summaries.length > 0) console.log(`${largestFolders(summaries)}\n`);
  for (const entry of skipped) console.error(skippedLine(entry));
  console.log(verdict(steps));
  if (steps.some(({ failed }) => failed > 0)) process.exitCode = 1;
}

await main().catch((error: unknown) => {
  // If closing the store fails too, `await using` wraps the error that came first.
  const first = error instanceof Error && "suppressed" in error ? error.suppressed : error;
  console.error(printable(reasonOf(first)));
  process.exitCode = 1;
});
