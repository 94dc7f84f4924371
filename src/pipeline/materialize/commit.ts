/** Commits results together with all that follows from them: retired children, done markers and failure records. */

import { loadRows } from "../../frame/load-rows.js";
import { type Column, namesOf } from "../../model/data-type.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { POSITION } from "../../model/system-columns.js";
import { type Stamp, withStamp, withVersions } from "../../plan/given-rows.js";
import { empty, isEmpty, type Plan, select, union } from "../../plan/plan.js";
import type { Append } from "../../store/backend.js";
import { commitRows } from "../../store/commit-rows.js";
import type { FeatureTable } from "../../store/feature-table.js";
import type { Operation } from "../../store/operation.js";
import { replacingChildren } from "../../store/replace-children.js";
import { asTombstones, behind } from "../../store/tombstones.js";
import { prepare, stampOf, writeRules } from "../../store/write.js";
import { fieldVersionRecord } from "./field-versions.js";
import type { Job } from "./job.js";

export interface Delivery {
  readonly rows: UntypedRow[];
  /** If the job replaces rows: the key and the provenance of each input that was computed. */
  readonly parents: UntypedRow[];
  /** Rows of the failures table. */
  readonly failures: UntypedRow[];
}

const appendTo = ({ shape }: FeatureTable, rows: Plan): Append[] =>
  isEmpty(rows) ? [] : [{ table: shape.name, keys: shape.keys, rows }];

/** Records the new failures, and withdraws the records of the inputs that have now been computed. */
async function failureChanges(
  job: Job,
  operation: Operation,
  failures: readonly UntypedRow[],
  computed: Plan,
  stamp: Stamp,
): Promise<Append[]> {
  const table = job.sideTable(operation, "failed");
  const changes: Plan[] = [];
  if (failures.length > 0) {
    const { positioned } = await job.load(operation, failures);
    const typed = union([positioned, empty(table.shape.columns.filter(({ name }) => name in (failures[0] ?? {})))]);
    changes.push(withStamp(withVersions(typed, job.spec, job.store.context.backend.hash, false), stamp));
  }
  if (table.hasRows && !isEmpty(computed)) {
    const mended = await operation.materialize(table.rows({ among: { keys: computed, names: job.keys } }));
    if (mended.rows > 0) changes.push(behind(asTombstones(mended.positioned, stamp.micros), failures.length));
  }
  return appendTo(table, union(changes));
}

/** Noted for `onOrphaned`, which sees them only when the run ends: a later batch may write one of their IDs again. */
function retiredNotes(job: Job, operation: Operation, retired: Plan | undefined): Append[] {
  if (!retired || !job.settings.onOrphaned) return [];
  const table = job.sideTable(operation, "retired");
  return isEmpty(retired) ? [] : appendTo(table, select(retired, [...namesOf(table.shape.columns), POSITION]));
}

/**
 * Resolves to the number of children retired. With nothing to deliver, it still creates the feature if need be, since
 * the features downstream cannot be resolved before it exists. `accepted` are the types that the rows were checked with.
 */
export function commit(job: Job, delivery: Delivery, accepted: readonly Column[]): Promise<number> {
  const { graph, definition, spec } = job;
  return job.change(async (operation) => {
    const { snapshot } = operation;
    const stamp = stampOf(operation, graph, spec, { materializationId: job.context.materializationId });
    const rules = writeRules(graph, definition, snapshot);
    const known = [...accepted, ...(rules.known ?? [])];
    const loaded = operation.hold(await loadRows(delivery.rows, { ...rules, known }, {}));
    const batch = { definition, rows: loaded.positioned, count: loaded.rows };
    const rows = await prepare(operation, batch, stamp);
    const parents = await job.load(operation, delivery.parents);
    const replacing = await replacingChildren(operation, graph, { ...batch, rows }, parents, stamp);
    const needless = loaded.rows === 0 && snapshot.table(spec.tableName) !== undefined;
    const appends = [
      ...(replacing?.appends ?? (needless ? [] : [{ table: spec.tableName, keys: spec.idColumns, rows }])),
      ...retiredNotes(job, operation, replacing?.retired.positioned),
      ...(await failureChanges(job, operation, delivery.failures, (job.replaces ? parents : loaded).plan, stamp)),
      ...(await fieldVersionRecord(job, operation, stamp)),
    ];
    if (appends.length === 0) return 0;
    const committed = await commitRows(operation, { appends, ...(replacing && { stillHolds: replacing.stillHolds }) });
    return committed && (replacing?.retired.rows ?? 0);
  });
}
