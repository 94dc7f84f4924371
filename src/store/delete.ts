import { z } from "zod";
import { type CallOptions, callOptionsIn, callShape } from "../frame/call-options.js";
import { check, options } from "../model/arguments.js";
import { MetaxyError } from "../model/errors.js";
import type { UntypedRow } from "../model/feature-types.js";
import { type FeatureRef, keyOf, SYSTEM_TABLE_PREFIX, tableName } from "../model/keys.js";
import { COMMIT, DELETED_AT, POSITION } from "../model/system-columns.js";
import { show } from "../model/text.js";
import { nowMicros } from "../model/timestamp.js";
import { and, columnsIn, type Expr, notNull } from "../plan/expr.js";
import { type Filters, parseFilters } from "../plan/filter.js";
import { column, match, type Plan, select, union } from "../plan/plan.js";
import type { Append, Change, Erasure } from "./backend.js";
import type { StoreContext } from "./context.js";
import { converted } from "./conversion.js";
import {
  EVERY_ROW,
  FeatureTable,
  featureShape,
  groupByTypes,
  keysByVersion,
  type Partition,
  type Selection,
} from "./feature-table.js";
import { Operation } from "./operation.js";
import { sideCondition, sideShapes, sideTableNames } from "./side-tables.js";
import { asTombstones, behind } from "./tombstones.js";
import { refuseUnconvertible } from "./unconvertible.js";
import { untouched } from "./untouched.js";

/** What `delete` takes. */
export interface DeleteOptions<Row = UntypedRow> extends CallOptions {
  /** `[]` means every row. */
  readonly filters: Filters<Row>;
  /** True by default: the samples are marked as deleted. Otherwise every stored row that matches is removed for good. */
  readonly soft?: boolean | undefined;
  /** Delete at every feature version, not only the current one. */
  readonly withFeatureHistory?: boolean | undefined;
  /** Soft-delete a sample if any of its rows matches, not only if its latest does. */
  readonly withSampleHistory?: boolean | undefined;
  /** Only count what would be deleted. */
  readonly dryRun?: boolean | undefined;
}

/** What a delete did, or would do. */
export interface DeleteResult {
  /** After a dry run, the commit that was read. */
  readonly commit: number;
  /** The samples marked as deleted, or the stored rows removed. */
  readonly rows: number;
}

const deleteForm = options({
  ...callShape,
  filters: z.custom((filters) => filters !== undefined, "Say which rows to delete. To delete every row, pass []."),
  soft: z.boolean().default(true),
  withFeatureHistory: z.boolean().default(false),
  withSampleHistory: z.boolean().default(false),
  dryRun: z.boolean().default(false),
});

/** The part of a delete that concerns one table. */
interface Removal extends Pick<Change, "appends" | "erasures"> {
  readonly rows: number;
  /** Rows that make the removal outdated if another writer adds them. */
  readonly conflicting: readonly Selection[];
}

async function softRemoval(
  operation: Operation,
  table: FeatureTable,
  partitions: readonly Partition[],
  condition: Expr,
  anyRow: boolean,
): Promise<Removal> {
  const { name, keys } = table.shape;
  const matching = (it: Partition): Plan => {
    const rows = it.rows({ condition: it.adapt(condition, table), history: anyRow });
    return anyRow ? match("semi", it.rows(), rows, it.shape.keys) : rows;
  };
  const appends: Append[] = [];
  const conflicting: Selection[] = [];
  let count = 0;
  for (const group of groupByTypes(partitions)) {
    const deleted = await operation.materialize(union(group.map(matching)));
    if (deleted.rows === 0) continue;
    const rows = behind(asTombstones(deleted.positioned, nowMicros()), count);
    appends.push({ table: name, keys, keysByVersion: keysByVersion(group), rows });
    for (const names of new Set(group.map(({ shape }) => shape.keys)))
      conflicting.push({ among: { keys: converted(deleted.plan, table.columns), names } });
    count += deleted.rows;
  }
  return { appends, rows: count, conflicting };
}

