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
import type { Slicer, Span } from "./slicing.js";

export interface EarlyStop {
  /** How many rows are enough. */
  readonly count: number;
  readonly slicer: Slicer;
  /** Gives `count` rows if the span is enough. */
  probe(span: Span): Plan;
  /** The whole plan, over only that span. */
  narrowed(span: Span): Plan;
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

export function earlyStopOf(whole: Plan, slicerOf: (plan: Plan) => Slicer | undefined): EarlyStop | undefined {
  /** Slices the node's input, or what lies below the row-by-row nodes under it. */
  function slicedBelow(plan: Plan): Slicer | undefined {
    const [input] = inputsOf(plan);
    const slicer = input && (slicerOf(input) ?? (limitOf(input) === NO_LIMIT ? slicedBelow(input) : undefined));
    return slicer && { ...slicer, slice: (span) => withInputs(plan, [slicer.slice(span)]) };
  }

  /** Takes the innermost limit. `wanted` is the least of those above it that see its very rows. */
  function find(plan: Plan, wanted: number): EarlyStop | undefined {
    const [input, ...others] = inputsOf(plan);
    if (!input || others.length > 0) return undefined;
    const own = limitOf(plan);
    const count = Math.min(wanted, own ?? NO_LIMIT);
    const dropsNoOthers = own !== undefined && (plan.kind === "limit" || plan.kind === "project");
    const inner = find(input, dropsNoOthers ? count : NO_LIMIT);
    if (inner) return { ...inner, narrowed: (span) => withInputs(plan, [inner.narrowed(span)]) };
    const slicer = own === undefined || own === NO_LIMIT ? undefined : slicedBelow(plan);
    return slicer && { count, slicer, probe: (span) => limit(slicer.slice(span), count), narrowed: slicer.slice };
  }

  return find(whole, NO_LIMIT);
}
