/** Turns a run's results into text for a terminal. */
import type { MaterializeResult, Row } from "metaxy-ts";
import { ChunkTerms, FolderSummary } from "./features.js";
import type { Skipped } from "./files.js";

const FOLDERS_SHOWN = 5;
/** Inputs are counted, so the chunks' own step counts files. */
const UNITS: Record<string, string> = { [ChunkTerms.key]: "chunks", [FolderSummary.key]: "folders" };

/** A file name can hold escape sequences and line breaks, which a terminal would obey. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, (it) => `\\u{${it.charCodeAt(0).toString(16)}}`);
}

export const skippedLine = ({ path, reason }: Skipped): string => printable(`Skipped ${path}: ${reason}`);

/** Numbers are aligned right, and text left. */
function table(header: readonly string[], rows: readonly (readonly (string | number)[])[]): string {
  const lines = [header, ...rows].map((cells) => cells.map((cell) => printable(String(cell))));
  const widths = header.map((_, column) => Math.max(...lines.map((cells) => cells[column]?.length ?? 0)));
  const pad = (cell: string, column: number): string =>
    typeof rows[0]?.[column] === "number" ? cell.padStart(widths[column] ?? 0) : cell.padEnd(widths[column] ?? 0);
  return lines.map((cells) => cells.map(pad).join("  ").trimEnd()).join("\n");
}

export function stepsTable(steps: readonly MaterializeResult[]): string {
  return table(
    ["feature", "counting", "new", "stale", "orphaned", "removed"],
    steps.map((step) => [
      step.feature,
      UNITS[step.feature] ?? "files",
      step.new,
      step.stale,
      step.orphaned,
      step.removed,
    ]),
  );
}

export function largestFolders(summaries: readonly Row<typeof FolderSummary>[]): string {
  const sorted = summaries.toSorted((left, right) => right.words - left.words || (left.folder < right.folder ? -1 : 1));
  return table(
    ["largest folders", "files", "chunks", "words", "common terms"],
    sorted.slice(0, FOLDERS_SHOWN).map((it) => [it.folder, it.files, it.chunks, it.words, it.terms.join(", ")]),
  );
}

export function verdict(steps: readonly MaterializeResult[]): string {
  const failed = steps.reduce((total, step) => total + step.failed + step.skipped, 0);
  if (failed > 0) return `Inputs that failed: ${failed}. To see why, run npx metaxy metadata errors.`;
  const kept = steps.reduce((total, step) => total + step.orphaned - step.removed, 0);
  if (kept > 0) return `Orphans kept, with no evidence that their input is gone: ${kept}. To remove them, add --prune.`;
  return steps.some((step) => step.new + step.stale + step.removed > 0)
    ? "Up to date. Edit or delete a file and run this again to see what is recomputed."
    : "Nothing changed, so nothing was recomputed.";
}
