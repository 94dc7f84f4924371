/** Turns a file's records into rows, with the names and types that a feature expects. */

import type { z } from "zod";
import { isPlainObject } from "../../model/arguments.js";
import { type DataType, findColumn, namesOf, TEXT } from "../../model/data-type.js";
import { accepts, type DeclaredColumn } from "../../model/declared-columns.js";
import type { MetaxyError } from "../../model/errors.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { changesValues, outputSchema } from "../../model/output-schema.js";
import {
  FEATURE_VERSION,
  isByFieldColumn,
  namesProblem,
  PROVENANCE_BY_FIELD,
  systemColumns,
  VERSION_COLUMNS,
} from "../../model/system-columns.js";
import { firstRepeated, misspeltAs, show, showAll } from "../../model/text.js";
import { structKeysOf } from "../../plan/recipe.js";
import type { RowRules } from "../load-objects.js";
import { changingColumns } from "../stored-values.js";
import { ColumnNames } from "./column-names.js";
import { BadValue, type Conventions, Undecided } from "./conventions.js";
import { readDate } from "./dates.js";
import type { FileRecord, InputFile } from "./input-file.js";
import { setting } from "./options.js";
import { readJsonCell, typed } from "./values.js";
import { joinVersion, type VersionSource, versionSources, versionText } from "./versions.js";

type Schema = DeclaredColumn["schema"];
type CellReader = (value: unknown) => unknown;

/** What a file is expected to hold. */
export class Expectation {
  readonly versions: readonly VersionSource[];
  readonly names: ColumnNames;

  constructor(
    readonly file: InputFile,
    readonly rules: RowRules,
  ) {
    const sources = versionSources(file.options, rules.spec);
    const columns = [
      ...namesOf(rules.declared),
      ...(rules.spec?.idColumns ?? []),
      ...namesOf(rules.known ?? []),
      ...namesOf(systemColumns([])),
    ];
    // "ETag" and "etag" are one column, whichever of them a source names.
    const own = new ColumnNames(columns);
    this.versions = sources.map(({ key, columns: names }) => ({ key, columns: names.map((it) => own.match(it)) }));
    this.names = new ColumnNames([...columns, ...this.versions.flatMap((it) => it.columns)]);
  }

  /** Whether a column of the file gives way to the versions that are built from its other columns. */
  replaces(name: string): boolean {
    return this.versions.length > 0 && VERSION_COLUMNS.includes(name);
  }
}

/** Past this, the keys of a JSON object are most likely data, or a table has lost its line breaks. */
const MAX_COLUMNS = 2000;
const VERSIONS: DataType = { kind: "map", item: TEXT };
const mayBeAbsent = ({ schema }: DeclaredColumn): boolean => accepts(schema, undefined) || accepts(schema, null);

/** The schema that a value meets first. */
function entranceOf(schema: Schema): z.core.$ZodTypes["_zod"]["def"] {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if ("innerType" in def) return entranceOf(def.innerType);
  return def.type === "pipe" ? entranceOf(def.in) : def;
}

/** The type of the values that a column's schema takes. One that parses text itself is given the text. */
export const inputType = ({ schema, type }: DeclaredColumn): DataType =>
  entranceOf(schema).type === "string" ? TEXT : type;

/** Web APIs wrap their rows in an object, which is then taken for the only row. */
function noId({ names, values }: FileRecord): BadValue {
  const wrapper = names[values.findIndex((it) => Array.isArray(it) && isPlainObject(it[0]))];
  const hint = wrapper === undefined ? "" : ` If the rows are the list under ${show(wrapper)}, save that list alone.`;
  return new BadValue(`the row has no ID. Give it one, or remove the row.${hint}`);
}

export class RowReader {
  readonly #cellReaders = new Map<string, CellReader>();
  readonly #fields: readonly string[];
  /** The columns that the feature allows to be empty. */
  readonly #optional: ReadonlySet<string>;
  #names: readonly string[] = [];
  /** Where the records have their feature version, if they do and it matters. */
  #versionAt = -1;
  /** Whether the record in hand is one of the feature's own stored rows. */
  #isExported = false;
  #columns: readonly { readonly name: string; readonly read: CellReader }[] = [];

  constructor(
    private readonly expectation: Expectation,
    private readonly conventions: Conventions,
    /** Whether every value is a text, as in CSV. */
    private readonly textual: boolean,
    private readonly placeOf: (line: number) => string,
  ) {
    const { spec, declared } = expectation.rules;
    this.#optional = new Set(namesOf(declared.filter(mayBeAbsent)));
    this.#fields = spec ? structKeysOf(spec) : [];
  }

