/** Features whose keys begin with the same part, which is how a large project is usually divided. */
import type { FeatureOutline } from "../../protocol.js";

export const groupOf = (key: string): string | undefined => /^[^/]+(?=\/)/.exec(key)?.[0];

/** How many features each group has, sorted by name. */
export function groupSizes(features: readonly FeatureOutline[]): Map<string, number> {
  const sizes = new Map<string, number>();
  for (const group of features.flatMap(({ key }) => groupOf(key) ?? []).sort()) {
    sizes.set(group, (sizes.get(group) ?? 0) + 1);
  }
  return sizes;
}

/** These features and what they depend on directly, in the order of `features`. */
export function withTheirDeps(features: readonly FeatureOutline[], some: readonly FeatureOutline[]): FeatureOutline[] {
  const keys = new Set(some.flatMap(({ key, deps }) => [key, ...deps.map((dep) => dep.feature)]));
  return features.filter(({ key }) => keys.has(key));
}
