/** Which of a feature's own columns decide what its dependents expect. */
import type { FeatureGraph } from "../../model/graph.js";
import { parseFilters } from "../../plan/filter.js";
import type { Syntax } from "../../plan/filter-parser.js";
import { type DepGrain, grainOf, originalName } from "../../plan/grain.js";

function columnsIn(node: Syntax): string[] {
  if (node.kind === "column") return [node.name, node.name.replace(/\..*/s, "")];
  return node.kind === "value" ? [] : node.args.flatMap(columnsIn);
}

/** Those that the dep joins, groups or filters on, under the upstream's names. */
export function columnsReadBy({ dep, keys, memberIds }: DepGrain): string[] {
  const filtered = parseFilters(dep.filters ?? []).flatMap(({ tree }) => columnsIn(tree));
  return [...keys, ...memberIds, ...filtered].map((name) => originalName(dep, name));
}

/** By feature, the deps on it. */
export function depsByUpstream(graph: FeatureGraph, features: readonly string[]): Map<string, DepGrain[]> {
  const deps = new Map<string, DepGrain[]>();
  for (const it of features.flatMap((key) => grainOf(graph, graph.get(key).spec).deps))
    deps.set(it.dep.feature, [...(deps.get(it.dep.feature) ?? []), it]);
  return deps;
}
