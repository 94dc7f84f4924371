/**
 * Finds where a plan with a limit may be given only a part of its rows. Does no I/O.
 *
 * A limit without an order takes any rows. So once a part of its input yields enough, the plan over that part is a
 * right answer, and the engine cannot read more than the part.
 */
import { inputsOf, limit, type Plan, ranksRows, UNLIMITED, withInputs } from "../../plan/plan.js";
import { guard } from "../../store/query/guard.js";
import type { Node } from "../../store/query/syntax.js";
import { rowByRowLimit, scansOneTable } from "../../store/query/table-access.js";

export interface EarlyStop {
  /** The whole plan, over only a part of its rows. */
  readonly narrowed: Plan;
  /** That part is enough if this gives `count` rows. */
  readonly probe: Plan;
  readonly count: number;
}

const NO_LIMIT = Number.POSITIVE_INFINITY;

/** The most rows that a node passes on, if it decides on each by that row alone, and alike in every run. */
function limitOf(plan: Plan): number | undefined {
  if (plan.kind === "limit") return plan.count === UNLIMITED ? NO_LIMIT : plan.count;
  if (plan.kind === "filter" || (plan.kind === "project" && !ranksRows(plan.values))) return NO_LIMIT;
  if (plan.kind !== "query" || !plan.syntax) return undefined;
  const tree = plan.syntax.tree as Node;
  return scansOneTable(tree) && !guard(tree).volatile ? rowByRowLimit(tree, plan.syntax.values) : undefined;
}

/** Some of the plan's rows: those that come from the first `rows` of each file, where rows stream from a file to the top. */
export function headOf(plan: Plan, rows: number): Plan {
  if (plan.kind === "files") return limit(plan, rows);
  const head = (input: Plan): Plan => headOf(input, rows);
  if (plan.kind === "join")
    return plan.type === "semi" || plan.type === "anti" ? { ...plan, left: head(plan.left) } : plan;
  const streams = plan.kind === "union" || (plan.kind !== "query" && limitOf(plan) === NO_LIMIT);
  return streams ? withInputs(plan, inputsOf(plan).map(head)) : plan;
}

/** The stops to try, in order. `partsOf` gives growing parts of a plan's rows, or none if it cannot take them apart. */
export function earlyStopsOf(whole: Plan, partsOf: (plan: Plan, count: number) => Plan[]): EarlyStop[] {
  /** The node over parts of its input, or of what lies below the row-by-row nodes under it. */
  function overParts(plan: Plan, count: number): Plan[] {
    const [input] = inputsOf(plan);
    if (!input) return [];
    const own = partsOf(input, count);
    const parts = own.length === 0 && limitOf(input) === NO_LIMIT ? overParts(input, count) : own;
    return parts.map((part) => withInputs(plan, [part]));
  }

  /** Takes the innermost limit. `wanted` is the least of those above it that see its very rows. */
  function find(plan: Plan, wanted: number): EarlyStop[] {
    const [input, ...others] = inputsOf(plan);
    if (!input || others.length > 0) return [];
    const own = limitOf(plan);
    const count = Math.min(wanted, own ?? NO_LIMIT);
    const dropsNoOthers = own !== undefined && (plan.kind === "limit" || plan.kind === "project");
    const inner = find(input, dropsNoOthers ? count : NO_LIMIT);
    if (inner.length > 0) return inner.map((stop) => ({ ...stop, narrowed: withInputs(plan, [stop.narrowed]) }));
    const parts = own === undefined || own === NO_LIMIT ? [] : overParts(plan, count);
    return parts.map((narrowed) => ({ narrowed, probe: limit(narrowed, count), count }));
  }

  return find(whole, NO_LIMIT);
}
