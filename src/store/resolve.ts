import { countOf, totalsOf } from "../engine/executor.js";
import type { Relation } from "../engine/relation.js";
import type { FeatureRef } from "../model/keys.js";
import { diffOf, dueIn, isIn, orphanKeys, rowsIn, STATES, type State } from "../plan/compare.js";
import { type Expected, joinOn, type Members } from "../plan/expected.js";
import { countWhere } from "../plan/expr.js";
import { lastPerKey } from "../plan/last-per-key.js";
import { distinct, empty, isEmpty, match, type Plan } from "../plan/plan.js";
import { withDataVersions } from "../plan/recipe.js";
import type { StoreContext } from "./context.js";
import { type HeldRows, type Increment, incrementOf } from "./increment.js";
import { Operation } from "./operation.js";
import { ResolveInputs, type Scope } from "./resolve-inputs.js";
import { ResolveMemory } from "./resolve-memory.js";
import { forRun, type Question, syncedQuestionOf } from "./resolve-options.js";
import { sampleRows } from "./samples.js";

const MOST_SPARE_SHARE = 0.1;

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
function orphansOf(operation: Operation, question: Question, inputs: ResolveInputs, keys: Plan): Promise<Relation> {
  const { compared, expands } = question.grain;
  const rows = inputs.current({ keys, names: compared });
  const shown = expands && !isEmpty(rows) ? lastPerKey(rows, compared, question.definition.spec.idColumns) : rows;
  return operation.materialize(shown);
}

/** Picking members out costs more than copying the few others too, which the join with their groups leaves out anyway. */
function membersOf({ rows, on }: Members, groups: Plan, counts: Record<State, number>, stored: number): Plan {
  const nearlyAll = stored - counts.stale <= MOST_SPARE_SHARE * (counts.new + counts.stale);
  return nearlyAll && !isEmpty(groups) ? rows : match("semi", rows, groups, on, true);
}

/** An increment, and what it was made of. The two plans last only as long as the operation. */
export interface Resolution {
  readonly increment: Increment;
  readonly expected: Plan;
  readonly diff: Plan;
}

export async function resolveIn(operation: Operation, question: Question): Promise<Resolution> {
  const { compared } = question.grain;
  const inputs = await ResolveInputs.locate(operation, question);
  const memory = ResolveMemory.of(operation, question, inputs);
  const evicted = await inputs.evicted();
  const scope = await memory?.recall(evicted);
  const { rows, members } = await expectedOf(operation, question, inputs, scope);
  const diff = await operation.materialize(diffOf(rows, inputs.stored(scope, evicted), compared));
  await memory?.remember(diff);
  const counts = await countStates(operation, diff);

  const only = (plan: Plan, count: number): Plan => (count > 0 ? plan : empty(plan.columns));
  const groups = only(dueIn(diff.plan), counts.new + counts.stale);
  const copied =
    members && (await operation.materialize(membersOf(members, groups, counts, inputs.target.table.mostRows)));
  const orphaned = await orphansOf(operation, question, inputs, only(orphanKeys(diff.plan, compared), counts.orphaned));
  const outstanding = (state: "new" | "stale"): HeldRows => {
    const own = only(rowsIn(diff.plan, state), counts[state]);
    // Members get their group's hashes as they are read, which spares a copy of those for each.
    const plan = copied ? joinOn("inner", copied.plan, own, members.on, true) : own;
    return {
      plan: question.samples === undefined ? withDataVersions(plan) : plan,
      rows: copied && counts[state] > 0 ? undefined : counts[state],
      parsedBy: question.samples === undefined ? undefined : question.definition,
    };
  };
  const relations = [diff, orphaned, ...(copied ? [copied] : [])];
  const parts = {
    new: outstanding("new"),
    stale: outstanding("stale"),
    orphaned: { plan: orphaned.plan, rows: orphaned.rows, parsedBy: question.definition },
  };
  return { increment: incrementOf(operation.store, relations, parts), expected: rows, diff: diff.plan };
}

async function resolve(store: StoreContext, question: Question): Promise<Increment> {
  return (await Operation.run(store, question.request, (operation) => resolveIn(operation, question))).increment;
}

export async function resolveUpdate(store: StoreContext, feature: FeatureRef, given: unknown): Promise<Increment> {
  return resolve(store, await syncedQuestionOf(store, feature, given));
}

/** Like `resolveUpdate`, but with all that `materialize` would find. */
export function resolveForRun(store: StoreContext, feature: FeatureRef, given: unknown): Promise<Increment> {
  return store.track(async () => resolve(store, forRun(await syncedQuestionOf(store, feature, given))));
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
