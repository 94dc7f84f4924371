/** A feature's rows at one feature version, or at all, in one snapshot. */
import { type Column, findColumn, JSON_TEXT, NULL, namesOf, sameNames, TEXT, widen } from "../model/data-type.js";
import type { FeatureDefinition } from "../model/definition.js";
import type { FeatureSpec } from "../model/spec.js";
import { COMMIT, DELETED_AT, isSystemColumn, POSITION, systemColumns } from "../model/system-columns.js";
import { show } from "../model/text.js";
import type { Parsed } from "../plan/bind.js";
import { and, type Expr, isNull, TRUE, withColumns } from "../plan/expr.js";
import { bindFilters } from "../plan/filter.js";
import { column, columnOrNull, type Plan, without } from "../plan/plan.js";
import { structKeysOf } from "../plan/recipe.js";
import type { Scan, Snapshot, TableChange, TableInfo } from "./backend.js";
import { convert } from "./conversion.js";

export type Selection = Partial<
  Pick<Scan, "history" | "condition" | "among" | "since" | "until" | "ignoresAsOf" | "onlyKeys">
> & {
  readonly includeDeleted?: boolean | undefined;
};

/** Superseded rows and tombstones too. */
export const EVERY_ROW = { history: true, includeDeleted: true };

export interface TableShape {
  readonly name: string;
  /** Starts a sentence about the table. */
  readonly owner: string;
  readonly keys: readonly string[];
  /** Columns that the table has whether or not they were ever written. */
  readonly columns: readonly Column[];
  /** The feature version that is defined with these columns, if it is known. */
  readonly current?: string | undefined;
}

export function shapeOf(
  name: string,
  spec: FeatureSpec,
  keys: readonly string[],
  declared: readonly Column[],
): TableShape {
  const ids = keys.filter((key) => !findColumn(declared, key)).map((key) => ({ name: key, type: NULL }));
  const columns = [...ids, ...declared.map(({ name, type }) => ({ name, type })), ...systemColumns(structKeysOf(spec))];
  return { name, owner: `The feature ${show(spec.key)}`, keys, columns };
}

export function featureShape(definition: FeatureDefinition, current?: string): TableShape {
  const { spec, declaredColumns } = definition;
  return { ...shapeOf(spec.tableName, spec, spec.idColumns, declaredColumns), current };
}

function readableColumns(stored: readonly Column[], assumed: readonly Column[]): Column[] {
  const columns = new Map(stored.map((it) => [it.name, it]));
  for (const { name, type } of assumed) {
    const known = columns.get(name)?.type ?? type;
    columns.set(name, { name, type: widen(known, type) ?? known });
  }
  const all = [...columns.values()];
  return [...all.filter(({ name }) => !isSystemColumn(name)), ...all.filter(({ name }) => isSystemColumn(name))];
}

const conflicts = (left: readonly Column[], right: readonly Column[]): string[] =>
  namesOf(left.filter(({ name, type }) => !widen(type, findColumn(right, name)?.type ?? type)));

/** A table's columns, with the types that they have at a feature version. */
export function storedColumns(info: TableInfo | undefined, version: string | undefined): readonly Column[] {
  const held = (version !== undefined && info?.columnsAt?.(version)) || [];
  return info?.columns.map((it) => findColumn(held, it.name) ?? it) ?? [];
}

/** The columns that a feature version may give any type, since it has no values in them. */
export function freeColumns(info: TableInfo | undefined, version: string | undefined): string[] {
  if (!info?.columnsAt) return [];
  const held = version === undefined ? [] : info.columnsAt(version);
  return namesOf(info.columns).filter((name) => !findColumn(held, name));
}

/** Whether some feature version holds a column in another type than the table's newest. */
export function typesDiffer(info: TableInfo | undefined): boolean {
  if (!info?.columnsAt) return false;
  return [...info.versions.keys()].some(
    (version) => conflicts(info.columns, info.columnsAt?.(version) ?? []).length > 0,
  );
}

/** Each feature version has its own types. All versions together are read with those of the current one. */
function columnsOf(info: TableInfo | undefined, shape: TableShape, version: string | undefined): Column[] {
  const shown = version ?? shape.current;
  const redeclarable = shown === (shape.current ?? shown) ? freeColumns(info, shown) : [];
  const versions = version === undefined && info?.columnsAt ? [...info.versions.keys()] : [];
  const stored = storedColumns(info, shown).map((it) => {
    const declared = redeclarable.includes(it.name) ? findColumn(shape.columns, it.name) : undefined;
    return declared && !widen(it.type, declared.type) ? declared : it;
  });
  const unknownIds = shape.keys.filter((key) => !findColumn(shape.columns, key)).map((name) => ({ name, type: NULL }));
  const others = versions.flatMap((it) => info?.columnsAt?.(it) ?? []);
  return readableColumns(stored, [...unknownIds, ...shape.columns, ...others]);
}

export type Partition = FeatureTable & { readonly version: string };

