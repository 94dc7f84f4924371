import { INTEGER } from "../model/data-type.js";
import { HELPER_PREFIX } from "../model/system-columns.js";
import { compare, type Expr, integer } from "./expr.js";
import { column, extend, filter, type Plan, without } from "./plan.js";

const RANK = `${HELPER_PREFIX}rank`;

/** Of the rows that agree in `keys`, keeps the one that is greatest in `order`. */
export function lastPerKey(rows: Plan, keys: readonly string[], order: readonly string[]): Plan {
  const rank: Expr = {
    kind: "window",
    name: "row_number",
    args: [],
    partition: keys.map((name) => column(rows, name)),
    order: order.map((name) => ({ by: column(rows, name), descending: true })),
    type: INTEGER,
  };
  const ranked = extend(rows, [[RANK, rank]]);
  return without(filter(ranked, compare("=", column(ranked, RANK), integer(1))), [RANK]);
}
