/** For the files that a script writes, in whole or in part. */
import { readFileSync, writeFileSync } from "node:fs";

/** Nothing if there are no rows. */
export function table(header: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string => `| ${cells.map((it) => it.replaceAll("|", "\\|")).join(" | ")} |`;
  return rows.length > 0 ? [line(header), `|${"---|".repeat(header.length)}`, ...rows.map(line)].join("\n") : "";
}

type Reference = "api" | "cli";

const commandOf = (name: Reference): string => `npx tsx scripts/${name}-reference.ts`;

/** With `--check`, it only fails if the file would change. */
export function updateFile(name: Reference, path: string, contentFor: (old: string) => string): void {
  const file = new URL(`../${path}`, import.meta.url);
  const old = readFileSync(file, "utf8").replaceAll("\r\n", "\n");
  const current = contentFor(old);
  if (!process.argv.includes("--check")) {
    writeFileSync(file, current);
  } else if (old !== current) {
    console.error(`${path} is out of date. Run: ${commandOf(name)}`);
    process.exitCode = 1;
  }
}

/** Replaces what follows the page's marker. */
export function updatePage(name: Reference, blocks: readonly string[]): void {
  const marker = `<!-- The rest of this page is written by \`${commandOf(name)}\`. -->`;
  const reference = [marker, ...blocks].filter(Boolean).join("\n\n");
  updateFile(name, `docs/${name}.md`, (page) => `${page.split(marker)[0]}${reference}\n`);
}
