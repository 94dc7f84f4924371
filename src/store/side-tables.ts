/** The internal tables that belong to a feature. They are kept by feature version, and commit together with its rows. */

import { BOOLEAN, type Column, INTEGER, TEXT } from "../model/data-type.js";
import { hasCode } from "../model/errors.js";
import type { FeatureGraph } from "../model/graph.js";
import { SYSTEM_TABLE_PREFIX } from "../model/keys.js";
import type { FeatureSpec } from "../model/spec.js";
import { systemColumns } from "../model/system-columns.js";
import type { Parsed } from "../plan/bind.js";
import type { Expr } from "../plan/expr.js";
import { grainOf, runGrain, tracksMembers } from "../plan/grain.js";
import { MEMBER_IDS, MEMBERSHIP } from "../plan/membership.js";
import { type FeatureTable, shapeOf, type TableShape } from "./feature-table.js";

export const ERROR = "metaxy_error";
export const ERROR_NAME = "metaxy_error_name";
export const ERROR_STACK = "metaxy_error_stack";
export const ATTEMPTS = "metaxy_attempts";

/** Of an eviction: whether `onOrphaned` had yet to return. Null if it was not called. */
export const IS_PENDING = "metaxy_is_pending";

export const FAILURE_COLUMNS: readonly Column[] = [
  { name: ERROR, type: TEXT },
  { name: ERROR_NAME, type: TEXT },
  { name: ERROR_STACK, type: TEXT },
  { name: ATTEMPTS, type: INTEGER },
];

const SIDE_TABLES = ["done", "failed", "retired", "evicted", "members"] as const satisfies (keyof SideShapes)[];
const sideTableName = (side: keyof SideShapes, table: string): string => `${SYSTEM_TABLE_PREFIX}${side}__${table}`;

/** The table of the parents that were expanded into no children. */
export function doneShape(spec: FeatureSpec, parentColumns: readonly string[]): TableShape {
  return shapeOf(sideTableName("done", spec.tableName), spec, parentColumns, []);
}

export interface SideShapes {
  /** The parents that were expanded into no children, by the compared columns. */
  readonly done: TableShape;
  /** The inputs that could not be computed, by the compared columns, each with the provenance that was tried. */
  readonly failed: TableShape;
  /** The retired children that `onOrphaned` has yet to see, by their IDs. It has the compared columns too. */
  readonly retired: TableShape;
  /** The IDs that were handed to `onOrphaned`, also with the compared columns. */
  readonly evicted: TableShape;
  /** The membership that each group was computed from, by the compared columns, with the provenance that it gave. */
  readonly members: TableShape;
}

export function sideShapes(graph: FeatureGraph, spec: FeatureSpec): SideShapes {
  const grain = grainOf(graph, spec);
  const { compared } = grain;
  const done = doneShape(spec, compared);
  const children = { ...doneShape(spec, [...new Set([...spec.idColumns, ...compared])]), keys: spec.idColumns };
  const named = (side: keyof SideShapes, shape: TableShape, further: readonly Column[] = []): TableShape => ({
    ...shape,
    name: sideTableName(side, spec.tableName),
    columns: [...shape.columns, ...further],
  });
  const membership = tracksMembers(runGrain(grain)) ? [{ name: MEMBERSHIP, type: TEXT }] : [];
  return {
    done,
    failed: named("failed", done, [...FAILURE_COLUMNS, ...membership]),
    retired: named("retired", children),
    evicted: named("evicted", children, [{ name: IS_PENDING, type: BOOLEAN }]),
    members: named("members", done, membership.length > 0 ? [...membership, { name: MEMBER_IDS, type: TEXT }] : []),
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
  return SIDE_TABLES.map((side) => sideTableName(side, table));
}

/** Of a root, as a JSON list: the columns that `compute` has replaced or added. Null if an earlier release wrote the record. */
export const COMPUTED_COLUMNS = "computed_columns";

/** The one table that all features share: the field versions of each feature version that `materialize` has written. */
export const FIELD_VERSIONS: TableShape = {
  name: `${SYSTEM_TABLE_PREFIX}field_versions`,
  owner: "The table of field versions",
  keys: ["feature_key", "field_key"],
  columns: [
    ...["feature_key", "field_key", "field_version", COMPUTED_COLUMNS].map((name) => ({ name, type: TEXT })),
    ...systemColumns(["default"]),
  ],
};
