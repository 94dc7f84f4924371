import type { FeatureGraph } from "../../src/model/graph.js";

export interface GraphShape {
  /** The number of features in the longest chain that ends among the keys. */
  readonly depth: number;
  readonly roots: readonly string[];
  /** Those of the keys that none of the others depends on. */
  readonly leaves: readonly string[];
}

export function shapeOf(graph: FeatureGraph, keys: readonly string[]): GraphShape {
  const depsOf = (key: string): string[] => graph.get(key).spec.deps.map((dep) => dep.feature);
  const depths = new Map<string, number>();
  const deepest = (among: readonly string[]): number =>
    among.reduce((most, key) => Math.max(most, depths.get(key) ?? 0), 0);
  for (const key of graph.topologicalSort()) depths.set(key, deepest(depsOf(key)) + 1);
  const dependedOn = new Set(keys.flatMap(depsOf));
  const sorted = keys.toSorted();
  return {
    depth: deepest(keys),
    roots: sorted.filter((key) => depsOf(key).length === 0),
    leaves: sorted.filter((key) => !dependedOn.has(key)),
  };
}
