/**
 * A leftover is a sample that is live only at another feature version than the current one, as every sample is after a
 * code-version bump until it is computed again. If its input goes first, nothing at the current version says so: an outside
 * system keeps it, and the features downstream wait for it. So it is deleted at the current version, and the other stays whole.
 */
import { findColumn } from "../model/data-type.js";
import { FEATURE_VERSION, isUserColumn } from "../model/system-columns.js";
import { and, compare, notNull, text } from "../plan/expr.js";
import { column, empty, extend, match, type Plan, without } from "../plan/plan.js";
import type { Among } from "./backend.js";
import { type FeatureTable, freeColumns } from "./feature-table.js";
import { idsMeeting } from "./incremental-ids.js";
import type { Operation } from "./operation.js";
import { asTombstones } from "./tombstones.js";

/** The last rows of the leftovers of `table`, with their `COMMIT` and `POSITION`. `among` is on the ID columns. */
export function leftoverRows(table: FeatureTable, among?: Among): Plan {
  const { keys: ids } = table.shape;
  const all = table.atEveryVersion();
  const condition = and([
    compare("<>", column(all, FEATURE_VERSION), text(table.version ?? null)),
    // A row from before an ID column was added is no sample now.
    ...ids.map((name) => notNull(column(all, name))),
  ]);
  return match("anti", all.scan({ condition, among }), table.rows({ among }), ids);
}

/** The operation holds them. */
export async function leftoverIds(operation: Operation, table: FeatureTable): Promise<Plan> {
  const all = table.atEveryVersion();
  const others = all.storedVersions.filter((version) => version !== table.version).map((version) => all.at(version));
  if (others.length === 0) return empty(table.columns);
  const rows = (among?: Among): Plan => leftoverRows(table, among);
  const name = `leftovers of ${others.map(({ version }) => version).sort()}`;
  return (await idsMeeting(operation, { name, table, triggers: others, rows })).plan;
}

/**
 * What deletes leftovers, or any other rows, at the table's feature version. An undeclared column that the version has yet to
 * write is left out, unless it is among `keys`: an old value would fix its type.
 */
export function tombstonesIn(table: FeatureTable, rows: Plan, micros: bigint, keys: readonly string[] = []): Plan {
  const untyped = freeColumns(table.info, table.version).filter(
    (name) => isUserColumn(name) && !keys.includes(name) && !findColumn(table.shape.columns, name),
  );
  return extend(asTombstones(without(rows, untyped), micros), [[FEATURE_VERSION, text(table.version ?? null)]]);
}
