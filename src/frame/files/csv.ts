/** The records of a CSV or TSV file: the rows between its header and its footer. */
import { present } from "../../model/errors.js";
import { show } from "../../model/text.js";
import { layoutOf } from "./csv-layout.js";
import { type CsvRow, type CsvText, csvRows } from "./csv-rows.js";
import type { FileRecord, InputFile } from "./input-file.js";
import { setting } from "./options.js";
import { startOf, type TextSource } from "./text.js";

export interface CsvTable {
  readonly delimiter: string;
  readonly header: FileRecord;
  records(): AsyncGenerator<FileRecord[]>;
}

const SAMPLED_CHARACTERS = 2 ** 18;
const TOTALS = /^(?:grand total|totals?|sum|summe|gesamt|somme|totaal|totale|итого|合计|合計):?$/i;

const isBlank = (cell: string): boolean => cell.trim() === "";
const isFiller = ({ cells }: CsvRow): boolean => cells.every(isBlank) || (cells.length === 1 && cells[0] === "```");
const spelling = (cell: string): string => cell.trim().toLowerCase();

/**
 * Joining two exports leaves the second one's header among the rows. If it has another order, the values below it would
 * go to the wrong columns.
 */
function repeatsOf(file: InputFile, header: CsvRow): (row: CsvRow) => boolean {
  const names = header.cells.map(spelling);
  return ({ cells, line }) => {
    if (cells.length < 2 || !cells.every((cell) => names.includes(spelling(cell)))) return false;
    const given = cells.map(spelling);
    if (given.every((name, index) => name === names[index])) {
      file.notice("the header is repeated among the rows. Those lines were left out.");
      return true;
    }
    if (!names.every((name) => given.includes(name))) return false;
    const problem = `this is the header of line ${header.line} in another order. Put each table in a file of its own.`;
    throw file.refuse(`line ${line}: ${problem}`, "AMBIGUOUS_FILE");
  };
}

function refuseTotals(file: InputFile, { cells, line }: CsvRow): void {
  const label = cells.find((cell) => !isBlank(cell)) ?? "";
  if (!TOTALS.test(label) || !cells.every((cell) => cell === label || !/\p{L}/u.test(cell))) return;
  throw file.refuse(
    `line ${line}: the last row, ${show(label)}, looks like a row of totals. ` +
      `Leave it out with ${setting("skipFooter", "1")}, or keep it with --skip-footer 0.`,
    "AMBIGUOUS_FILE",
  );
}

async function* bodyOf(source: CsvText, header: CsvRow): AsyncGenerator<CsvRow[]> {
  const { skipFooter } = source.file.options;
  const repeats = repeatsOf(source.file, header);
  let held: CsvRow[] = [];
  for await (const rows of csvRows(source, header.line)) {
    held = held.concat(rows.filter((row) => row.line > header.line && !isFiller(row) && !repeats(row)));
    yield held.splice(0, Math.max(0, held.length - (skipFooter ?? 1)));
  }
  if (skipFooter !== undefined) return;
  for (const last of held) refuseTotals(source.file, last);
  yield held;
}

function recordReader({ file, delimiter }: CsvText, header: CsvRow): (row: CsvRow) => FileRecord {
  const named = [...header.cells.keys()].filter((index) => !isBlank(present(header.cells[index])));
  const names = named.map((index) => present(header.cells[index]).trim());
  const width = present(named.at(-1)) + 1;
  // A first column with no name is the row numbers that pandas and R write.
  const isStray = (cell: string, index: number): boolean =>
    index > 0 && !isBlank(cell) && isBlank(header.cells[index] ?? "");
  return ({ cells, line }) => {
    if (cells.length === width && names.length === width) return { names, values: cells, line };
    const stray = cells.findIndex(isStray);
    if (cells.length >= width && stray < 0) return { names, values: named.map((index) => cells[index]), line };
    const problem =
      stray >= 0 && stray < header.cells.length
        ? `${show(cells[stray])} is in a column with no name. Name the column on line ${header.line}.`
        : `the row has ${cells.length} cells, but the header on line ${header.line} has ${width}. ` +
          (stray < 0 ? "Complete the row, or remove it." : `Put quotation marks around cells with ${show(delimiter)}.`);
    throw file.refuse(`line ${line}: ${problem}`, "INVALID_ROW");
  };
}

/** `expected` are the plain names by which the header is known. */
export async function openCsv(file: InputFile, text: TextSource, expected: ReadonlySet<string>): Promise<CsvTable> {
  const start = await startOf(text, SAMPLED_CHARACTERS);
  const layout = layoutOf(start, expected, file.options, file.format === "tsv" ? "\t" : ",");
  const { headerLine } = file.options;
  if (headerLine !== undefined && layout?.headerLine !== headerLine)
    throw file.refuse(`line ${headerLine} holds no column names. Correct ${setting("headerLine")}.`);
  if (!layout) throw file.refuseEmpty();
  if (layout.hasTitle) file.notice(`the header is on line ${layout.headerLine}. What is above it was left out.`);

  const source = { file, text, delimiter: layout.delimiter, crlf: /^[^\n]*\r\n/.test(start) };
  let first: CsvRow | undefined;
  for await ([first] of csvRows(source, layout.headerLine)) if (first) break;
  if (!first || first.cells.every(isBlank)) throw file.refuseEmpty();
  const header = first;
  const recordOf = recordReader(source, header);
  return {
    delimiter: layout.delimiter,
    header: recordOf(header),
    async *records() {
      for await (const rows of bodyOf(source, header)) yield rows.map(recordOf);
    },
  };
}
