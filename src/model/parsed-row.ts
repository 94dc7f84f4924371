/** A hidden record on a row object of the values that its feature's schemas returned, so that they are not parsed again. */
import { isDeepStrictEqual } from "node:util";
import type { UntypedRow } from "./feature-types.js";
import { snapshotOf } from "./snapshot.js";
import { DATA_VERSION_BY_FIELD, PROVENANCE_BY_FIELD } from "./system-columns.js";

/** What a row held, when it was read or constructed, in the columns whose schemas change values. */
export interface StoredValues {
  readonly feature: string;
  readonly values: UntypedRow;
}

/** Shared by all copies of this package. The property is not enumerable, so rows compare and print as without it. */
const STORED_VALUES = Symbol.for("metaxy-ts.storedValues");
/** The record is kept on these columns' objects, because a spread of the row hands them on. */
export const CARRIERS = [PROVENANCE_BY_FIELD, DATA_VERSION_BY_FIELD];

type Carrier = { readonly [STORED_VALUES]?: StoredValues } | null | undefined;

export function attachStoredValues(carrier: unknown, stored: StoredValues): void {
  if (typeof carrier === "object" && carrier !== null)
    Object.defineProperty(carrier, STORED_VALUES, { value: stored, configurable: true });
}

export function storedValuesOf(row: UntypedRow): StoredValues | undefined {
  return (
    (row as Carrier)?.[STORED_VALUES] ??
    (row[PROVENANCE_BY_FIELD] as Carrier)?.[STORED_VALUES] ??
    (row[DATA_VERSION_BY_FIELD] as Carrier)?.[STORED_VALUES]
  );
}

/** Whether the row was parsed by this feature, and the column still holds what it did then. */
export function isUnedited(row: UntypedRow, feature: string, column: string): boolean {
  const stored = storedValuesOf(row);
  return (
    stored?.feature === feature &&
    Object.hasOwn(stored.values, column) &&
    isDeepStrictEqual(stored.values[column], row[column])
  );
}

/** Records what the row holds in these columns now. Its objects of versions must be its own, since they are marked. */
export function markAsParsed(row: UntypedRow, feature: string, columns: readonly string[]): StoredValues {
  const values: UntypedRow = {};
  for (const name of columns) values[name] = snapshotOf(row[name]);
  const stored = { feature, values };
  for (const name of CARRIERS) attachStoredValues(row[name], stored);
  return stored;
}
