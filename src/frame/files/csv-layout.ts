/** Finds the delimiter and the header of a table from its first lines. Does no I/O. */
import { parse } from "csv-parse/sync";
import { plainName } from "./column-names.js";
import type { FileOptions } from "./options.js";
import { LINE_BREAK } from "./text.js";

export interface Layout {
  readonly delimiter: string;
  /** Counted from 1. */
  readonly headerLine: number;
  /** Whether a line above the header holds words. */
  readonly hasTitle: boolean;
}

interface Line {
  readonly number: number;
  readonly cells: readonly string[];
}

interface Candidate {
  readonly delimiter: string;
  readonly header: Line;
  /** How many of the header's names are expected ones. */
  readonly known: number;
  /** The rows that are as wide as the header, less those that are not. */
  readonly regular: number;
}

const DELIMITERS = [",", ";", "\t", "|"];
const SAMPLED_LINES = 100;
/** Excel reads this line as the name of the delimiter. */
const DELIMITER_LINE = /^"?sep=(.)"?\s*$/i;

const filled = ({ cells }: Line): number => cells.filter((cell) => cell !== "").length;

/** Each line is read alone, so that a stray quotation mark in a title cannot take the header with it. */
function cellsOf(line: string, delimiter: string, quotes: boolean): string[] {
  const split = line.split(delimiter).map((cell) => cell.trim());
  if (!quotes || !line.includes('"')) return split;
  try {
    return parse(line, { delimiter, trim: true, relax_quotes: true })[0] ?? [];
  } catch {
    return split;
  }
}

function usualWidth(lines: readonly Line[]): number {
  const widths = lines.map(({ cells }) => cells.length);
  const times = (width: number): number => widths.filter((it) => it === width).length;
  return widths.reduce((best, width) => (times(width) >= times(best) ? width : best), 0);
}

/** With no names to go by, the header is the first line that is no comment and fills over half of the columns. */
function headerByShape(lines: readonly Line[]): Line | undefined {
  const width = usualWidth(lines);
  const fullest = Math.max(...lines.filter(({ cells }) => cells.length === width).map(filled));
  const isHeader = (line: Line): boolean =>
    !/^(?:#\s|```)/.test(line.cells[0] ?? "") && (filled(line) > fullest / 2 || (width === 2 && line.cells[0] === ""));
  return lines.find(isHeader) ?? lines[0];
}

function candidateOf(lines: readonly Line[], delimiter: string, expected: ReadonlySet<string>, stated: boolean) {
  const knownIn = ({ cells }: Line): number => new Set(cells.map(plainName).filter((it) => expected.has(it))).size;
  const known = Math.max(0, ...(stated ? lines.slice(0, 1) : lines).map(knownIn));
  // A table that a later one outdoes in names is still no title, and its rows must not be passed over.
  const startsTable = (line: Line, next: Line | undefined): boolean =>
    knownIn(line) > 1 && next?.cells.length === line.cells.length && knownIn(next) === 0;
  const isHeader = (line: Line, at: number): boolean => knownIn(line) === known || startsTable(line, lines[at + 1]);
  const header = stated || known > 0 ? lines.find(isHeader) : headerByShape(lines);
  if (!header) return [];
  const width = header.cells.length;
  const rows = lines.filter(({ number }) => number >= header.number);
  const regular = rows.reduce((sum, { cells }) => sum + (cells.length === width ? 1 : -1), 0);
  // Under any delimiter that the file does not use, it looks like a perfect table of one column.
  return [{ delimiter, header, known, regular: width > 1 ? regular : -SAMPLED_LINES }] satisfies Candidate[];
}

/** Undefined if there is no header. `expected` are plain names; `usual` is the delimiter that wins a tie. */
export function layoutOf(
  start: string,
  expected: ReadonlySet<string>,
  { delimiter, headerLine, quotes = true }: FileOptions,
  usual: string,
): Layout | undefined {
  const all = start.split(LINE_BREAK);
  const declared = DELIMITER_LINE.exec(all[0] ?? "")?.[1];
  const first = headerLine ?? (declared ? 2 : 1);
  const sampled = all.slice(first - 1, first - 1 + SAMPLED_LINES);
  const stated = delimiter ?? declared;
  const [best] = (stated ? [stated] : [...new Set([usual, ...DELIMITERS])])
    .flatMap((it): Candidate[] => {
      const lines = sampled.map((line, index) => ({ number: first + index, cells: cellsOf(line, it, quotes) }));
      return candidateOf(lines.filter(filled), it, expected, headerLine !== undefined);
    })
    .sort((left, right) => right.known - left.known || right.regular - left.regular);
  if (!best) return undefined;
  const above = sampled.slice(0, best.header.number - first);
  return {
    delimiter: best.delimiter,
    headerLine: best.header.number,
    hasTitle: above.some((line) => /[\p{L}\p{N}]/u.test(line)),
  };
}
