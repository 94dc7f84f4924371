/** For the pages of docs/ that end in a reference written by a script. */
import { readFileSync, writeFileSync } from "node:fs";

/** Nothing if there are no rows. */
export function table(header: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string => `| ${cells.map((it) => it.replaceAll("|", "\\|")).join(" | ")} |`;
  return rows.length > 0 ? [line(header), `|${"---|".repeat(header.length)}`, ...rows.map(line)].join("\n") : "";
}

/** Replaces what follows the page's marker. With `--check`, it only fails if that would change the page. */
export function updatePage(name: "api" | "cli", blocks: readonly string[]): void {
  const path = new URL(`../docs/${name}.md`, import.meta.url);
  const command = `npx tsx scripts/${name}-reference.ts`;
  const marker = `<!-- The rest of this page is written by \`${command}\`. -->`;
  const page = readFileSync(path, "utf8").replaceAll("\r\n", "\n");
  const current = `${page.split(marker)[0]}${[marker, ...blocks].filter(Boolean).join("\n\n")}\n`;
  if (!process.argv.includes("--check")) {
    writeFileSync(path, current);
  } else if (page !== current) {
    console.error(`docs/${name}.md is out of date. Run: ${command}`);
    process.exitCode = 1;
  }
}
