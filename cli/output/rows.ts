/** Streams a frame in one of the row formats, to stdout or to a file. */
import { createReadStream } from "node:fs";
import { extname } from "node:path";
import { withScratchFile } from "../../src/engine/scratch.js";
import type { CallOptions } from "../../src/frame/call-options.js";
import type { Frame } from "../../src/frame/frame.js";
import { cellText, toJson, withJsonTags } from "../../src/json/values.js";
import { type Column, hasKind, isNumeric, namesOf } from "../../src/model/data-type.js";
import { MetaxyError, throwIfAborted } from "../../src/model/errors.js";
import type { UntypedRow } from "../../src/model/feature-types.js";
import type { InputOf } from "../parameters.js";
import type { ROW_FORMATS, ROWS } from "../shared-parameters.js";
import { csvLine } from "./csv.js";
import { joinLines, type Output } from "./output.js";
import { type Chunks, writeOutputFile } from "./output-file.js";
import type { Screen } from "./screen.js";
import { TableLayout } from "./table.js";
import { counted, dim, escapeControls, type Text } from "./text.js";

export type RowsInput = InputOf<typeof ROWS>;
type RowFormat = (typeof ROW_FORMATS)[number];
type Batches = AsyncIterable<readonly UntypedRow[]>;
type Medium = Omit<Screen, "stream">;

const BATCH_ROWS = 2048;
const TERMINAL_ROWS = 100;
const FILE: Medium = { isTerminal: false, colour: false, width: Number.POSITIVE_INFINITY };
const FORMAT_BY_EXTENSION: Readonly<Record<string, RowFormat>> = {
  ".json": "json",
  ".jsonl": "jsonl",
  ".ndjson": "jsonl",
  ".csv": "csv",
  ".parquet": "parquet",
  ".txt": "table",
};

function formatOf({ format, output }: RowsInput): RowFormat {
  const found = format ?? (output === undefined ? "table" : FORMAT_BY_EXTENSION[extname(output).toLowerCase()]);
  if (found) return found;
  throw new MetaxyError(
    "INVALID_ARGUMENT",
    `The name ${JSON.stringify(output)} does not tell a format. Pass --format.`,
  );
}

async function* asJson(batches: Batches): AsyncGenerator<string> {
  let before = "[\n";
  for await (const rows of batches) {
    yield before + rows.map((row) => `  ${toJson(row, 2).replaceAll("\n", "\n  ")}`).join(",\n");
    before = ",\n";
  }
  yield before === "[\n" ? "[]\n" : "\n]\n";
}

async function* asJsonLines(batches: Batches): AsyncGenerator<string> {
  for await (const rows of batches) yield rows.map((row) => `${toJson(row)}\n`).join("");
}

async function* asCsv(batches: Batches, names: readonly string[], raw: boolean, to: Medium): AsyncGenerator<string> {
  const line = (values: readonly unknown[]): string =>
    `${to.isTerminal ? escapeControls(csvLine(values, raw)) : csvLine(values, raw)}\n`;
  // The header waits for the first rows, so that a query that fails prints nothing.
  let header = line(names);
  for await (const rows of batches) {
    yield header + rows.map((row) => line(names.map((name) => row[name]))).join("");
    header = "";
  }
  yield header;
}

async function* asTable(batches: Batches, columns: readonly Column[], to: Medium): AsyncGenerator<string> {
  const settings = { width: to.width, narrowest: 20, numeric: columns.map(({ type }) => isNumeric(type)) };
  const cellsOf = (row: UntypedRow): Text[] =>
    columns.map(({ name }) => (row[name] === null ? dim("null") : cellText(row[name])));
  let layout: TableLayout | undefined;
  for await (const rows of batches) {
    const cells = rows.map(cellsOf);
    const current = layout ?? new TableLayout(namesOf(columns), cells, settings);
    yield joinLines([...(layout ? [] : [current.heading()]), ...cells.map((row) => current.line(row))], to.colour);
    layout = current;
  }
  const last = layout ?? new TableLayout(namesOf(columns), [], settings);
  yield joinLines([...(layout ? [] : [last.heading()]), ...last.footnote()], to.colour);
}

async function deliver(chunks: Chunks, out: Output, path: string | undefined): Promise<void> {
  if (path !== undefined) return writeOutputFile(path, chunks);
  for await (const chunk of chunks) {
    out.write(chunk);
    if (!(await out.flush())) return;
  }
}

function printParquet(frame: Frame, out: Output, path: string | undefined, call: CallOptions): Promise<number> {
  if (path === undefined && out.stdout.isTerminal) {
    throw new MetaxyError("INVALID_ARGUMENT", "Parquet is not for a terminal. Pass --output, or redirect stdout.");
  }
  return withScratchFile(".parquet", async (scratch) => {
    const rows = await frame.writeParquet(scratch, call);
    await deliver(createReadStream(scratch), out, path);
    return rows;
  });
}

async function printText(frame: Frame, out: Output, input: RowsInput, call: CallOptions): Promise<number> {
  const medium = input.output === undefined ? out.stdout : FILE;
  const columns = await frame.schema();
  const format = formatOf(input);
  const tagged = format === "table" ? [] : columns.filter(({ type }) => hasKind(type, "json"));
  let count = 0;
  async function* batches(): Batches {
    for await (const rows of frame.batches(BATCH_ROWS, call)) {
      throwIfAborted(call.signal);
      count += rows.length;
      for (const { name, type } of tagged) for (const row of rows) row[name] = withJsonTags(row[name], type);
      yield rows;
    }
  }
  const chunks =
    format === "table"
      ? asTable(batches(), columns, medium)
      : format === "csv"
        ? asCsv(batches(), namesOf(columns), input.raw, medium)
        : (format === "json" ? asJson : asJsonLines)(batches());
  await deliver(chunks, out, input.output);
  return count;
}

export async function printRows(frame: Frame, out: Output, input: RowsInput, call: CallOptions): Promise<void> {
  const format = formatOf(input);
  const isPreview = format === "table" && input.output === undefined && out.stdout.isTerminal;
  const limit = input.limit ?? (isPreview ? TERMINAL_ROWS : undefined);
  const shown = limit === undefined ? frame : frame.limit(limit);
  const count = await (format === "parquet"
    ? printParquet(shown, out, input.output, call)
    : printText(shown, out, input, call));

  if (input.output !== undefined) out.note(`Wrote ${counted(count, "row")} to ${input.output}.`);
  if (!isPreview) return;
  const total = input.limit === undefined && count === limit ? await frame.count(call) : count;
  out.note(dim(total > count ? `${count} of ${counted(total, "row")}. Pass --limit for more.` : counted(count, "row")));
}
