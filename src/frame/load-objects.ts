/** Checks row objects and loads them into the engine, a chunk at a time. */
import { setImmediate } from "node:timers/promises";
import { UnfitValue } from "../engine/encode.js";
import { type Relation, RelationBuilder, UnfitColumn } from "../engine/relation.js";
import { CHUNK_ROWS } from "../engine/vectors.js";
import { isPlainObject } from "../model/arguments.js";
import { type Column, type DataType, findColumn, hasKind, NULL, namesOf } from "../model/data-type.js";
import type { DeclaredColumn } from "../model/declared-columns.js";
import { type ErrorCode, MetaxyError, present, throwIfAborted } from "../model/errors.js";
import type { UntypedRow } from "../model/feature-types.js";
import type { FeatureSpec } from "../model/spec.js";
import { isByFieldColumn, namesProblem } from "../model/system-columns.js";
import { misspeltAs, show } from "../model/text.js";
import { ColumnParser, type RowKind } from "./column-parser.js";
import { type JsonForm, restored } from "./foreign-values.js";
import { inferType } from "./infer.js";
import { requireBounded } from "./parse-value.js";
import { snapshotOfRow, type TargetFeature } from "./stored-values.js";

/** What rows are checked against. */
export interface RowRules {
  /** Starts a message, as in `Cannot write to "video"`. */
  readonly action: string;
  readonly declared: readonly DeclaredColumn[];
  /** Whether a declared column may be left out although its schema requires it. */
  readonly partial?: boolean;
  /** The types that undeclared columns have elsewhere. Values alone cannot tell a record from an object. */
  readonly known?: readonly Column[] | undefined;
  /** Set if the rows were decoded from columns: those of a frame of ours, or of a file or another library. */
  readonly origin?: "frame" | "foreign";
  /** The feature whose schemas `declared` holds. Its own stored values are not parsed a second time. */
  readonly target?: TargetFeature | undefined;
  /** By default, it follows from `origin`. */
  readonly kind?: RowKind | undefined;
  /** Whether a frame of the target's stored rows is taken unchecked, because it is checked when it is written. */
  readonly trustsStored?: boolean;
  /** The feature that the rows are for. A file uses it to say on which line an ID or a version is missing. */
  readonly spec?: FeatureSpec | undefined;
  readonly needsVersions?: boolean;
  /** Columns that the rows have even if there are no rows. */
  readonly names?: readonly string[];
  /** Says where a row of the chunk in hand came from, as in `line 7`. */
  placeOf?(index: number): string;
}

export function rowError(
  action: string,
  row: number | string,
  column: string | undefined,
  problem: string,
  code: ErrorCode = "INVALID_ROW",
): MetaxyError {
  const place = typeof row === "number" ? `row ${row}` : row;
  return new MetaxyError(
    code,
    `${action}: ${place}${column === undefined ? "" : `, column ${show(column)}`}: ${problem}`,
  );
}

const KIND_BY_ORIGIN = { frame: "query", foreign: "table" } as const;

const needsHint = (type: DataType): boolean => hasKind(type, "map") || hasKind(type, "json");

/** Versions are text, whatever they were given as. */
function versionsOf(value: unknown, index: number): unknown {
  if (value === null || value === undefined) return value;
  if (!isPlainObject(value))
    throw new UnfitValue(index, `expected an object with a version per field, found ${show(value)}.`);
  let versions = value;
  for (const field in value) {
    const version = value[field];
    if (typeof version === "string" || version === null || version === undefined) continue;
    if (!["number", "bigint", "boolean"].includes(typeof version)) {
      throw new UnfitValue(index, `the version of ${show(field)} is ${show(version)}. Use text or a number.`);
    }
    versions = { ...versions, [field]: String(version) };
  }
  return versions;
}

class Loader {
  readonly #types = new Map<string, DataType>();
  readonly #parsers: ReadonlyMap<string, ColumnParser>;
  #loaded = 0;

  constructor(
    private readonly builder: RelationBuilder,
    private readonly rules: RowRules,
  ) {
    const { declared, target, origin, kind = origin ? KIND_BY_ORIGIN[origin] : "objects" } = rules;
    this.#parsers = new Map(declared.map((column) => [column.name, new ColumnParser(column, kind, target)]));
    if (!rules.partial) for (const { name, type } of rules.declared) this.#types.set(name, type);
    this.#admit(Object.fromEntries((rules.names ?? []).map((name) => [name, null])), 0);
  }

