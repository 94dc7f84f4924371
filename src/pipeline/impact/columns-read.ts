/** Which of a feature's own columns decide what its dependents expect. */

import type { FeatureGraph } from "../../model/graph.js";
import { filteredNames } from "../../plan/filter.js";
import { type DepGrain, grainOf, originalName } from "../../plan/grain.js";

/** Those that the dep joins, groups or filters on, under the upstream's names. */
export function columnsReadBy({ dep, keys, memberIds }: DepGrain): string[] {
  const filtered = filteredNames(dep).flatMap((name) => [name, name.replace(/\..*/s, "")]);
  return [...keys, ...memberIds, ...filtered].map((name) => originalName(dep, name));
}

/** By feature, the deps on it. */
export function depsByUpstream(graph: FeatureGraph, features: readonly string[]): Map<string, DepGrain[]> {
  const deps = new Map<string, DepGrain[]>();
  for (const it of features.flatMap((key) => grainOf(graph, graph.get(key).spec).deps))
    deps.set(it.dep.feature, [...(deps.get(it.dep.feature) ?? []), it]);
  return deps;
}
