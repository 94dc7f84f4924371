import { fieldsJson } from "../../src/json/features.js";
import { codeVersionText } from "../features/plain.js";
import {
  type Diagram,
  type DiagramNode,
  type Drawing,
  focused,
  reachable,
  shortened,
  textsAmong,
  withPreset,
} from "./diagram.js";
import type { ProjectGraph } from "./snapshots.js";

/** The project's features, and everything upstream of them. */
export function withAncestors({ graph, keys }: ProjectGraph): Set<string> {
  const all = graph.listFeatures({ onlyCurrentProject: false });
  return reachable(keys, new Map(all.map((key) => [key, graph.get(key).spec.deps.map((dep) => dep.feature)])));
}

export function diagramOfGraph(subject: ProjectGraph, given: Drawing): Diagram {
  const drawing = withPreset(given);
  const { graph, project, version } = subject;
  const shown = withAncestors(subject);
  const nodeOf = (key: string): DiagramNode => {
    const definition = graph.get(key);
    return {
      name: key,
      tone: definition.isExternal ? "external" : "plain",
      notes: textsAmong([
        drawing.showFeatureVersions && shortened(graph.featureVersion(key), drawing),
        drawing.showProjects && `project ${definition.project}`,
        definition.isExternal && "external",
      ]),
      fields: fieldsJson(graph, key, false).map((field) => ({
        name: field.key,
        tone: "plain",
        notes: textsAmong([
          drawing.showFieldVersions && shortened(field.version, drawing),
          drawing.showCodeVersions && `code ${codeVersionText(field.code_version)}`,
        ]),
      })),
      parents: definition.spec.deps.map((dep) => dep.feature),
    };
  };
  const suffix = drawing.showProjectVersion && version ? ` (${shortened(version, drawing)})` : "";
  const keys = graph.topologicalSort().filter((key) => shown.has(key));
  return { title: (drawing.title ?? project ?? "All projects") + suffix, nodes: focused(keys.map(nodeOf), drawing) };
}
