/**
 * A run is overtaken when a parent changes while it is being expanded, and another run stores the newer children first.
 *
 * The older result is still stored, since `compute` may have put it in an outside system, and that leaves its parent stale.
 * But it retires none of the newer children, and takes none from another parent, which would look complete without it.
 */
import type { Relation } from "../../engine/relation.js";
import { PROVENANCE } from "../../model/system-columns.js";
import { withVersions } from "../../plan/given-rows.js";
import { distinct, hasColumn, isEmpty, match, type Plan, select, union } from "../../plan/plan.js";
import type { ChangePart } from "../../store/change-parts.js";
import { EVERY_ROW } from "../../store/feature-table.js";
import type { Operation } from "../../store/operation.js";
import { ResolveInputs } from "../../store/resolve-inputs.js";
import { untouched } from "../../store/untouched.js";
import { expectedAmong } from "../expected-among.js";
import type { Job } from "./job.js";
import type { Resolved } from "./resolved.js";

export interface Expansion extends Pick<ChangePart, "stillHolds"> {
  /** The children to write, and how many they are. */
  readonly rows: Plan;
  readonly count: number;
  /** The parents whose other children are to be retired. */
  readonly parents: Relation;
  /** Those of `rows` whose parent has yielded a child, and so would be incomplete if it returned to this version. */
  readonly incomplete?: Plan | undefined;
}

export async function yieldToNewer(
  job: Job,
  operation: Operation,
  { question, commit: since }: Resolved,
  given: Expansion,
): Promise<Expansion> {
  const { rows, parents } = given;
  if (parents.rows === 0) return given;
  const { keys, spec } = job;
  const { idColumns: ids } = spec;
  const table = job.table(operation);
  const ofParents = { among: { keys: parents.plan, names: keys } };
  const ofChildren = { among: { keys: rows, names: ids } };
  const isTied = keys.every((name) => hasColumn(table, name));
  const stillHolds: Expansion["stillHolds"] = (now) => untouched(table, now, isTied ? [ofParents, ofChildren] : [{}]);
  if (!table.hasRows || !isTied) return { ...given, stillHolds };

  const names = [...keys, ...ids];
  const owners = select(table.rows({ ...ofChildren, since }), names);
  const written = [table.rows({ ...EVERY_ROW, ...ofParents, since }), owners];
  const { plan: newer } = await operation.materialize(union(written.map((it) => select(it, names))));
  if (isEmpty(newer)) return { ...given, stillHolds };

  const contested = [newer, ...(isEmpty(rows) ? [] : [match("semi", rows, newer, ids)])].map((it) => select(it, keys));
  const mine = withVersions(match("semi", parents.plan, union(contested), keys), spec, job.hash, false);
  const expected = await expectedAmong(await ResolveInputs.locate(operation, question), question, distinct(mine, keys));
  const { plan: outdated } = await operation.materialize(match("anti", mine, expected, [...keys, PROVENANCE]));
  const current = await operation.compute(match("anti", parents.plan, outdated, keys));
  if (isEmpty(rows)) return { ...given, parents: current, stillHolds };

  // Only a child's live row says whose it is: it may have moved, or been deleted, more than once meanwhile.
  const { plan: owned } = await operation.materialize(owners);
  const moved = match("anti", match("semi", match("semi", rows, outdated, keys), owned, ids), owned, names);
  const dropped = await operation.compute(select(moved, names));
  const kept = match("anti", rows, dropped.plan, ids);
  return {
    rows: kept,
    incomplete: dropped.rows > 0 ? match("semi", kept, dropped.plan, keys) : undefined,
    count: given.count - dropped.rows,
    parents: current,
    stillHolds,
  };
}