  get columns(): Column[] {
    return [...this.#types].map(([name, type]) => ({ name, type }));
  }

  async add(given: readonly unknown[]): Promise<void> {
    const rows = [...given].map((row, index) => this.#admit(row, index));
    try {
      const values = [...this.#types.keys()].map((name) => this.#valuesOf(rows, name));
      if (values.length === 0) throw this.#refusal(0, "it has no columns. Give it its IDs.");
      await this.builder.addValues(this.columns, values, rows.length);
    } catch (error) {
      if (!(error instanceof UnfitColumn)) throw error;
      const { column, value } = error;
      const row = rows[value.index] ?? {};
      const undeclared = Object.keys(row).filter((name) => !namesOf(this.rules.declared).includes(name));
      const hint = column in row ? "" : misspeltAs(column, undeclared);
      throw rowError(this.rules.action, this.#placeOf(value.index), column, value.message + hint, value.code);
    }
    this.#loaded += rows.length;
  }

  #placeOf(index: number): number | string {
    return this.rules.placeOf?.(index) ?? this.#loaded + index;
  }

  #refusal(index: number, problem: string): MetaxyError {
    return rowError(this.rules.action, this.#placeOf(index), undefined, problem);
  }

  #admit(row: unknown, index: number): UntypedRow {
    if (typeof row !== "object" || row === null || Symbol.iterator in row || row instanceof Promise) {
      throw this.#refusal(index, `${show(row)} is not a row. Pass one object per row.`);
    }
    for (const name in row) {
      if (this.#types.has(name)) continue;
      const problem = namesProblem([...this.#types.keys(), name]);
      if (problem) throw this.#refusal(index, problem);
      const known = findColumn(this.rules.known ?? [], name)?.type;
      this.#types.set(name, findColumn(this.rules.declared, name)?.type ?? (known && needsHint(known) ? known : NULL));
    }
    return row as UntypedRow;
  }

  #jsonFormOf(name: string): JsonForm {
    const { origin, known = [] } = this.rules;
    if (origin === "foreign") return "text";
    return hasKind(findColumn(known, name)?.type ?? NULL, "json") ? "decoded" : "typed";
  }

  #valuesOf(rows: readonly UntypedRow[], name: string): unknown[] {
    const inherited = name in Object.prototype;
    let given = rows.map((row) => (inherited && !Object.hasOwn(row, name) ? undefined : row[name]));
    try {
      const declared = findColumn(this.rules.declared, name);
      if (declared) {
        const { partial, origin } = this.rules;
        const parser = present(this.#parsers.get(name));
        const json = this.#jsonFormOf(name);
        return rows.map((row, index) => {
          const value = origin ? restored(given[index], declared.type, index, json) : given[index];
          return partial && value === undefined ? null : parser.parse(value, row, index);
        });
      }
      if (isByFieldColumn(name)) given = given.map(versionsOf);
      else for (let index = 0; index < given.length; index++) requireBounded(given[index], index);
      const earlier = this.#types.get(name) ?? NULL;
      if (!needsHint(earlier)) this.#types.set(name, inferType(given, earlier));
      return given;
    } catch (error) {
      throw error instanceof UnfitValue ? new UnfitColumn(name, error) : error;
    }
  }
}

/** A generator may reuse one object for every row, so each of its rows is copied as it comes. */
export async function* inChunks(rows: Iterable<unknown> | AsyncIterable<unknown>): AsyncGenerator<readonly unknown[]> {
  if (Array.isArray(rows)) {
    for (let start = 0; start < rows.length; start += CHUNK_ROWS) yield rows.slice(start, start + CHUNK_ROWS);
    return;
  }
  const chunk: unknown[] = [];
  if (Symbol.asyncIterator in rows) {
    for await (const row of rows) if (chunk.push(snapshotOfRow(row)) === CHUNK_ROWS) yield chunk.splice(0);
  } else {
    for (const row of rows) if (chunk.push(snapshotOfRow(row)) === CHUNK_ROWS) yield chunk.splice(0);
  }
  if (chunk.length > 0) yield chunk;
}

export function loadObjects(
  chunks: AsyncIterable<readonly unknown[]>,
  rules: RowRules,
  signal?: AbortSignal,
): Promise<Relation> {
  return RelationBuilder.build(async (builder) => {
    const loader = new Loader(builder, rules);
    for await (const chunk of chunks) {
      throwIfAborted(signal);
      await loader.add(chunk);
      // Lets timers and other calls run during a long load.
      await setImmediate();
    }
    return loader.columns;
  });
}