async function hardRemoval(
  operation: Operation,
  table: FeatureTable,
  partitions: readonly Partition[],
  condition: Expr,
): Promise<Removal> {
  const erasures: Erasure[] = [];
  let rows = 0;
  for (const partition of partitions) {
    const { name, keys } = partition.shape;
    const matching = partition.scan({ ...EVERY_ROW, condition: partition.adapt(condition, table) });
    const doomed = await operation.materialize(select(matching, [...keys, COMMIT, POSITION]));
    if (doomed.rows > 0) erasures.push({ table: name, version: partition.version, keys, rows: doomed.plan, condition });
    rows += doomed.rows;
  }
  // A tombstone written meanwhile may be a copy of a row that is being removed.
  return { erasures, rows, conflicting: [{ condition: and([condition, notNull(column(table, DELETED_AT))]) }] };
}

export async function deleteRows(store: StoreContext, feature: FeatureRef, given: unknown): Promise<DeleteResult> {
  const settings = check(deleteForm, given ?? {}, "options of delete");
  if (!settings.dryRun) store.requireWritable();
  const filters = parseFilters(settings.filters);
  const graph = store.graph();
  await store.syncFor([feature], callOptionsIn(settings));
  const definition = graph.get(feature);
  const { spec } = definition;
  const current = graph.featureVersion(feature);
  const version = settings.withFeatureHistory ? undefined : current;
  const request = {
    ...callOptionsIn(settings),
    operation: settings.soft ? "soft_delete" : "hard_delete",
    subject: spec.key,
    tables: [spec.tableName],
  };

  return Operation.retry(store, request, async (operation) => {
    const { snapshot } = operation;
    const { store: holder, table: found } = await operation.locate(definition, version);
    const table = new FeatureTable(found.snapshot, featureShape(definition, current), version);
    if (!table.info) throw operation.notFound(spec.key);
    if (holder !== store && table.hasRows) {
      const problem = `Cannot delete from ${show(spec.key)}: its rows are in a fallback, ${holder.display}.`;
      throw new MetaxyError("ROWS_IN_FALLBACK", `${problem} Open that store and delete them there.`);
    }
    const own = table.bind(filters);
    const shapes = sideShapes(graph, spec);
    // A soft delete ends only the records that stand in for a row. The others are about what has happened.
    const sides = (settings.soft ? [shapes.done, shapes.failed] : Object.values(shapes)).map(
      (shape) => new FeatureTable(snapshot, { ...shape, current }, version),
    );
    const removals = new Map<FeatureTable, Removal>();
    for (const from of [table, ...sides].filter(({ hasRows }) => hasRows)) {
      const condition = from === table ? own : sideCondition(from, filters);
      if (!condition) continue;
      const partitions = from.partitions(current);
      const matching = (it: Partition): Plan => it.rows({ ...EVERY_ROW, condition: it.adapt(condition, from) });
      await refuseUnconvertible(from, columnsIn(condition), matching, `Cannot delete from ${show(spec.key)}`);
      const removal = settings.soft
        ? softRemoval(operation, from, partitions, condition, settings.withSampleHistory)
        : hardRemoval(operation, from, partitions, condition);
      removals.set(from, await removal);
    }
    const rows = removals.get(table)?.rows ?? 0;
    if (settings.dryRun) return { commit: snapshot.commit, rows };
    const all = [...removals.values()];
    const committed = await snapshot.apply({
      appends: all.flatMap(({ appends = [] }) => appends),
      erasures: all.flatMap(({ erasures = [] }) => erasures),
      async stillHolds(now) {
        for (const [from, { conflicting }] of removals) if (!(await untouched(from, now, conflicting))) return false;
        return true;
      },
    });
    return committed && { commit: committed.commit, rows };
  });
}

export async function dropFeature(store: StoreContext, feature: FeatureRef, call: CallOptions): Promise<void> {
  store.requireWritable();
  const key = keyOf(feature);
  const table = tableName(key);
  if (table.startsWith(SYSTEM_TABLE_PREFIX)) {
    throw new MetaxyError("INVALID_ARGUMENT", `Cannot drop ${show(key)}: it is one of Metaxy's own tables.`);
  }
  await Operation.retry(store, { ...call, operation: "drop", subject: key, tables: [] }, async ({ snapshot }) => {
    // A feature that has left the graph can still be dropped, but a misspelt key is no feature at all.
    if (!snapshot.table(table)) store.graph().get(key);
    return snapshot.apply({ drops: [table, ...sideTableNames(table)] });
  });
}
