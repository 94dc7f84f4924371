/**
 * Finds the values of a result that `compute` took over from `previous`, or from a root's sample. They have been through
 * the feature's schemas already.
 *
 * Being equal to such a value is not enough, since new input may equal an old output by chance. `compute` must also have
 * read it, which accessors notice. Only columns whose schemas change values get one.
 */

import { attachStoredValues, changingColumns, isUnedited } from "../../frame/stored-values.js";
import { namesOf } from "../../model/data-type.js";
import type { FeatureDefinition } from "../../model/definition.js";
import { encodeJson, NotJson } from "../../model/extended-json.js";
import type { UntypedRow } from "../../model/feature-types.js";
import type { FeatureSpec } from "../../model/spec.js";
import { sizeProblem } from "../../model/value-size.js";

/** Undefined for a value that cannot have been stored. */
function identityOf(column: string, value: unknown): string | undefined {
  try {
    return sizeProblem(value) ? undefined : encodeJson([column, value]);
  } catch (error) {
    if (error instanceof NotJson) return undefined;
    throw error;
  }
}

/** Starts watching the parsed rows of one input. */
export type Watcher = (rows: readonly UntypedRow[]) => HandedValues;

/** The parsed values that one input hands to `compute`. */
export class HandedValues {
  readonly #read = new Set<string>();

  private constructor(
    private readonly spec: FeatureSpec,
    private readonly columns: readonly string[],
  ) {}

  /** Undefined if no schema of the feature changes values. */
  static watcher(definition: FeatureDefinition): Watcher | undefined {
    const columns = namesOf(changingColumns(definition.declaredColumns));
    if (columns.length === 0) return undefined;
    return (rows) => {
      const handed = new HandedValues(definition.spec, columns);
      for (const row of rows) for (const name of columns) if (Object.hasOwn(row, name)) handed.#watch(row, name);
      return handed;
    };
  }

  #watch(row: UntypedRow, name: string): void {
    const stored = row[name];
    const set = (value: unknown): void => void Object.defineProperty(row, name, { value, writable: true });
    let isRead = false;
    const get = (): unknown => {
      const identity = isRead ? undefined : identityOf(name, stored);
      if (identity !== undefined) this.#read.add(identity);
      isRead = true;
      return stored;
    };
    Object.defineProperty(row, name, { get, set });
  }

  /** Notes which of a row's values are not to be parsed again. `row` is made of `result` and, for a root, `sample`. */
  mark(row: UntypedRow, result: UntypedRow, sample: UntypedRow | undefined): void {
    const values: UntypedRow = {};
    for (const name of this.columns) {
      const isOfSample = sample !== undefined && Object.hasOwn(sample, name);
      const isTakenOver =
        result[name] === undefined || (isOfSample && this.spec.idColumns.includes(name))
          ? isOfSample
          : isUnedited(result, this.spec.key, name) ||
            (this.#read.size > 0 && this.#read.has(identityOf(name, row[name]) ?? ""));
      if (isTakenOver) values[name] = row[name];
    }
    attachStoredValues(row, { feature: this.spec.key, values });
  }
}