  #refuse(line: number, column: string | undefined, { message, code }: BadValue): MetaxyError {
    const place = this.placeOf(line) + (column === undefined ? "" : `, column ${show(column)}`);
    return this.expectation.file.refuse(`${place}: ${message}`, code);
  }

  /** An exported row holds what the schema returned, which may be of another type than the schema takes. */
  #cellReader(name: string): CellReader {
    const own = findColumn(this.expectation.rules.declared, name);
    const readInput = this.#readerOf(name, own);
    if (!own || !changesValues(own.schema)) return readInput;
    const readStored = this.#readerOf(name, { ...own, schema: outputSchema(own.schema) });
    return (value) => {
      try {
        if (this.#isExported) return readStored(value);
      } catch (error) {
        // Someone has replaced the cell with input.
        if (!(error instanceof BadValue)) throw error;
      }
      return readInput(value);
    };
  }

  #readerOf(name: string, own: DeclaredColumn | undefined): CellReader {
    const { conventions, textual } = this;
    const { known = [] } = this.expectation.rules;
    const other = isByFieldColumn(name) ? VERSIONS : findColumn([...systemColumns([]), ...known], name)?.type;
    const type = own ? inputType(own) : other;
    const blank = own && type?.kind === "text" && !mayBeAbsent(own) ? "" : undefined;
    const entrance = own && entranceOf(own.schema);
    const read = (value: unknown): unknown => {
      if (textual && value === "") return blank;
      return textual && type?.kind === "json" ? readJsonCell(String(value)) : typed(value, type, conventions);
    };
    if (!entrance || !("format" in entrance) || entrance.format !== "date") return read;
    // A spreadsheet respells a z.iso.date() as it does any other date.
    return (value) =>
      typeof value === "string" && value !== ""
        ? readDate(value, conventions).toISOString().replace("T00:00:00.000Z", "")
        : read(value);
  }

  #adopt({ names, line }: FileRecord): void {
    if (
      names === this.#names ||
      (names.length === this.#names.length && names.every((it, at) => it === this.#names[at]))
    )
      return;
    const matched = names.map((spelt) => ({ spelt, name: this.expectation.names.match(spelt) }));
    if (this.#cellReaders.size + matched.filter(({ name }) => !this.#cellReaders.has(name)).length > MAX_COLUMNS) {
      const problem = `the file has over ${MAX_COLUMNS} columns. Put related values in one list or object.`;
      throw this.#refuse(line, undefined, new BadValue(problem, "LIMIT_EXCEEDED"));
    }
    const [first, second] = firstRepeated(matched, ({ name }) => name) ?? [];
    const problem =
      first && second && first.spelt !== second.spelt
        ? `${show(first.spelt)} and ${show(second.spelt)} both stand for the column ${show(first.name)}. Rename one.`
        : namesProblem(matched.map(({ name }) => name));
    if (problem) throw this.#refuse(line, undefined, new BadValue(problem, "INVALID_FILE"));
    this.#names = names;
    if (changingColumns(this.expectation.rules.declared).length > 0)
      this.#versionAt = matched.findIndex(({ name }) => name === FEATURE_VERSION);
    this.#columns = matched.map(({ name }) => {
      const read = this.#cellReaders.get(name) ?? this.#cellReader(name);
      this.#cellReaders.set(name, read);
      return { name, read };
    });
  }

  #begin(record: FileRecord): void {
    this.#adopt(record);
    this.#isExported = this.expectation.rules.target?.hasVersion(record.values[this.#versionAt]) ?? false;
  }

  /** The columns that the records so far have had. */
  get columnsSeen(): string[] {
    return [...this.#cellReaders.keys()];
  }

  /** Refuses a header that lacks a column which every row needs. */
  checkHeader(header: FileRecord): void {
    this.#adopt(header);
    const { versions, rules } = this.expectation;
    const required = rules.partial ? [] : namesOf(rules.declared.filter((it) => !mayBeAbsent(it)));
    const missing = [...(rules.spec?.idColumns ?? []), ...required, ...versions.flatMap((it) => it.columns)].find(
      (name) => !this.#cellReaders.has(name),
    );
    if (missing === undefined) return;
    const others = this.columnsSeen.filter((name) => !findColumn(rules.declared, name));
    const advice =
      misspeltAs(missing, others) || ` It has ${showAll(header.names)}. Add the column, or correct its name.`;
    const problem = `the header has no column ${show(missing)}.${advice}`;
    throw this.#refuse(header.line, undefined, new BadValue(problem, "INVALID_FILE"));
  }

  /** Lets a record's values have their say in the file's conventions. What is wrong with them is told later. */
  survey(record: FileRecord): void {
    this.#begin(record);
    for (const [index, { read }] of this.#columns.entries()) {
      try {
        read(record.values[index]);
      } catch (error) {
        if (!(error instanceof BadValue || error instanceof Undecided)) throw error;
      }
    }
  }

  #checkVersions(versions: unknown): void {
    const { spec } = this.expectation.rules;
    const missing = this.#fields.find((key) => !isPlainObject(versions) || (versions[key] ?? "") === "");
    if (!spec || missing === undefined) return;
    const remedy = spec.isRoot
      ? `Take it from a column such as an etag with ${setting("versionFrom", `${spec.fields[this.#fields.indexOf(missing)]?.key}=COLUMN`)}.`
      : "Keep this column as the resolve gave it.";
    throw new BadValue(`the field ${show(missing)} has no version. ${remedy}`);
  }

  /** Throws `Undecided` if the rest of the file has to be surveyed first. */
  read(record: FileRecord): UntypedRow {
    this.#begin(record);
    const { versions, rules } = this.expectation;
    const row: UntypedRow = {};
    let column: string | undefined;
    try {
      for (const [index, { name, read }] of this.#columns.entries()) {
        column = name;
        if (!this.expectation.replaces(name)) row[name] = read(record.values[index]);
      }
      for (column of rules.spec?.idColumns ?? []) {
        if ((row[column] ?? "") === "" && (this.textual || row[column] !== "")) throw noId(record);
      }
      if (versions.length > 0) {
        const byField: Record<string, string> = {};
        for (const source of versions) {
          const texts: (string | null)[] = [];
          for (column of source.columns)
            texts.push(versionText(row[column], source.columns.length > 1 && this.#optional.has(column)));
          byField[source.key] = joinVersion(texts);
        }
        row[PROVENANCE_BY_FIELD] = byField;
      }
      column = PROVENANCE_BY_FIELD;
      if (rules.needsVersions) this.#checkVersions(row[column]);
      return row;
    } catch (error) {
      throw error instanceof BadValue ? this.#refuse(record.line, column, error) : error;
    }
  }
}
