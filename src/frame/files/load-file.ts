/** Streams a file of any format into the engine, a chunk of rows at a time. */
import { decodeRows } from "../../engine/decode.js";
import { embeddedExecutor } from "../../engine/executor.js";
import type { Relation } from "../../engine/relation.js";
import { CHUNK_ROWS } from "../../engine/vectors.js";
import { type Column, findColumn, namesOf } from "../../model/data-type.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { decodedAs } from "../foreign-values.js";
import { loadObjects, type RowRules } from "../load-objects.js";
import { Conventions, Undecided } from "./conventions.js";
import { openCsv } from "./csv.js";
import type { FileRecord, InputFile } from "./input-file.js";
import { jsonRecords } from "./json.js";
import { parquetPlan } from "./parquet.js";
import { Expectation, RowReader } from "./row-reader.js";
import { startOf, textOf } from "./text.js";

export interface LoadedFile {
  readonly relation: Relation;
  /** The columns that the file itself has. The relation may have more, which the schemas filled in. */
  readonly given: readonly string[];
}

interface RecordSource {
  /** Only delimited text has these two. */
  readonly header?: FileRecord;
  readonly delimiter?: string;
  /** Only Parquet has types of its own. */
  readonly columns?: readonly Column[];
  records(): AsyncIterable<readonly FileRecord[]>;
}

async function openParquet({ file, rules, names: expected }: Expectation): Promise<RecordSource> {
  const plan = await parquetPlan(file);
  const names = namesOf(plan.columns);
  const decoded = plan.columns.map(({ name, type }) => ({
    name,
    type: decodedAs(type, findColumn(rules.declared, expected.match(name))?.type),
  }));
  return {
    columns: plan.columns,
    async *records() {
      let line = 0;
      for await (const chunk of embeddedExecutor(file.signal).chunks(plan)) {
        yield decodeRows(chunk, decoded).map((row) => ({ names, values: names.map((it) => row[it]), line: line++ }));
      }
    },
  };
}

async function openRecords(expectation: Expectation): Promise<RecordSource> {
  const { file, names } = expectation;
  if (file.format === "parquet") return openParquet(expectation);
  const text = await textOf(file);
  const isJson = file.format?.startsWith("json") ?? /^\s*(?:\{|\[\s*[{\]])/.test(await startOf(text, 100));
  return isJson ? { records: () => jsonRecords(file, text) } : openCsv(file, text, names.plain);
}

/** Reads on from the start of the file until some value settles the convention. */
async function survey(source: RecordSource, reader: RowReader, { convention }: Undecided): Promise<void> {
  for await (const records of source.records()) {
    for (const record of records) reader.survey(record);
    if (convention.isKnown) return;
  }
  convention.surveyed = true;
}

async function rowsOf(records: readonly FileRecord[], source: RecordSource, reader: RowReader): Promise<UntypedRow[]> {
  try {
    return records.map((record) => reader.read(record));
  } catch (error) {
    if (!(error instanceof Undecided)) throw error;
    await survey(source, reader, error);
    return rowsOf(records, source, reader);
  }
}

/** `expected` decides the names and the types. The rows are then checked against `checked`. */
export async function loadFile(file: InputFile, expected: RowRules, checked = expected): Promise<LoadedFile> {
  const expectation = new Expectation(file, expected);
  const source = await openRecords(expectation);
  const { header, columns } = source;
  const placeOf = (line: number): string => `${columns ? "row" : "line"} ${line}`;
  const conventions = new Conventions(file.options, source.delimiter === ";");
  const reader = new RowReader(expectation, conventions, header !== undefined, placeOf);
  if (header) reader.checkHeader(header);

  let chunk: readonly FileRecord[] = [];
  async function* chunks(): AsyncGenerator<UntypedRow[]> {
    for await (const records of source.records()) {
      for (let start = 0; start < records.length; start += CHUNK_ROWS) {
        chunk = records.slice(start, start + CHUNK_ROWS);
        yield await rowsOf(chunk, source, reader);
      }
    }
  }
  const rules: RowRules = {
    ...checked,
    action: file.action,
    kind: "table",
    placeOf: (index) => placeOf(chunk[index]?.line ?? 0),
    names: reader.columnsSeen.filter((name) => !expectation.replaces(name)),
    ...(columns && { origin: "foreign", known: [...columns, ...(checked.known ?? [])] }),
  };
  return { relation: await loadObjects(chunks(), rules, file.signal), given: reader.columnsSeen };
}
