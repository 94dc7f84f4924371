/** Splits delimited text into rows of cells, each with the line that it starts on. */
import { CsvError, parse } from "csv-parse";
import type { MetaxyError } from "../../model/errors.js";
import { type InputFile, MAX_RECORD_SIZE } from "./input-file.js";
import { countLineBreaks, LINE_BREAK, type TextSource } from "./text.js";

export interface CsvRow {
  readonly cells: readonly string[];
  readonly line: number;
}

export interface CsvText {
  readonly file: InputFile;
  readonly text: TextSource;
  readonly delimiter: string;
  /** Whether the lines end in CRLF, which then stands for a plain line break inside a cell too. */
  readonly crlf: boolean;
}

async function* fromLine(text: TextSource, line: number): AsyncGenerator<string> {
  let unskipped = line - 1;
  for await (const piece of text()) {
    let start = 0;
    for (const { index, 0: lineBreak } of unskipped > 0 ? piece.matchAll(LINE_BREAK) : []) {
      start = index + lineBreak.length;
      if (--unskipped === 0) break;
    }
    if (unskipped === 0) yield piece.slice(start);
  }
}

/** The parser's rows and its errors, in the order in which it met them. */
async function* parsed(
  { file, text, delimiter }: CsvText,
  line: number,
  relaxed: boolean,
): AsyncGenerator<(string[] | CsvError)[]> {
  const parser = parse({
    delimiter,
    record_delimiter: ["\r\n", "\n", "\r"],
    quote: file.options.quotes === false ? false : '"',
    trim: true,
    relax_quotes: relaxed,
    relax_column_count: true,
    max_record_size: MAX_RECORD_SIZE,
    skip_records_with_error: true,
    on_skip: (error) => void parser.push(error),
  });
  for await (const piece of fromLine(text, line)) {
    parser.write(piece);
    const items = [];
    for (let item = parser.read(); item !== null; item = parser.read()) items.push(item);
    yield items;
  }
  yield await parser.end().toArray();
}

function quotingError({ file }: CsvText, line: number, code?: CsvError["code"]): MetaxyError {
  if (code === "CSV_MAX_RECORD_SIZE") {
    const problem = `the row is over ${MAX_RECORD_SIZE / 2 ** 20} MB. Close its quotation mark, or use Parquet.`;
    return file.refuse(`line ${line}: ${problem}`, "LIMIT_EXCEEDED");
  }
  return file.refuse(
    `line ${line}: a cell starts with a quotation mark but does not end with one. Close it, and double those ` +
      "inside the cell. If they are ordinary text in this file, pass --no-quotes (in code, quotes: false).",
  );
}

/**
 * A quotation mark inside a cell, as in `5" disk`, needs the parser's relaxed mode. That mode also lets an unclosed
 * one swallow the rows up to the next, so it starts only where it is needed, and such cells are then refused.
 */
export async function* csvRows(source: CsvText, firstLine: number, relaxed = false): AsyncGenerator<CsvRow[]> {
  let line = firstLine;
  for await (const items of parsed(source, firstLine, relaxed)) {
    const rows: CsvRow[] = [];
    for (const cells of items) {
      if (cells instanceof CsvError) {
        yield rows;
        if (cells.code !== "INVALID_OPENING_QUOTE") throw quotingError(source, line, cells.code);
        return yield* csvRows(source, line, true);
      }
      rows.push({ cells, line });
      let height = 1;
      for (const [index, cell] of cells.entries()) {
        if (!cell.includes("\n") && !cell.includes("\r")) continue;
        if (relaxed && cell.startsWith('"')) throw quotingError(source, line);
        height += countLineBreaks(cell);
        if (source.crlf) cells[index] = cell.replaceAll("\r\n", "\n");
      }
      line += height;
    }
    yield rows;
  }
}
