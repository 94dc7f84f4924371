import { MetaxyError } from "../model/errors.js";
import type { FeatureGraph } from "../model/graph.js";
import { show, suggest } from "../model/text.js";

/** The keys of a project that a user named, or of every project. A name that no feature has is taken for a slip. */
export function featuresOfProject(graph: FeatureGraph, project: string | undefined): string[] {
  const all = graph.listFeatures({ onlyCurrentProject: false });
  const keys = all.filter((key) => project === undefined || graph.get(key).project === project);
  if (keys.length > 0 || project === undefined) return keys;
  const hint = suggest(project, new Set(all.map((key) => graph.get(key).project)));
  throw new MetaxyError("INVALID_ARGUMENT", `No feature belongs to the project ${show(project)}.${hint}`);
}
