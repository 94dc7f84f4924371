/** Commits results together with all that follows from them: retired children, done markers and the side tables' records. */

import { loadRows } from "../../frame/load-rows.js";
import type { Column } from "../../model/data-type.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { PROVENANCE } from "../../model/system-columns.js";
import { type Stamp, withStamp, withVersions } from "../../plan/given-rows.js";
import { empty, isEmpty, match, type Plan, union } from "../../plan/plan.js";
import type { Append } from "../../store/backend.js";
import { appendTo, combine } from "../../store/change-parts.js";
import { commitRows } from "../../store/commit-rows.js";
import type { Operation } from "../../store/operation.js";
import { replacingChildren } from "../../store/replace-children.js";
import { asTombstones, behind } from "../../store/tombstones.js";
import { untouched } from "../../store/untouched.js";
import { prepare, writeRules } from "../../store/write.js";
import { evictionsOf, renewedEvictions } from "./evict.js";
import { computedColumns, versionRecord } from "./field-versions.js";
import type { Job } from "./job.js";
import { replacedColumns } from "./listed-columns.js";
import { recordingGroups, withMembershipOf } from "./memberships.js";
import { evictionsLeftBehind } from "./moved-children.js";
import { yieldToNewer } from "./overtaken.js";
import type { Resolved } from "./resolved.js";
import { retiredNotes } from "./retired.js";

export interface Delivery {
  readonly rows: UntypedRow[];
  /** If the job replaces rows: the key and the provenance of each input that was computed. */
  readonly parents: UntypedRow[];
  /** Rows of the failures table. */
  readonly failures: UntypedRow[];
}

/** Records the new failures, and withdraws the records of the inputs that have now been computed. */
async function failureChanges(
  job: Job,
  operation: Operation,
  { memberships }: Resolved,
  failures: readonly UntypedRow[],
  computed: Plan,
  stamp: Stamp,
): Promise<Append[]> {
  const table = job.sideTable(operation, "failed");
  const changes: Plan[] = [];
  if (failures.length > 0) {
    const { positioned } = await job.load(operation, failures);
    const typed = union([positioned, empty(table.shape.columns.filter(({ name }) => name in (failures[0] ?? {})))]);
    const records = memberships ? withMembershipOf(job, typed, memberships) : typed;
    changes.push(withStamp(withVersions(records, job.spec, job.hash, false), stamp));
  }
  if (table.hasRows && !isEmpty(computed)) {
    const mended = await operation.materialize(table.rows({ among: { keys: computed, names: job.keys } }));
    if (mended.rows > 0) changes.push(behind(asTombstones(mended.positioned, stamp.micros), failures.length));
  }
  return appendTo(table, union(changes));
}

/** The listed columns that `compute` has replaced, if these rows add to them. */
async function moreComputedColumns(
  job: Job,
  operation: Operation,
  { listing, outstanding }: Resolved,
  rows: Plan,
): Promise<string[] | undefined> {
  if (!listing || job.storesAsListed || isEmpty(rows)) return undefined;
  const known = await computedColumns(job, operation);
  if (!known) return undefined;
  const found = await replacedColumns(job, union([outstanding.new, outstanding.stale]), rows, known);
  return found.length > 0 ? [...known, ...found] : undefined;
}

/**
 * Resolves to the numbers of rows written and of children retired. With nothing to deliver, it still creates the
 * feature if need be, since the features downstream cannot be resolved before it exists. `accepted` are the types that
 * the rows were checked with.
 */
export function commit(
  job: Job,
  resolved: Resolved,
  delivery: Delivery,
  accepted: readonly Column[],
): Promise<{ rows: number; retired: number }> {
  const { graph, definition, spec } = job;
  const { memberships } = resolved;
  return job.change(async (operation) => {
    const { snapshot } = operation;
    const stamp = job.stamp(operation);
    const rules = writeRules(graph, definition, snapshot);
    const known = [...accepted, ...(rules.known ?? [])];
    const loaded = operation.hold(await loadRows(delivery.rows, { ...rules, known }, {}));
    const batch = { definition, rows: loaded.positioned, count: loaded.rows };
    const prepared = await prepare(operation, batch, stamp);
    const parents = await job.load(operation, delivery.parents);
    const computed = (job.replaces ? parents : loaded).plan;
    const groups =
      memberships && (await recordingGroups(job, operation, memberships, { computed, rows: prepared, stamp }));
    const given = { rows: groups?.rows ?? prepared, count: loaded.rows, parents };
    const yielded = await yieldToNewer(job, operation, resolved, given);
    const { rows, count, parents: current, incomplete, stillHolds } = yielded;
    const replacing = await replacingChildren(operation, graph, { ...batch, rows }, current, stamp);
    const needless = loaded.rows === 0 && snapshot.table(spec.tableName) !== undefined;
    // Where a change is not atomic, the rows must not be seen without the records that say how to read them.
    const change = combine([
      await evictionsLeftBehind(job, operation, resolved, { rows, parents: current.plan }, stamp),
      incomplete ? await evictionsOf(job, operation, incomplete, stamp, "settled") : { appends: [] },
      await renewedEvictions(job, operation, loaded.plan, resolved.commit, stamp),
      await versionRecord(job, operation, stamp, await moreComputedColumns(job, operation, resolved, rows)),
      replacing ?? { appends: needless ? [] : [{ table: spec.tableName, keys: spec.idColumns, rows }] },
      { appends: replacing ? retiredNotes(job, operation, replacing.retired.positioned) : [] },
      { appends: await failureChanges(job, operation, resolved, delivery.failures, computed, stamp) },
      groups ?? { appends: [] },
      { appends: [], stillHolds },
    ]);
    const written = { rows: count, retired: replacing?.retired.rows ?? 0 };
    return change.appends.length === 0 ? written : (await commitRows(operation, change)) && written;
  });
}

/** Withdraws failure records, apart from any that has since been made for other inputs. */
export async function withdrawFailures(job: Job, records: Plan): Promise<void> {
  if (isEmpty(records)) return;
  await job.change(async (operation) => {
    const table = job.sideTable(operation, "failed");
    const among = { keys: (await operation.materialize(records)).plan, names: job.keys };
    const { positioned } = await operation.materialize(
      match("semi", table.rows({ among }), among.keys, [...job.keys, PROVENANCE], true),
    );
    const appends = appendTo(table, asTombstones(positioned, job.stamp(operation).micros));
    return operation.snapshot.apply({ appends, stillHolds: (now) => untouched(table, now, [{ among }]) });
  });
}
