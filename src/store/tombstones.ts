/** Soft deletion: a copy of a row, marked as deleted, becomes its sample's latest. */
import { countOf } from "../engine/executor.js";
import { INTEGER, TIMESTAMP } from "../model/data-type.js";
import { DELETED_AT, POSITION } from "../model/system-columns.js";
import { call, integer, literal } from "../plan/expr.js";
import { column, extend, limit, type Plan } from "../plan/plan.js";
import type { Snapshot } from "./backend.js";
import type { FeatureTable, Selection } from "./feature-table.js";

export function asTombstones(rows: Plan, micros: bigint): Plan {
  return extend(rows, [[DELETED_AT, literal(micros, TIMESTAMP)]]);
}

/** Moves rows behind the first `count` of their write. */
export function behind(rows: Plan, count: number): Plan {
  return extend(rows, [[POSITION, call("+", INTEGER, column(rows, POSITION), integer(count))]]);
}

/** Whether, since `table` was read, no row was removed from it and none was added that one of the selections takes. */
export async function untouched(
  table: FeatureTable,
  now: Snapshot,
  selections: readonly Selection[],
): Promise<boolean> {
  const since = table.snapshot.commit;
  const current = table.in(now);
  const change = current.changeSince(since);
  if (change !== "appended") return change === "none";
  for (const selection of selections) {
    const added = current.rows({ ...selection, since, history: true, includeDeleted: true });
    if ((await countOf(now, limit(added, 1))) > 0) return false;
  }
  return true;
}
