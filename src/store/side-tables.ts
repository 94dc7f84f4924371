/** The internal tables that belong to a feature. They are kept by feature version, and commit together with its rows. */

import { type Column, INTEGER, TEXT } from "../model/data-type.js";
import { hasCode } from "../model/errors.js";
import type { FeatureGraph } from "../model/graph.js";
import { SYSTEM_TABLE_PREFIX } from "../model/keys.js";
import type { FeatureSpec } from "../model/spec.js";
import { systemColumns } from "../model/system-columns.js";
import type { Parsed } from "../plan/bind.js";
import type { Expr } from "../plan/expr.js";
import { grainOf } from "../plan/grain.js";
import { type FeatureTable, shapeOf, type TableShape } from "./feature-table.js";

export const ERROR = "metaxy_error";
export const ERROR_NAME = "metaxy_error_name";
export const ERROR_STACK = "metaxy_error_stack";
export const ATTEMPTS = "metaxy_attempts";

export const FAILURE_COLUMNS: readonly Column[] = [
  { name: ERROR, type: TEXT },
  { name: ERROR_NAME, type: TEXT },
  { name: ERROR_STACK, type: TEXT },
  { name: ATTEMPTS, type: INTEGER },
];

const doneTableName = (table: string): string => `${SYSTEM_TABLE_PREFIX}done__${table}`;
const failedTableName = (table: string): string => `${SYSTEM_TABLE_PREFIX}failed__${table}`;
const retiredTableName = (table: string): string => `${SYSTEM_TABLE_PREFIX}retired__${table}`;

/** The table of the parents that were expanded into no children. */
export function doneShape(spec: FeatureSpec, parentColumns: readonly string[]): TableShape {
  return shapeOf(doneTableName(spec.tableName), spec, parentColumns, []);
}

export interface SideShapes {
  /** The parents that were expanded into no children, by the compared columns. */
  readonly done: TableShape;
  /** The inputs that could not be computed, by the compared columns, each with the provenance that was tried. */
  readonly failed: TableShape;
  /** The retired children that `onOrphaned` has yet to see, by their IDs. It has the compared columns too. */
  readonly retired: TableShape;
}

export function sideShapes(graph: FeatureGraph, spec: FeatureSpec): SideShapes {
  const { compared } = grainOf(graph, spec);
  const done = doneShape(spec, compared);
  const children = doneShape(spec, [...new Set([...spec.idColumns, ...compared])]);
  return {
    done,
    failed: { ...done, name: failedTableName(spec.tableName), columns: [...done.columns, ...FAILURE_COLUMNS] },
    retired: { ...children, name: retiredTableName(spec.tableName), keys: spec.idColumns },
  };
}

/** The filters on a feature as a condition on one of its side tables, which has few of its columns, if they can be one. */
export function sideCondition(side: FeatureTable, filters: readonly Parsed[]): Expr | undefined {
  try {
    return side.bind(filters);
  } catch (error) {
    if (hasCode(error, "UNKNOWN_COLUMN", "INVALID_FILTER")) return undefined;
    throw error;
  }
}

/** For a feature that may have left the graph. */
export function sideTableNames(table: string): string[] {
  return [doneTableName(table), failedTableName(table), retiredTableName(table)];
}

/** The one table that all features share: the field versions of each feature version that `materialize` has written. */
export const FIELD_VERSIONS: TableShape = {
  name: `${SYSTEM_TABLE_PREFIX}field_versions`,
  owner: "The table of field versions",
  keys: ["feature_key", "field_key"],
  columns: [
    ...["feature_key", "field_key", "field_version"].map((name) => ({ name, type: TEXT })),
    ...systemColumns(["default"]),
  ],
};
