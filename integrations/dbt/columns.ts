/** The columns that a feature is known to have, and what is said about them. */
import { columnDescription, ownColumns } from "../../src/json/columns.js";
import type { FeatureDefinition } from "../../src/model/definition.js";
import * as system from "../../src/model/system-columns.js";

export interface DescribedColumn {
  readonly name: string;
  readonly description: string | undefined;
}

const SYSTEM_COLUMNS: readonly DescribedColumn[] = Object.entries({
  [system.PROVENANCE]: "A hash of all that the sample was computed from.",
  [system.PROVENANCE_BY_FIELD]: "For each field, a hash of what it was computed from.",
  [system.DATA_VERSION]: "A hash of the sample's data versions.",
  [system.DATA_VERSION_BY_FIELD]: "For each field, the version that downstream features depend on.",
  [system.FEATURE_VERSION]: "The version of the feature that the row was written for.",
  [system.PROJECT_VERSION]: "The version of the project that wrote the row.",
  [system.CREATED_AT]: "When the row was created.",
  [system.UPDATED_AT]: "When the row was written.",
  [system.DELETED_AT]: "When the sample was soft-deleted. Null in a live row.",
  [system.MATERIALIZATION_ID]: "The run that wrote the row, if it had an ID.",
}).map(([name, description]) => ({ name, description }));

/** The IDs, the other declared columns, then Metaxy's. */
export function describedColumns(feature: FeatureDefinition): DescribedColumn[] {
  const own = ownColumns(feature).map((name) => ({ name, description: columnDescription(feature, name) }));
  return [...own, ...SYSTEM_COLUMNS];
}
