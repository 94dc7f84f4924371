/**
 * Decides, for each value of a column, whether it is input or was stored before. Where that cannot be known and makes a
 * difference, it warns.
 */
import { isDeepStrictEqual } from "node:util";
import type { DeclaredColumn } from "../model/declared-columns.js";
import type { UntypedRow } from "../model/feature-types.js";
import { changesValues, effectOf, isAbsent, outputSchema } from "../model/output-schema.js";
import { storedValuesOf } from "../model/parsed-row.js";
import { tryParse } from "../model/schema-tree.js";
import { FEATURE_VERSION } from "../model/system-columns.js";
import { show } from "../model/text.js";
import { mayBeOutput, parseInput, parseStored } from "./parse-value.js";
import type { TargetFeature } from "./stored-values.js";
import { emitWarning } from "./warning.js";

/**
 * What is known of all the rows: that they are the target's `"stored"` rows, that they are `"input"`, or only that they
 * came as `"objects"`, as a `"query"`, which is any other frame of a store, or as a `"table"`, which is a file or another
 * library's frame.
 */
export type RowKind = "stored" | "input" | "objects" | "query" | "table";

const isSame = (left: unknown, right: unknown): boolean => isDeepStrictEqual(left ?? null, right ?? null);

export class ColumnParser {
  readonly #kind: RowKind;
  #warned = false;

  constructor(
    private readonly column: DeclaredColumn,
    kind: RowKind,
    private readonly target: TargetFeature | undefined,
  ) {
    this.#kind = changesValues(column.schema) ? kind : "input";
  }

  /** `value` is the row's value of the column. Throws `UnfitValue`. */
  parse(value: unknown, row: UntypedRow, index: number): unknown {
    const { column, target } = this;
    if (this.#kind === "input" || !target) return parseInput(column, value, index);
    if (this.#kind === "stored" || target.keeps(row, column.name)) return parseStored(column, value, index);
    if (this.#kind !== "objects" && target.hasVersion(row[FEATURE_VERSION])) return this.#parseExported(value, index);
    const parsed = parseInput(column, value, index);
    if (!this.#warned && this.#mayHaveBeenRead(row, target) && !isSame(value, parsed) && this.#isOutput(value))
      this.#warnOfChange(value, parsed);
    return parsed;
  }

  #isOutput(value: unknown): boolean {
    const { column } = this;
    return mayBeOutput(column, value) && (value === null || tryParse(outputSchema(column.schema), value) !== undefined);
  }

  /** An edit may have been computed from the value that was read, which matters unless the schema only normalizes. */
  #mayHaveBeenRead(row: UntypedRow, target: TargetFeature): boolean {
    // A query may have selected stored values and left out the feature version.
    if (this.#kind === "query" && isAbsent(row[FEATURE_VERSION])) return true;
    if (!target.mayOwn(row)) return false;
    const stored = storedValuesOf(row);
    if (!stored) return true;
    const { name, schema } = this.column;
    return stored.feature === target.key && Object.hasOwn(stored.values, name) && effectOf(schema) !== "normalizing";
  }

  /** A value in an export of the target's rows, which someone may have edited since. */
  #parseExported(value: unknown, index: number): unknown {
    const { column } = this;
    const asInput = tryParse(column.schema, value);
    if (!asInput || isSame(value, asInput.data)) return parseStored(column, value, index);
    // Normalizing leaves its own results alone, so a text that it changes is not one of them.
    const isUnnormalized =
      effectOf(column.schema) === "normalizing" && isSame(asInput.data, tryParse(column.schema, asInput.data)?.data);
    if (isUnnormalized || !mayBeOutput(column, value)) {
      const parsed = parseInput(column, value, index);
      if (!isAbsent(value)) this.#warnOfChange(value, parsed);
      return parsed;
    }
    const kept = parseStored(column, value, index);
    this.#warn(
      `${show(value)} is kept as it is, since its row has this feature's ${FEATURE_VERSION}. As input it would ` +
        `become ${show(asInput.data)}. If it is input, leave out the system columns other than the versions by field.`,
    );
    return kept;
  }

  #warnOfChange(value: unknown, parsed: unknown): void {
    this.#warn(
      `${show(value)} was parsed as input and became ${show(parsed)}, but its row looks like one that was read. ` +
        "To keep stored values, write the frame itself, or its rows or spreads of them with this column unedited. " +
        "If it is input, pass plain objects with no system columns other than the versions by field.",
    );
  }

  #warn(message: string): void {
    if (!this.#warned) emitWarning(`In the column ${show(this.column.name)} of ${show(this.target?.key)}, ${message}`);
    this.#warned = true;
  }
}
