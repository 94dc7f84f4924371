/** An increment's rows as plans, which the embedded engine can join with others for as long as it is open. */
import type { Frame } from "../frame/frame.js";
import type { Column } from "../model/data-type.js";
import type { State } from "../plan/compare.js";
import { bindIfPossible, type Filter, parseFilters } from "../plan/filter.js";
import type { Plan } from "../plan/plan.js";
import type { Increment } from "../store/increment.js";

export type Outstanding = Readonly<Record<State, Plan>>;

const planOf = (frame: Frame<unknown>): Promise<Plan> => frame.using(undefined, async ({ plan }) => plan);

export async function plansOf(increment: Increment<unknown, unknown>): Promise<Outstanding> {
  return {
    new: await planOf(increment.new),
    stale: await planOf(increment.stale),
    orphaned: await planOf(increment.orphaned),
  };
}

/** One filter, several or none, as a list. */
export const listOf = (filters: unknown): Filter[] => (filters === undefined ? [] : ([filters].flat() as Filter[]));

/** Whether the filters name no other columns than these. */
export function fits(filters: unknown, columns: readonly Column[]): boolean {
  return bindIfPossible(parseFilters(filters), columns) !== undefined;
}
