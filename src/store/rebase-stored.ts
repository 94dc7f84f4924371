/** Rebases all that is stored at one feature version, in one commit. */

import { z } from "zod";
import type { Relation } from "../engine/relation.js";
import { relationFrame } from "../frame/frame.js";
import { loadRows } from "../frame/load-rows.js";
import { check, options } from "../model/arguments.js";
import { MetaxyError } from "../model/errors.js";
import type { FeatureRef } from "../model/keys.js";
import { COMMIT, HELPER_PREFIX, POSITION, PROVENANCE } from "../model/system-columns.js";
import { show, suggest } from "../model/text.js";
import { type Expr, FALSE, TRUE } from "../plan/expr.js";
import { withStamp } from "../plan/given-rows.js";
import { lastPerKey } from "../plan/last-per-key.js";
import { column, empty, extend, filter, match, orNulls, type Plan, select, union } from "../plan/plan.js";
import type { Append, Snapshot } from "./backend.js";
import { appendTo } from "./change-parts.js";
import type { StoreContext } from "./context.js";
import { evictedRows } from "./evictions.js";
import { FeatureTable } from "./feature-table.js";
import { Operation } from "./operation.js";
import { actionOn, provenanceAt, type RebaseOptions, rebaseShape, relabelled, targetOf } from "./rebase.js";
import type { Question } from "./resolve-options.js";
import { doneShape, sideShapes } from "./side-tables.js";
import { untouched } from "./untouched.js";
import { commitBatches, stampOf, writeRules } from "./write.js";

/** What `rebaseStored` takes. */
export interface RebaseStoredOptions extends RebaseOptions {
  readonly fromFeatureVersion: string;
  /** Check and count, but write nothing. */
  readonly dryRun?: boolean | undefined;
}

/** What became of the live rows of the version that was rebased from. */
export interface RebaseResult {
  /** Undefined if nothing was written. */
  readonly commit: number | undefined;
  readonly toFeatureVersion: string;
  readonly rebased: number;
  /** Left out, as their samples have been written or deleted at the target version since, or handed to `onOrphaned`. */
  readonly superseded: number;
  /** Left out, as nothing upstream accounts for them at the target version. */
  readonly orphaned: number;
}

const storedForm = options({
  ...rebaseShape,
  fromFeatureVersion: z.string().min(1),
  dryRun: z.boolean().default(false),
});

const IS_TARGET = `${HELPER_PREFIX}is_target`;

/** A feature's table, and that of its done markers if it is an expansion. */
function withMarkers(table: FeatureTable, { definition, grain }: Question): FeatureTable[] {
  const markers = new FeatureTable(table.snapshot, doneShape(definition.spec, grain.compared), table.version);
  return [table, ...(grain.expands ? [markers] : [])].filter(({ hasRows }) => hasRows);
}

/** The samples, or an expansion's parents, that were last written at the target version. */
function supersededIn(from: readonly FeatureTable[], to: readonly FeatureTable[], unit: readonly string[]): Plan {
  const writes = (tables: readonly FeatureTable[], isTarget: Expr): Plan[] =>
    tables.map((table) =>
      extend(select(table.scan({ includeDeleted: true }), [...unit, COMMIT, POSITION]), [[IS_TARGET, isTarget]]),
    );
  // This store's own rows outrank any in a fallback.
  const rivals = from.filter(({ snapshot }) => snapshot === to[0]?.snapshot);
  const last = lastPerKey(union([...writes(rivals, FALSE), ...writes(to, TRUE)]), unit, [COMMIT, POSITION]);
  return select(filter(last, column(last, IS_TARGET)), unit);
}

/** The records of the rebased groups' members, without which a run would take any members for theirs. */
async function carriedMemberships(
  operation: Operation,
  records: FeatureTable,
  rebased: Plan,
  provenance: Plan,
  target: Question,
): Promise<Append[]> {
  if (!records.hasRows) return [];
  const { graph, definition, grain } = target;
  const { plan } = await operation.materialize(records.rows(), records.snapshot);
  const valid = match("semi", plan, rebased, [...grain.compared, PROVENANCE]);
  const { positioned } = await operation.compute(relabelled(valid, provenance, target));
  return appendTo(records, withStamp(positioned, stampOf(operation, graph, definition.spec, {})));
}

