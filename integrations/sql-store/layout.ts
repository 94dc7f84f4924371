/** Python Metaxy's physical layout: a table per feature, with the user's columns and the system columns side by side. */
import { isDeepStrictEqual } from "node:util";
import { type Column, type DataType, findColumn, namesOf, TEXT, TIMESTAMP, widen } from "../../src/model/data-type.js";
import {
  DATA_VERSION_BY_FIELD,
  DELETED_AT,
  FEATURE_VERSION,
  POSITION,
  PROVENANCE_BY_FIELD,
  UPDATED_AT,
  versionsType,
} from "../../src/model/system-columns.js";
import type { ColumnSpec, SchemaStep, SqlDriver, SqlTable, StoredColumn, TableSpec } from "./driver.js";

export const BY_FIELD_COLUMNS: readonly string[] = [PROVENANCE_BY_FIELD, DATA_VERSION_BY_FIELD];
export const VERSIONS_MAP: DataType = { kind: "map", item: TEXT };

/** Whether the column is one of the two with a version per field, and is stored as a map. */
export const isVersionsMap = ({ name, type }: Column): boolean =>
  BY_FIELD_COLUMNS.includes(name) && type.kind === "map";

/** Versions by field are read as a struct that leaves out a row's absent fields. `mapKeys` are those of a map of them. */
export function readType({ name, type }: Column, mapKeys: readonly string[]): DataType {
  if (!BY_FIELD_COLUMNS.includes(name)) return type;
  if (type.kind === "struct") return versionsType(namesOf(type.fields));
  return type.kind === "map" ? versionsType(mapKeys) : type;
}

/** What every table of samples needs for its rows to be found and ordered. */
const ESSENTIAL_COLUMNS: readonly Column[] = [
  { name: FEATURE_VERSION, type: TEXT },
  { name: UPDATED_AT, type: TIMESTAMP },
  { name: DELETED_AT, type: TIMESTAMP },
];

/** A table that holds rows with these columns. Its `*_by_field` columns are still structs: see `growthOf`. */
export function samplesTable(
  prefix: string,
  bareName: string,
  keys: readonly string[],
  given: readonly Column[],
): TableSpec {
  const all = [...given, ...ESSENTIAL_COLUMNS.filter(({ name }) => !findColumn(given, name))];
  const columns = all
    .filter(({ name }) => name !== POSITION)
    .map(({ name, type }) => ({ name, type, isId: keys.includes(name) }));
  return { name: prefix + bareName, bareName, kind: "samples", columns, keys };
}

/** Versions by field are kept in a map, so that a new field needs no change to the table. */
const withVersionsMap = (column: ColumnSpec): ColumnSpec =>
  BY_FIELD_COLUMNS.includes(column.name) ? { ...column, type: VERSIONS_MAP } : column;

/** The columns that samples have been told apart by. None for a table that something else created. */
export const knownKeys = ({ columns }: SqlTable): string[] =>
  columns.filter(({ isId }) => isId).map(({ name }) => name);

/** A column that no type lets hold both what it has and what is wanted. */
export interface Conflict {
  readonly from: StoredColumn;
  readonly column: ColumnSpec;
}

export interface Growth {
  /** They lose nothing. */
  readonly steps: readonly SchemaStep[];
  readonly conflicts: readonly Conflict[];
}

/** How a table, which may not exist, comes to hold the wanted columns as well as its own. */
export function growthOf(table: SqlTable | undefined, wanted: TableSpec, { versionColumns }: SqlDriver): Growth {
  const asCreated = (column: ColumnSpec): ColumnSpec =>
    versionColumns === "struct" ? column : withVersionsMap(column);
  if (!table) {
    return {
      steps: [{ kind: "create_table", table: { ...wanted, columns: wanted.columns.map(asCreated) } }],
      conflicts: [],
    };
  }
  const knowsKeys = knownKeys(table).length > 0;
  const steps: SchemaStep[] = [];
  const conflicts: Conflict[] = [];
  for (const given of wanted.columns) {
    const from = findColumn(table.columns, given.name);
    const column = { ...given, isId: Boolean(from?.isId || (knowsKeys && given.isId)) };
    if (!from) steps.push({ kind: "add_column", table, column: asCreated(column) });
    if (!from || isVersionsMap(from)) continue;
    const type = widen(from.type, column.type);
    if (!type) conflicts.push({ from, column });
    else if (!isDeepStrictEqual(type, from.type) || column.isId !== Boolean(from.isId))
      steps.push({ kind: "change_column", table, from, column: { ...column, type } });
  }
  return { steps, conflicts };
}
