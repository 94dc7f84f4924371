/** The columns that Metaxy adds to every feature, and the names that users' columns may not take. */
import { type Column, type DataType, TEXT, TIMESTAMP } from "./data-type.js";
import { firstRepeated, show } from "./text.js";

export const PROVENANCE = "metaxy_provenance";
export const PROVENANCE_BY_FIELD = "metaxy_provenance_by_field";
export const DATA_VERSION = "metaxy_data_version";
export const DATA_VERSION_BY_FIELD = "metaxy_data_version_by_field";
export const FEATURE_VERSION = "metaxy_feature_version";
export const PROJECT_VERSION = "metaxy_project_version";
export const CREATED_AT = "metaxy_created_at";
export const UPDATED_AT = "metaxy_updated_at";
export const DELETED_AT = "metaxy_deleted_at";
export const MATERIALIZATION_ID = "metaxy_materialization_id";

export const VERSION_COLUMNS: readonly string[] = [
  PROVENANCE,
  PROVENANCE_BY_FIELD,
  DATA_VERSION,
  DATA_VERSION_BY_FIELD,
];

/** Starts the name of every column that plans and parts use internally. */
export const HELPER_PREFIX = "metaxy__";

/** The commit that wrote a row, and the row's place within that write. Together they order a table's rows. */
export const COMMIT = `${HELPER_PREFIX}commit`;
export const POSITION = `${HELPER_PREFIX}position`;

export function versionsType(structKeys: readonly string[]): DataType {
  return { kind: "struct", fields: structKeys.map((name) => ({ name, type: TEXT, nullable: false })) };
}

export function systemColumns(structKeys: readonly string[]): Column[] {
  const byField = versionsType(structKeys);
  return [
    { name: PROVENANCE, type: TEXT },
    { name: PROVENANCE_BY_FIELD, type: byField },
    { name: DATA_VERSION, type: TEXT },
    { name: DATA_VERSION_BY_FIELD, type: byField },
    { name: FEATURE_VERSION, type: TEXT },
    { name: PROJECT_VERSION, type: TEXT },
    { name: CREATED_AT, type: TIMESTAMP },
    { name: UPDATED_AT, type: TIMESTAMP },
    { name: DELETED_AT, type: TIMESTAMP },
    { name: MATERIALIZATION_ID, type: TEXT },
  ];
}

const SYSTEM_NAMES = new Set(systemColumns([]).map((column) => column.name));

export function isSystemColumn(name: string): boolean {
  return SYSTEM_NAMES.has(name);
}

export function isUserColumn(name: string): boolean {
  return !isSystemColumn(name) && !name.startsWith(HELPER_PREFIX);
}

/** Whether the column holds a version per field: the feature's own, or an upstream's under its suffix. */
export function isByFieldColumn(name: string): boolean {
  return (
    name === PROVENANCE_BY_FIELD || name === DATA_VERSION_BY_FIELD || name.startsWith(`${DATA_VERSION_BY_FIELD}__`)
  );
}

/** Why these cannot be the names of one table's columns or one struct's fields, if they cannot. */
export function namesProblem(names: readonly string[]): string | undefined {
  for (const name of names) {
    if (name === "" || name === "__proto__" || name.includes("\0") || !name.isWellFormed()) {
      return `${show(name)} cannot be used as a name. Rename it.`;
    }
    const lowerCase = name.toLowerCase();
    if (lowerCase.startsWith(HELPER_PREFIX) || (lowerCase !== name && isSystemColumn(lowerCase))) {
      return `the name ${show(name)} is reserved for Metaxy. Rename it.`;
    }
  }
  const [first, second] = firstRepeated(names, (name) => name.toLowerCase()) ?? [];
  if (first === undefined) return undefined;
  return first === second
    ? `${show(first)} appears twice. Remove or rename one.`
    : `${show(first)} and ${show(second)} differ only in letter case, which SQL ignores. Rename one.`;
}

export function userColumnsProblem(names: readonly string[]): string | undefined {
  const reserved = names.find(isSystemColumn);
  return reserved ? `${show(reserved)} is a system column. Choose another name.` : namesProblem(names);
}
