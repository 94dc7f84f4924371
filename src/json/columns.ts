/** A feature's columns as its JSON Schema has them, which is all that is known of another project's. */

import { isPlainObject } from "../model/arguments.js";
import type { FeatureDefinition } from "../model/definition.js";
import { isUserColumn } from "../model/system-columns.js";

/** A feature may store more columns than it declares, but its IDs are always there. */
export function ownColumns({ spec, columns }: FeatureDefinition): string[] {
  return [...new Set([...spec.idColumns, ...columns.filter(isUserColumn)])];
}

/** A column that was described before it was made nullable has its description in one of the alternatives. */
function descriptionIn(schema: unknown): string | undefined {
  if (!isPlainObject(schema)) return undefined;
  if (typeof schema.description === "string") return schema.description;
  return Array.isArray(schema.anyOf) ? schema.anyOf.map(descriptionIn).find(Boolean) : undefined;
}

/** What the feature's JSON Schema says of a column. */
export function columnDescription(
  { featureSchema: { properties } }: FeatureDefinition,
  name: string,
): string | undefined {
  return isPlainObject(properties) ? descriptionIn(properties[name]) : undefined;
}
