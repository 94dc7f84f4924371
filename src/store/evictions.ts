/**
 * An eviction records that an ID is being, or was, handed to `onOrphaned`, and so may be missing from an outside system.
 *
 * A live row that is not newer than its ID's last eviction is stale for a run, so that `compute` puts it back. That mends
 * every way in which a removal can lose a race: to a kill, to a callback that throws, or to a run that overlaps it.
 * A child is also evicted when its parent has lost another child, so that the parent is expanded again.
 * Evictions hold across feature versions, as the outside system does.
 */
import { COMMIT, HELPER_PREFIX } from "../model/system-columns.js";
import { joinOn } from "../plan/expected.js";
import { compare } from "../plan/expr.js";
import { column, empty, filter, type Plan, rename, select } from "../plan/plan.js";
import type { Among } from "./backend.js";
import type { FeatureTable } from "./feature-table.js";
import { idsMeeting } from "./incremental-ids.js";
import type { Operation } from "./operation.js";

const EVICTED_AT = `${HELPER_PREFIX}evicted_at`;

/** The live rows of `table` that were evicted. `evictions` is at all feature versions. */
export async function evictedRows(
  operation: Operation,
  table: FeatureTable,
  evictions: FeatureTable,
  useCache: boolean,
): Promise<Plan> {
  if (!table.hasRows || !evictions.hasRows) return empty(table.columns);
  const { keys: ids } = table.shape;
  const rows = (among?: Among): Plan => {
    const last = rename(select(evictions.typedLike(table).scan({ among }), [...ids, COMMIT]), (name) =>
      name === COMMIT ? EVICTED_AT : name,
    );
    const live = select(table.scan({ among: among ?? { keys: last, names: ids } }), [...ids, COMMIT]);
    const both = joinOn("inner", live, last, ids);
    return filter(both, compare(">=", column(both, EVICTED_AT), column(both, COMMIT)));
  };
  const { plan } = await idsMeeting(operation, { name: "evicted", table, triggers: [evictions], rows }, useCache);
  return table.rows({ among: { keys: plan, names: ids } });
}
