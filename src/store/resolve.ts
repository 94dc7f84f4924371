import { countOf, totalsOf } from "../engine/executor.js";
import type { Relation } from "../engine/relation.js";
import type { FeatureRef } from "../model/keys.js";
import { diffOf, isIn, orphanKeys, rowsIn, STATES, type State, withoutOrphans } from "../plan/compare.js";
import { type Expected, joinOn } from "../plan/expected.js";
import { countWhere } from "../plan/expr.js";
import { lastPerKey } from "../plan/last-per-key.js";
import { distinct, empty, isEmpty, type Plan } from "../plan/plan.js";
import { withDataVersions } from "../plan/recipe.js";
import type { StoreContext } from "./context.js";
import { type Increment, type IncrementPart, incrementOf } from "./increment.js";
import { Operation } from "./operation.js";
import { ResolveInputs, type Scope } from "./resolve-inputs.js";
import { ResolveMemory } from "./resolve-memory.js";
import { type Question, syncedQuestionOf } from "./resolve-options.js";
import { sampleRows } from "./samples.js";

async function countStates({ snapshot }: Operation, { plan, rows }: Relation): Promise<Record<State, number>> {
  const counts =
    rows === 0
      ? []
      : await totalsOf(
          snapshot,
          plan,
          STATES.map((state) => countWhere(isIn(plan, state))),
        );
  const [fresh = 0, stale = 0, orphaned = 0] = counts.map(Number);
  return { new: fresh, stale, orphaned };
}

async function expectedOf(
  operation: Operation,
  question: Question,
  inputs: ResolveInputs,
  scope?: Scope,
): Promise<Expected> {
  return question.samples === undefined ? inputs.expected(scope) : { rows: await sampleRows(operation, question) };
}

/** An expansion's orphans are its parents, each shown by one child. */
async function orphansOf(
  operation: Operation,
  question: Question,
  inputs: ResolveInputs,
  keys: Plan,
): Promise<IncrementPart> {
  const { compared, expands } = question.grain;
  const rows = inputs.current({ keys, names: compared });
  const shown = expands && !isEmpty(rows) ? lastPerKey(rows, compared, question.definition.spec.idColumns) : rows;
  const relation = await operation.materialize(shown);
  return { relation, view: (plan) => plan, count: relation.rows };
}

async function answer(operation: Operation, question: Question): Promise<Increment> {
  const { compared } = question.grain;
  const inputs = await ResolveInputs.locate(operation, question);
  const memory = ResolveMemory.of(operation, question, inputs);
  const scope = await memory?.recall();
  const { rows, members } = await expectedOf(operation, question, inputs, scope);
  const diff = await operation.materialize(diffOf(rows, inputs.stored(scope), compared));
  await memory?.remember(diff);
  const states = await countStates(operation, diff);

  const only = (plan: Plan, count: number): Plan => (count > 0 ? plan : empty(plan.columns));
  const groups = only(withoutOrphans(diff.plan), states.new + states.stale);
  const relation = members
    ? await operation.materialize(joinOn("inner", members.rows, groups, members.on, true))
    : diff;
  const counts = members ? await countStates(operation, relation) : states;
  const complete = question.samples === undefined ? withDataVersions : (plan: Plan): Plan => plan;
  const part = (state: "new" | "stale"): IncrementPart => ({
    relation,
    view: viewOf(state, complete),
    count: counts[state],
  });
  const orphaned = await orphansOf(operation, question, inputs, only(orphanKeys(diff.plan, compared), states.orphaned));
  return incrementOf(operation.store, { new: part("new"), stale: part("stale"), orphaned });
}

function viewOf(state: "new" | "stale", complete: (plan: Plan) => Plan): (diff: Plan) => Plan {
  return (diff) => complete(rowsIn(diff, state));
}

export async function resolveUpdate(store: StoreContext, feature: FeatureRef, given: unknown): Promise<Increment> {
  const question = await syncedQuestionOf(store, feature, given);
  return Operation.run(store, question.request, (operation) => answer(operation, question));
}

export async function inputProgress(store: StoreContext, feature: FeatureRef, given: unknown): Promise<number | null> {
  const question = await syncedQuestionOf(store, feature, given);
  const { compared } = question.grain;
  return Operation.run(store, question.request, async (operation) => {
    const inputs = await ResolveInputs.locate(operation, question);
    const { rows } = await expectedOf(operation, question, inputs);
    const all = await countOf(operation.snapshot, distinct(rows, compared));
    const fresh = await countOf(
      operation.snapshot,
      distinct(rowsIn(diffOf(rows, inputs.stored(), compared), "new"), compared),
    );
    return all === 0 ? null : (100 * (all - fresh)) / all;
  });
}