/** For an append of rows that were read from the partitions. */
export const keysByVersion = (partitions: readonly Partition[]): Map<string, readonly string[]> =>
  new Map(partitions.map(({ version, shape }) => [version, shape.keys]));

/** The partitions in groups that agree in the types of their columns, so that one plan can hold a group's rows. */
export function groupByTypes(partitions: readonly Partition[]): Partition[][] {
  const groups: Partition[][] = [];
  for (const partition of partitions) {
    const group = groups.find((members) => members.every((it) => it.conflictsWith(partition).length === 0));
    if (group) group.push(partition);
    else groups.push([partition]);
  }
  return groups;
}

export class FeatureTable {
  readonly info: TableInfo | undefined;
  readonly columns: readonly Column[];

  constructor(
    readonly snapshot: Snapshot,
    readonly shape: TableShape,
    readonly version: string | undefined,
    private readonly chosenColumns?: readonly Column[],
  ) {
    this.info = snapshot.table(shape.name);
    this.columns = chosenColumns ?? columnsOf(this.info, shape, version);
  }

  /** Tombstones count. */
  get hasRows(): boolean {
    return this.storedVersions.length > 0;
  }

  /** At most this many rows are stored at the table's version. */
  get mostRows(): number {
    return this.info?.versions.get(this.version ?? "")?.rows ?? 0;
  }

  get storedVersions(): string[] {
    return [...(this.info?.versions.keys() ?? [])].filter((version) => version === (this.version ?? version));
  }

  at(version: string): FeatureTable {
    return new FeatureTable(this.snapshot, this.shape, version);
  }

  /**
   * The table at each of its stored versions. The definition's ID columns hold for the `current` one. Any other has its
   * samples told apart by those that it was written with, if they are known.
   */
  partitions(current?: string): Partition[] {
    const { snapshot, shape } = this;
    return this.storedVersions.map((version) => {
      const keys = version === current ? [] : (this.info?.versions.get(version)?.keys ?? []);
      const differ = keys.length > 0 && !sameNames(keys, shape.keys);
      return new FeatureTable(snapshot, differ ? { ...shape, keys } : shape, version) as Partition;
    });
  }

  in(snapshot: Snapshot): FeatureTable {
    return new FeatureTable(snapshot, this.shape, this.version, this.chosenColumns);
  }

  /** The same rows, converted to these columns. */
  withColumns(columns: readonly Column[]): FeatureTable {
    return new FeatureTable(this.snapshot, this.shape, this.version, columns);
  }

  atEveryVersion(): FeatureTable {
    return new FeatureTable(this.snapshot, this.shape, undefined).typedLike(this);
  }

  /** The same rows, comparable with the other's: where versions may differ in a type, its type goes before an unrelated one. */
  typedLike(other: Pick<Plan, "columns">): FeatureTable {
    const names = this.info?.columnsAt ? this.conflictsWith(other) : [];
    if (names.length === 0) return this;
    return this.withColumns(
      this.columns.map((it) => (names.includes(it.name) && findColumn(other.columns, it.name)) || it),
    );
  }

  /** The names of the columns that have an unrelated type in the other. */
  conflictsWith(other: Pick<Plan, "columns">): string[] {
    return conflicts(this.columns, other.columns);
  }

  /** The names of the columns in which a feature version's values have to be converted to be read from this table. */
  convertedAt(version: string): string[] {
    return this.conflictsWith({ columns: this.info?.columnsAt?.(version) ?? [] });
  }

  /** The table with no value lost to a conversion: where versions disagree in a type, an ID is text and all else JSON. */
  lossless(): FeatureTable {
    const names = this.info?.columnsAt ? this.storedVersions.flatMap((version) => this.convertedAt(version)) : [];
    const general = ({ name }: Column): Column => ({ name, type: this.shape.keys.includes(name) ? TEXT : JSON_TEXT });
    return this.withColumns(this.columns.map((it) => (names.includes(it.name) ? general(it) : it)));
  }

  /** A condition that was bound to another view of the table, as one on this. */
  adapt(condition: Expr, boundTo: FeatureTable): Expr {
    return withColumns(condition, (name) => convert(columnOrNull(this, name), column(boundTo, name).type));
  }

  bind(filters: readonly Parsed[]): Expr {
    return bindFilters(filters, this.columns, this.shape.owner);
  }

  changeSince(commit: number): TableChange {
    return this.snapshot.changeSince(commit, this.shape.name, this.version);
  }

  /** By default the live rows, each with its `COMMIT` and `POSITION`. */
  scan({ includeDeleted, condition = TRUE, ...rest }: Selection = {}): Plan {
    const { shape, version, columns } = this;
    const visible = includeDeleted ? condition : and([isNull(column(this, DELETED_AT)), condition]);
    return this.snapshot.scan({ ...rest, table: shape.name, keys: shape.keys, version, columns, condition: visible });
  }

  rows(selection?: Selection): Plan {
    return without(this.scan(selection), [COMMIT, POSITION]);
  }
}
