import { embeddedExecutor } from "../../src/engine/executor.js";
import { Frame } from "../../src/frame/frame.js";
import { namesOf } from "../../src/model/data-type.js";
import type { FeatureGraph } from "../../src/model/graph.js";
import { plansOf } from "../../src/pipeline/outstanding.js";
import type { State } from "../../src/plan/compare.js";
import { text } from "../../src/plan/expr.js";
import { bindFilters } from "../../src/plan/filter.js";
import { grainOf } from "../../src/plan/grain.js";
import { extend, filter, hasColumn, select, union } from "../../src/plan/plan.js";
import type { Increment } from "../../src/store/increment.js";

const STATE = "metaxy_state";

/** The chosen parts of an increment as one frame, which can be read for as long as the increment is open. */
export function incrementRows(
  increment: Increment,
  states: readonly State[],
  graph: FeatureGraph,
  feature: string,
): Frame {
  const { spec } = graph.get(feature);
  const keys = [...new Set([...grainOf(graph, spec).compared, ...spec.idColumns])];
  return new Frame(async (filters, { signal }) => {
    const plans = await plansOf(increment);
    // A stored column may share its name with an upstream's and mean something else.
    const orphaned = states.length > 1 ? select(plans.orphaned, keys) : plans.orphaned;
    const parts = { ...plans, orphaned };
    const all = union(states.map((state) => extend(parts[state], [[STATE, text(state)]])));
    const names = namesOf(all.columns);
    const plan = select(all, [
      STATE,
      ...keys.filter((key) => hasColumn(all, key)),
      ...names.filter((name) => !name.startsWith("metaxy_")),
      ...names,
    ]);
    return {
      plan: filter(plan, bindFilters(filters, plan.columns, "The increment")),
      executor: embeddedExecutor(signal),
      release: () => {},
    };
  });
}
