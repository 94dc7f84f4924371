/** Copies one table from a snapshot of another store, a range of IDs to a commit. */

import { embeddedExecutor } from "../../engine/executor.js";
import type { Relation } from "../../engine/relation.js";
import { type Column, isBulky } from "../../model/data-type.js";
import { FEATURE_VERSION } from "../../model/system-columns.js";
import { and, compare, type Expr, isLiteral, or, TRUE, text } from "../../plan/expr.js";
import { column, empty, filter, type Plan, requireColumn, select, union } from "../../plan/plan.js";
import { fitRows } from "../../plan/schema-change.js";
import type { SnapshotRequest } from "../backend.js";
import { commitRows } from "../commit-rows.js";
import type { StoreContext } from "../context.js";
import { refuseFaults } from "../faults.js";
import { EVERY_ROW, FeatureTable, keysByVersion, type TableShape } from "../feature-table.js";
import { Operation } from "../operation.js";
import { untouched } from "../untouched.js";
import { keyRanges } from "./key-ranges.js";
import {
  type ByTime,
  displacedRows,
  identifyingColumns,
  inOrder,
  latestOf,
  missingRows,
  timed,
} from "./missing-rows.js";

export interface TableCopy {
  readonly destination: StoreContext;
  readonly byTime: ByTime;
  readonly request: SnapshotRequest;
  /** At every feature version. */
  readonly source: FeatureTable;
  /** The table as the graph defines it, which may be with other ID columns than the source's. */
  readonly current: { readonly shape: TableShape; readonly version: string };
  /** The feature versions that have the source's ID columns, and those of them that are to be copied. */
  readonly versions: readonly string[];
  readonly wanted: readonly string[];
  readonly condition: Expr;
  readonly withSampleHistory: boolean;
  /** The ID columns that ranges are cut on. Rows that agree in them arrive together. */
  readonly together: readonly string[];
  readonly declared: readonly Column[];
  readonly action: string;
}

const RANGE_ROWS = 100_000;
/** For tables with embeddings or bytes. */
const BULKY_RANGE_ROWS = 10_000;

function atVersions(table: FeatureTable, versions: readonly string[]): Expr {
  if (table.storedVersions.every((version) => versions.includes(version))) return TRUE;
  return or(versions.map((version) => compare("=", column(table, FEATURE_VERSION), text(version))));
}

/** The timed rows of a range that are to be in the destination. */
async function chosenRows(copy: TableCopy, range: Expr): Promise<Relation> {
  const { source, versions, wanted, condition, withSampleHistory, request } = copy;
  const { keys } = source.shape;
  const chosen = and([atVersions(source, wanted), condition]);
  const among = isLiteral(chosen, true)
    ? undefined
    : { keys: select(source.rows({ ...EVERY_ROW, condition: and([range, chosen]) }), keys), names: keys };
  // A row's times depend on its sample's whole history, also where that is not copied.
  const history = await source.snapshot.materialize(
    source.scan({ ...EVERY_ROW, condition: and([range, atVersions(source, versions)]), among }),
  );
  try {
    const all = timed(history.plan, keys);
    return await embeddedExecutor(request.signal).materialize(filter(withSampleHistory ? all : latestOf(all), chosen));
  } finally {
    history.release();
  }
}

/** Resolves to the number of rows that were missing, or to undefined if another writer got in first. */
async function append(operation: Operation, copy: TableCopy, chosen: Plan, range: Expr): Promise<number | undefined> {
  const { store, snapshot } = operation;
  const { shape } = copy.source;
  const { keys } = shape;
  const engine = embeddedExecutor(copy.request.signal);
  const table = new FeatureTable(snapshot, shape, undefined);
  const fitted = async (rows: Plan): Promise<Plan> => {
    if (!table.info) return rows;
    const { declared, action } = copy;
    const fit = fitRows(rows, {
      stored: table.info.columns,
      declared,
      ids: keys,
      policy: store.settings.onSchemaChange,
      action,
    });
    if (fit.faults.length > 0) await refuseFaults(engine, rows, fit.faults, action);
    return fit.rows;
  };
  // Refuses columns of another type before anything is compared with them.
  await fitted(empty(chosen.columns));

  const there = table.hasRows ? table.scan({ ...EVERY_ROW, condition: range }) : empty(chosen.columns);
  const known = await operation.materialize(select(there, identifyingColumns(keys)));
  const missing = await operation.compute(missingRows(chosen, timed(known.plan, keys), keys, copy.byTime));
  if (missing.rows === 0) return 0;

  const others = new FeatureTable(snapshot, { ...copy.current.shape, columns: table.columns }, undefined)
    .partitions(copy.current.version)
    .filter(({ version }) => !copy.wanted.includes(version));
  let displaced = empty([]);
  if (known.rows > 0 && !copy.byTime.destination) {
    const selection = { includeDeleted: true, condition: range, among: { keys: missing.plan, names: keys } };
    const partitions = [...copy.wanted.map((version) => table.at(version)), ...others];
    const current = await operation.materialize(union(partitions.map((it) => it.scan(selection))));
    displaced = (await operation.compute(displacedRows(current.plan, chosen, missing.plan, keys))).plan;
  }
  const rows = await operation.compute(await fitted(inOrder(missing.plan, displaced)));
  const committed = await commitRows(operation, {
    appends: [{ table: shape.name, keys, keysByVersion: keysByVersion(others), rows: rows.plan, keepTimes: true }],
    stillHolds: (now) => untouched(table, now, [{ condition: range }]),
  });
  return committed && missing.rows;
}

/** Resolves to the number of rows that the destination lacked. */
export async function copyTable(copy: TableCopy): Promise<number> {
  const { destination, request, source, versions, wanted, condition, together } = copy;
  const size = source.columns.some(({ type }) => isBulky(type)) ? BULKY_RANGE_ROWS : RANGE_ROWS;
  const stored = versions.reduce((sum, version) => sum + (source.info?.versions.get(version)?.rows ?? 0), 0);
  const rowsWhere = (range: Expr): Plan =>
    source.rows({ ...EVERY_ROW, condition: and([range, atVersions(source, wanted), condition]) });
  const cut = together.map((name) => requireColumn(source.columns, name));
  let copied = 0;
  for await (const range of stored > size ? keyRanges(source.snapshot, rowsWhere, cut, size) : [TRUE]) {
    const chosen = await chosenRows(copy, range);
    try {
      if (chosen.rows > 0)
        copied += await Operation.retry(destination, request, (it) => append(it, copy, chosen.plan, range));
    } finally {
      chosen.release();
    }
  }
  return copied;
}