async function attempt(
  operation: Operation,
  target: Question,
  { fromFeatureVersion, dryRun }: RebaseStoredOptions,
): Promise<RebaseResult | undefined> {
  const { graph, definition, grain } = target;
  const toFeatureVersion = graph.featureVersion(definition);

  const { table } = await operation.locate(operation.store.graph().get(definition.key), fromFeatureVersion);
  if (!table.info) throw operation.notFound(definition.key);
  const from = withMarkers(table, target);
  if (from.length === 0) {
    const problem = `it has no rows at the feature version ${show(fromFeatureVersion)}.`;
    const remedy = suggest(fromFeatureVersion, table.info.versions.keys());
    throw new MetaxyError("FEATURE_NOT_FOUND", `${actionOn(definition.key)}: ${problem}${remedy}`);
  }
  const to = withMarkers(operation.table(definition, toFeatureVersion), target);
  const unit = grain.expands ? grain.compared : definition.spec.idColumns;
  const sides = sideShapes(graph, definition.spec);
  // A new row would pass for one that the outside system has.
  const evictions = new FeatureTable(operation.snapshot, sides.evicted, undefined);
  const evicted =
    table.snapshot === operation.snapshot ? await evictedRows(operation, table, evictions, false) : undefined;
  const superseded = await operation.materialize(
    union([
      ...(to.length > 0 ? [supersededIn(from, to, unit)] : []),
      select(orNulls(evicted ?? empty([]), unit), unit),
    ]),
  );
  const pending = (rows: Plan): Plan => (superseded.rows > 0 ? match("anti", rows, superseded.plan, unit) : rows);

  const live = await operation.materialize(table.hasRows ? table.rows() : empty(table.columns), table.snapshot);
  const wanted = await operation.compute(pending(live.plan));
  const provenance = await provenanceAt(operation, target);
  const labelled = await operation.compute(relabelled(wanted.plan, provenance.plan, target));
  const rules = { ...writeRules(graph, definition, operation.snapshot), action: actionOn(definition.key) };
  const rows = operation.hold(
    await loadRows(
      relationFrame(labelled.plan, () => labelled.retain().release).parsedBy(definition),
      rules,
      operation.options,
    ),
  );

  let parents: Relation | undefined;
  if (grain.expands) {
    const expanded = await operation.materialize(union(from.map((it) => select(it.rows(), unit))), table.snapshot);
    parents = await operation.compute(match("semi", provenance.plan, pending(expanded.plan), unit));
  }
  const counts = {
    toFeatureVersion,
    rebased: rows.rows,
    superseded: live.rows - wanted.rows,
    orphaned: wanted.rows - rows.rows,
  };
  if (dryRun || rows.rows + (parents?.rows ?? 0) === 0) return { commit: undefined, ...counts };
  const among = { keys: rows.plan, names: definition.spec.idColumns };
  const stillHolds = async (now: Snapshot): Promise<boolean> =>
    (await untouched(operation.table(definition, toFeatureVersion), now, [{ among }])) &&
    (table.snapshot !== operation.snapshot || untouched(table, now, [{ among }]));
  const batch = { definition, rows: rows.positioned, count: rows.rows, parents, stillHolds };
  const records = new FeatureTable(table.snapshot, sides.members, fromFeatureVersion);
  const memberships = await carriedMemberships(operation, records, wanted.plan, provenance.plan, target);
  const written = await commitBatches(operation, graph, [batch], {}, memberships);
  return written && { commit: written.commit, ...counts };
}

export async function rebaseStored(store: StoreContext, feature: FeatureRef, given: unknown): Promise<RebaseResult> {
  const settings = check(storedForm, given, "options of rebaseStored");
  if (!settings.dryRun) store.requireWritable();
  const target = await targetOf(store, feature, settings);
  const { key } = target.definition;
  if (settings.fromFeatureVersion === target.graph.featureVersion(key)) {
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      `${actionOn(key)} from ${show(settings.fromFeatureVersion)} to the same version. ` +
        "Name the version that the rows had before the definition changed.",
    );
  }
  return Operation.retry(store, target.request, (operation) => attempt(operation, target, settings));
}
