/**
 * A child whose ID leaves out its parent's key can move to another parent. The parent that lost it is stale or gone, but it
 * would look complete if it returned to its stored version before being expanded again. So its other children are evicted.
 */
import { PROVENANCE } from "../../model/system-columns.js";
import type { Stamp } from "../../plan/given-rows.js";
import { distinct, hasColumn, isEmpty, match, type Plan, select } from "../../plan/plan.js";
import type { ChangePart } from "../../store/change-parts.js";
import { evictedRows } from "../../store/evictions.js";
import type { Operation } from "../../store/operation.js";
import { ResolveInputs } from "../../store/resolve-inputs.js";
import { untouched } from "../../store/untouched.js";
import { expectedAmong } from "../expected-among.js";
import { evictionsOf } from "./evict.js";
import type { Job } from "./job.js";
import type { Resolved } from "./resolved.js";

/** `rows` are about to be written, as all the children of `parents`. */
export async function evictionsLeftBehind(
  job: Job,
  operation: Operation,
  { question }: Resolved,
  { rows, parents }: { rows: Plan; parents: Plan },
  stamp: Stamp,
): Promise<ChangePart> {
  const none = { appends: [] };
  const { keys } = job;
  const { idColumns: ids } = job.spec;
  if (!job.replaces || isEmpty(rows) || keys.every((name) => ids.includes(name))) return none;
  const table = job.table(operation);
  if (!table.hasRows || !keys.every((name) => hasColumn(table, name))) return none;

  const stored = await operation.materialize(
    select(table.rows({ among: { keys: rows, names: ids } }), [...new Set([...keys, ...ids, PROVENANCE])]),
  );
  if (stored.rows === 0) return none;
  const elsewhere = match("anti", match("anti", stored.plan, rows, [...new Set([...keys, ...ids])]), parents, keys);
  const { plan: losers } = await operation.compute(distinct(elsewhere, [...keys, PROVENANCE]));
  if (isEmpty(losers)) return none;

  // Two parents that are up to date and give the same ID would otherwise take it from each other on every run.
  const unfiltered = { ...question, filters: new Map([...question.filters.keys()].map((key) => [key, []])) };
  const inputs = await ResolveInputs.locate(operation, unfiltered);
  const expected = await expectedAmong(inputs, unfiltered, distinct(losers, keys));
  const { plan: outdated } = await operation.materialize(match("anti", losers, expected, [...keys, PROVENANCE]));
  if (isEmpty(outdated)) return none;

  const evictions = job.sideTable(operation, "evicted", "everyVersion");
  const others = match("anti", table.rows({ among: { keys: outdated, names: keys } }), rows, ids);
  // An eviction that is in force says more than this one would.
  const inForce = await evictedRows(operation, table, evictions, false);
  const { plan: left } = await operation.materialize(match("anti", others, inForce, ids));
  if (isEmpty(left)) return none;
  const { appends } = await evictionsOf(job, operation, left, stamp, "unhanded");
  const among = { keys: left, names: ids };
  return { appends, stillHolds: (now) => untouched(evictions.typedLike(left), now, [{ among }]) };
}
