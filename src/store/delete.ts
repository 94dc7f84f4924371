import { z } from "zod";
import { type CallOptions, callOptionsIn, callShape } from "../frame/call-options.js";
import { check, options } from "../model/arguments.js";
import { hasCode, MetaxyError } from "../model/errors.js";
import type { UntypedRow } from "../model/feature-types.js";
import { type FeatureRef, keyOf, SYSTEM_TABLE_PREFIX, tableName } from "../model/keys.js";
import { COMMIT, DELETED_AT, POSITION } from "../model/system-columns.js";
import { show } from "../model/text.js";
import type { Parsed } from "../plan/bind.js";
import { and, notNull } from "../plan/expr.js";
import { type Filters, parseFilters } from "../plan/filter.js";
import { column, match, select, union } from "../plan/plan.js";
import type { Change, Erasure } from "./backend.js";
import type { StoreContext } from "./context.js";
import { FeatureTable, type Selection } from "./feature-table.js";
import { Operation } from "./operation.js";
import { sideShapes, sideTableNames } from "./side-tables.js";
import { asTombstones, untouched } from "./tombstones.js";
import { nowMicros } from "./write.js";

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
}

/** What a delete did. */
export interface DeleteResult {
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
});

/** The part of a delete that concerns one table. */
interface Removal {
  readonly change: Change;
  readonly rows: number;
  /** Rows that make the removal outdated if another writer adds them. */
  readonly conflicting: Selection;
}

async function softRemoval(
  operation: Operation,
  table: FeatureTable,
  filters: readonly Parsed[],
  anyRow: boolean,
): Promise<Removal> {
  const { name, keys } = table.shape;
  const condition = table.bind(filters);
  const matching = table.storedVersions.map((version) => {
    const at = table.at(version);
    return anyRow ? match("semi", at.rows(), at.rows({ condition, history: true }), keys) : at.rows({ condition });
  });
  const doomed = await operation.materialize(union(matching));
  const appends = doomed.rows > 0 ? [{ table: name, keys, rows: asTombstones(doomed.positioned, nowMicros()) }] : [];
  return { change: { appends }, rows: doomed.rows, conflicting: { among: { keys: doomed.plan, names: keys } } };
}

async function hardRemoval(operation: Operation, table: FeatureTable, filters: readonly Parsed[]): Promise<Removal> {
  const condition = table.bind(filters);
  const { name, keys } = table.shape;
  const erasures: Erasure[] = [];
  let rows = 0;
  for (const version of table.storedVersions) {
    const matching = table.at(version).scan({ condition, history: true, includeDeleted: true });
    const doomed = await operation.materialize(select(matching, [...keys, COMMIT, POSITION]));
    if (doomed.rows > 0) erasures.push({ table: name, version, keys, rows: doomed.plan, condition });
    rows += doomed.rows;
  }
  // A tombstone written meanwhile may be a copy of a row that is being removed.
  return {
    change: { erasures },
    rows,
    conflicting: { condition: and([condition, notNull(column(table, DELETED_AT))]) },
  };
}

/** Whether the filters can be said of a side table, which has only some of the feature's columns. */
function concerns(filters: readonly Parsed[], side: FeatureTable): boolean {
  try {
    side.bind(filters);
    return side.hasRows;
  } catch (error) {
    if (hasCode(error, "UNKNOWN_COLUMN", "INVALID_FILTER")) return false;
    throw error;
  }
}

export async function deleteRows(store: StoreContext, feature: FeatureRef, given: unknown): Promise<DeleteResult> {
  store.requireWritable();
  const settings = check(deleteForm, given ?? {}, "options of delete");
  const filters = parseFilters(settings.filters);
  const graph = store.graph();
  const definition = graph.get(feature);
  const { spec } = definition;
  const version = settings.withFeatureHistory ? undefined : graph.featureVersion(feature);
  const request = {
    ...callOptionsIn(settings),
    operation: settings.soft ? "soft_delete" : "hard_delete",
    subject: spec.key,
    tables: [spec.tableName],
  };

  return Operation.retry(store, request, async (operation) => {
    const { snapshot } = operation;
    const { store: holder, table } = await operation.locate(definition, version);
    if (!table.info) throw operation.notFound(spec.key);
    if (holder !== store && table.hasRows) {
      const problem = `Cannot delete from ${show(spec.key)}: its rows are in a fallback, ${holder.display}.`;
      throw new MetaxyError("ROWS_IN_FALLBACK", `${problem} Open that store and delete them there.`);
    }
    table.bind(filters);
    const { done, failed, retired } = sideShapes(graph, spec);
    const sides = [done, failed, ...(settings.soft ? [] : [retired])]
      .map((shape) => new FeatureTable(snapshot, shape, version))
      .filter((side) => concerns(filters, side));
    const removals = new Map<FeatureTable, Removal>();
    for (const from of [...(table.hasRows ? [table] : []), ...sides]) {
      const removal = settings.soft
        ? softRemoval(operation, from, filters, settings.withSampleHistory)
        : hardRemoval(operation, from, filters);
      removals.set(from, await removal);
    }
    const all = [...removals.values()];
    const committed = await snapshot.apply({
      appends: all.flatMap(({ change }) => change.appends ?? []),
      erasures: all.flatMap(({ change }) => change.erasures ?? []),
      async stillHolds(now) {
        for (const [from, { conflicting }] of removals) if (!(await untouched(from, now, [conflicting]))) return false;
        return true;
      },
    });
    return committed && { commit: committed.commit, rows: removals.get(table)?.rows ?? 0 };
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
