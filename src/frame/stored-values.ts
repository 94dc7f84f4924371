/**
 * Tells values that a feature's schemas returned from new input, since parsing them again could change them.
 *
 * A frame knows whose rows it holds. A row object that is read from it is given a record of its values. Rows that have
 * been through a file or another library have only their feature version to go by.
 */
import { namesOf } from "../model/data-type.js";
import type { DeclaredColumn } from "../model/declared-columns.js";
import type { UntypedRow } from "../model/feature-types.js";
import type { FeatureGraph } from "../model/graph.js";
import { changesValues } from "../model/output-schema.js";
import { attachStoredValues, isUnedited, markAsParsed, storedValuesOf } from "../model/parsed-row.js";
import { snapshotOfProperties } from "../model/snapshot.js";
import type { FeatureSpec } from "../model/spec.js";
import { FEATURE_VERSION, PROVENANCE } from "../model/system-columns.js";
import { grainOf } from "../plan/grain.js";

/** The feature whose schemas some rows have been through. */
export interface ParsedBy {
  readonly key: string;
  readonly declaredColumns: readonly DeclaredColumn[];
}

export const changingColumns = (declared: readonly DeclaredColumn[]): DeclaredColumn[] =>
  declared.filter(({ schema }) => changesValues(schema));

/** Gives freshly decoded rows their records. It does nothing if no schema of the feature changes values. */
export function withStoredValues(rows: UntypedRow[], parsedBy: ParsedBy | undefined): UntypedRow[] {
  const [first = {}] = rows;
  const columns = namesOf(changingColumns(parsedBy?.declaredColumns ?? [])).filter((name) =>
    Object.hasOwn(first, name),
  );
  if (!parsedBy || columns.length === 0) return rows;
  for (const row of rows) markAsParsed(row, parsedBy.key, columns);
  return rows;
}

/** A copy of a row, with its record. Anything that is no row is left for the load to refuse. */
export function snapshotOfRow(row: unknown): unknown {
  if (typeof row !== "object" || row === null || Symbol.iterator in row || row instanceof Promise) return row;
  const copy = snapshotOfProperties(row);
  const stored = storedValuesOf(row as UntypedRow);
  if (stored) attachStoredValues(copy, stored);
  return copy;
}

/** The feature that rows are loaded for. */
export class TargetFeature {
  readonly key: string;
  readonly #keyByVersion = new Map<string, string | undefined>();
  #inputKeys: readonly string[] | undefined;

  /** `isStoredAt` says whether the store has rows of the feature at a version. */
  constructor(
    private readonly spec: FeatureSpec,
    private readonly graph: FeatureGraph,
    private readonly isStoredAt: (version: string) => boolean = () => false,
  ) {
    this.key = spec.key;
  }

  /** Whether this is the feature's current version, or one that the store knows it by. */
  hasVersion(version: unknown): boolean {
    return typeof version === "string" && (this.#keyAt(version) === this.key || this.isStoredAt(version));
  }

  /** Whether the row's value of the column is known to need no parsing: it is unedited, or the key of an increment's row. */
  keeps(row: UntypedRow, column: string): boolean {
    if (isUnedited(row, this.key, column)) return true;
    if (this.spec.isRoot || typeof row[PROVENANCE] !== "string" || typeof row[FEATURE_VERSION] === "string")
      return false;
    this.#inputKeys ??= this.#findInputKeys();
    return this.#inputKeys.includes(column);
  }

  #findInputKeys(): readonly string[] {
    try {
      return grainOf(this.graph, this.spec).compared;
    } catch {
      // A feature with a missing dep has no increment.
      return [];
    }
  }

  /** Whether the row has the system columns of one that was read, and not from another feature. */
  mayOwn(row: UntypedRow): boolean {
    const version = row[FEATURE_VERSION];
    // The rows of a root's increment have no feature version yet.
    if (typeof version !== "string") return this.spec.isRoot && typeof row[PROVENANCE] === "string";
    return (this.#keyAt(version) ?? this.key) === this.key;
  }

  #keyAt(version: string): string | undefined {
    if (!this.#keyByVersion.has(version)) {
      const keys = this.graph.listFeatures({ onlyCurrentProject: false });
      this.#keyByVersion.set(
        version,
        keys.find((key) => this.#isAt(key, version)),
      );
    }
    return this.#keyByVersion.get(version);
  }

  #isAt(key: string, version: string): boolean {
    try {
      return this.graph.featureVersion(key) === version;
    } catch {
      // A feature with a missing dep has no version, which is no concern of this write.
      return false;
    }
  }
}
