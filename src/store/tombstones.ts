/** Soft deletion: a copy of a row, marked as deleted, becomes its sample's latest. */
import { INTEGER, TIMESTAMP } from "../model/data-type.js";
import { DELETED_AT, POSITION } from "../model/system-columns.js";
import { call, integer, literal } from "../plan/expr.js";
import { column, extend, type Plan } from "../plan/plan.js";

export function asTombstones(rows: Plan, micros: bigint): Plan {
  return extend(rows, [[DELETED_AT, literal(micros, TIMESTAMP)]]);
}

/** Moves rows behind the first `count` of their write. */
export function behind(rows: Plan, count: number): Plan {
  return extend(rows, [[POSITION, call("+", INTEGER, column(rows, POSITION), integer(count))]]);
}
