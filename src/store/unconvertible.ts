import { countOf } from "../engine/executor.js";
import { describeType } from "../model/data-type.js";
import { MetaxyError } from "../model/errors.js";
import { show } from "../model/text.js";
import { and, isNull, notNull } from "../plan/expr.js";
import { column, filter, limit, type Plan } from "../plan/plan.js";
import { convert } from "./conversion.js";
import type { FeatureTable, Partition } from "./feature-table.js";

/**
 * Guards a removal across feature versions. An old value that has no counterpart in the current type is read as null,
 * so a filter on it could take the wrong rows, and the rows that derive from it could not be found.
 */
export async function refuseUnconvertible(
  table: FeatureTable,
  names: readonly string[],
  removedFrom: (partition: Partition) => Plan,
  action: string,
): Promise<void> {
  for (const partition of table.partitions()) {
    for (const name of table.convertedAt(partition.version).filter((it) => names.includes(it))) {
      const [value, { type }] = [column(partition, name), column(table, name)];
      const lost = filter(removedFrom(partition), and([notNull(value), isNull(convert(value, type))]));
      if ((await countOf(table.snapshot, limit(lost, 1))) === 0) continue;
      throw new MetaxyError(
        "SCHEMA_MISMATCH",
        `${action}: at the feature version ${partition.version} its column ${show(name)} holds ` +
          `${describeType(value.type)} that cannot be read as ${describeType(type)}. Nothing was removed. Repeat the ` +
          "call with that version's definition, or remove the old versions with vacuum's oldFeatureVersions.",
      );
    }
  }
}
