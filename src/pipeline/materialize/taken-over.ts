/**
 * Finds the values of a result that must not be parsed: its key, and what `compute` took over from `previous` or from a
 * root's sample.
 *
 * New input may equal an old output by chance, also one that `compute` has read, which accessors notice. So an equal
 * value counts only if it is the very same object, or if `changedFields` lets it be taken over from the same child.
 */

import { isDeepStrictEqual } from "node:util";
import { changingColumns } from "../../frame/stored-values.js";
import { emitWarning } from "../../frame/warning.js";
import { isPlainObject } from "../../model/arguments.js";
import type { DeclaredColumn } from "../../model/declared-columns.js";
import { present } from "../../model/errors.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { isAbsent } from "../../model/output-schema.js";
import { attachStoredValues, isUnedited } from "../../model/parsed-row.js";
import { type Schema, tryParse } from "../../model/schema-tree.js";
import { snapshotOf } from "../../model/snapshot.js";
import { show } from "../../model/text.js";
import { sizeProblem } from "../../model/value-size.js";
import { valueIdentity } from "../../plan/expr.js";
import type { Job } from "./job.js";

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null;

function parsed(schema: Schema, value: unknown): { readonly data: unknown } | undefined {
  return sizeProblem(value, schema) ? undefined : tryParse(schema, value);
}

const OTHER_OBJECT = Symbol("other object");

/** The scalars in a value. Empty and opaque objects all count as one. Each object is visited once, so cycles do no harm. */
function* leavesOf(value: unknown): Generator<unknown> {
  const parts = new Set([value]);
  for (const part of parts) {
    const members = Array.isArray(part) || isPlainObject(part) ? Object.values(part) : undefined;
    if (members?.length) for (const member of members) parts.add(member);
    else if (isObject(part)) yield part instanceof Date ? part.getTime() : OTHER_OBJECT;
    else if (!isAbsent(part)) yield part;
  }
}

/** What the inputs of one run share. */
export class Watcher {
  readonly #warned = new Set<string>();

  private constructor(
    readonly job: Job,
    readonly columns: readonly DeclaredColumn[],
  ) {}

  /** Undefined if no schema of the feature changes values. */
  static of(job: Job): Watcher | undefined {
    const columns = changingColumns(job.definition.declaredColumns);
    return columns.length === 0 ? undefined : new Watcher(job, columns);
  }

  /** Warns once per column, and only if parsing the value makes a difference. */
  warn({ name, schema }: DeclaredColumn, value: unknown, describe: (asInput: string) => string): void {
    const asInput = this.#warned.has(name) ? undefined : parsed(schema, value);
    if (!asInput || isDeepStrictEqual(asInput.data, value)) return;
    this.#warned.add(name);
    emitWarning(
      `In the column ${show(name)} of ${show(this.job.spec.key)}, ${show(value)} ${describe(show(asInput.data))}`,
    );
  }
}

/** A row that `compute` is handed, and what it has read of it. */
class WatchedRow {
  /** A copy of each value from before `compute` could edit it in place. */
  readonly #read = new Map<string, unknown>();
  readonly #assigned = new Set<string>();
  readonly values: UntypedRow;

  constructor(
    readonly row: UntypedRow,
    columns: readonly DeclaredColumn[],
  ) {
    this.values = { ...row };
    for (const { name } of columns) if (Object.hasOwn(row, name)) this.#watch(name);
  }

  #watch(name: string): void {
    const get = (): unknown => {
      if (!this.#read.has(name)) this.#read.set(name, snapshotOf(this.values[name]));
      return this.values[name];
    };
    const set = (value: unknown): void => {
      this.#assigned.add(name);
      Object.defineProperty(this.row, name, { value, writable: true });
    };
    Object.defineProperty(this.row, name, { get, set });
  }

  readOf(name: string): unknown {
    return this.#read.get(name);
  }

  gaveEqual(name: string, value: unknown): boolean {
    return this.#read.has(name) && isDeepStrictEqual(this.#read.get(name), value);
  }

  /** Whether the result is this very row, or holds this very object, with the column unedited. */
  gaveSame(name: string, result: UntypedRow): boolean {
    const value = result[name];
    const isSame = isObject(value) ? value === this.values[name] : result === this.row && !this.#assigned.has(name);
    return isSame && this.gaveEqual(name, value);
  }
}

