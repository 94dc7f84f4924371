import type { Plan } from "../plan/plan.js";
import type { ResolveInputs } from "../store/resolve-inputs.js";
import type { Question } from "../store/resolve-options.js";

/** The rows that a feature should have: at least those with the compared columns of one of `keys`. */
export async function expectedAmong(inputs: ResolveInputs, { grain }: Question, keys: Plan): Promise<Plan> {
  // Narrowing on any other column would cut groups apart.
  const names = grain.shared.filter((name) =>
    grain.deps.every(({ dep, inputIds }) => dep.lineage.kind !== "aggregation" || inputIds.includes(name)),
  );
  return (await inputs.expected(names.length > 0 ? { keys, names } : undefined)).rows;
}