/** The parsed values that one input hands to `compute`. */
export class HandedValues {
  readonly #previous: readonly WatchedRow[];
  readonly #sample: WatchedRow | undefined;
  readonly #changedFields: readonly string[];

  constructor(
    private readonly watcher: Watcher,
    previous: readonly UntypedRow[],
    sample: UntypedRow | undefined,
    changedFields: readonly string[],
  ) {
    this.#previous = previous.map((row) => new WatchedRow(row, watcher.columns));
    this.#sample = sample && new WatchedRow(sample, watcher.columns);
    this.#changedFields = [...changedFields];
  }

  /** Notes which values of `rows` are not to be parsed. Each row is made of the result at its position. */
  mark(rows: readonly UntypedRow[], results: readonly UntypedRow[]): void {
    const { job, columns } = this.watcher;
    const predecessors = this.#predecessorsOf(rows);
    const kept = rows.map((): UntypedRow => ({}));
    for (const column of columns) {
      const { name } = column;
      // By each object that `compute` could have returned as it is: the rows, and their values.
      const owners = new Map<unknown, WatchedRow>();
      for (const old of this.#previous) owners.set(old.row, old).set(old.values[name], old);
      const read = new Set([...this.#previous, this.#sample].flatMap((it) => [...leavesOf(it?.readOf(name))]));
      for (const [at, result] of results.entries()) {
        const value = present(rows[at])[name];
        const isKept =
          job.keys.includes(name) ||
          isUnedited(result, job.spec.key, name) ||
          this.#isOfSample(name, result[name]) ||
          owners.get(isObject(result[name]) ? result[name] : result)?.gaveSame(name, result) ||
          this.#isOfPredecessor(column, value, predecessors[at]);
        if (isKept) present(kept[at])[name] = value;
        else if (read.size > 0 && [...leavesOf(value)].some((leaf) => read.has(leaf))) this.#warnOfInput(column, value);
      }
    }
    for (const [at, row] of rows.entries())
      attachStoredValues(row, { feature: job.spec.key, values: present(kept[at]) });
  }

  /** For each row, the previous one with the IDs that it will be stored under. */
  #predecessorsOf(rows: readonly UntypedRow[]): (WatchedRow | undefined)[] {
    const { job, columns } = this.watcher;
    if (!job.grain.expands || this.#previous.length === 0) return this.#previous.slice(0, 1);
    const chosen = job.spec.idColumns.filter((name) => !job.keys.includes(name));
    const identityOf = (valueAt: (name: string) => unknown): string =>
      JSON.stringify(chosen.map((name) => valueIdentity(valueAt(name))));
    const byId = new Map(this.#previous.map((old) => [identityOf((name) => old.values[name]), old]));
    const storedAs = (row: UntypedRow, name: string): unknown => {
      const column = columns.find((it) => it.name === name);
      return column ? parsed(column.schema, row[name])?.data : row[name];
    };
    return rows.map((row) => byId.get(identityOf((name) => storedAs(row, name))));
  }

  #isOfSample(name: string, given: unknown): boolean {
    const sample = this.#sample;
    if (!sample) return false;
    return given === undefined ? Object.hasOwn(sample.values, name) : sample.gaveEqual(name, given);
  }

  /** A column belongs to the field of its name. If there is none, any field may own it. */
  #isOfPredecessor(column: DeclaredColumn, value: unknown, predecessor: WatchedRow | undefined): boolean {
    const { name } = column;
    const { fields } = this.watcher.job.spec;
    const changed = this.#changedFields;
    if (changed.length === fields.length || changed.includes(name) || !predecessor?.gaveEqual(name, value))
      return false;
    if (changed.length > 0 && !fields.some(({ key }) => key === name)) {
      this.watcher.warn(
        column,
        value,
        (asInput) =>
          `is kept as it is, since compute read that value from previous. As input it would become ${asInput}. ` +
          "To leave no doubt, give the column the name of the field that it belongs to.",
      );
    }
    return true;
  }

  #warnOfInput(column: DeclaredColumn, value: unknown): void {
    this.watcher.warn(
      column,
      value,
      (asInput) =>
        `was parsed as input and became ${asInput}, but compute read that value or a part of it from previous or a root's row. ` +
        "Take over only whole values of fields that are not in changedFields, and give all others as input.",
    );
  }
}
