/** The graph, which needs no rows. */
import type { FeatureGraph } from "../../../src/model/graph.js";
import type { FeatureOutline, Overview } from "../protocol.js";
import type { Question } from "./question.js";

export function outlineOf(graph: FeatureGraph, key: string): FeatureOutline {
  const { spec, project, isExternal } = graph.get(key);
  const versions = graph.fieldVersions(key);
  return {
    key,
    project,
    isExternal,
    description: spec.description,
    version: graph.featureVersion(key),
    idColumns: spec.idColumns,
    fields: spec.fields.map((field) => ({
      key: field.key,
      codeVersion: field.codeVersion,
      version: versions[field.key] ?? "",
      parents: graph.parentFields(key, field.key),
    })),
    deps: spec.deps.map(({ feature, lineage, optional, filters }) => ({
      feature,
      optional,
      lineage: lineage.kind,
      on: lineage.on ?? (lineage.kind === "aggregation" ? spec.idColumns : []),
      filters: filters ?? [],
    })),
  };
}

export function overview({ store }: Question): Overview {
  const { graph, context } = store;
  return {
    project: graph.project,
    store: { name: context.settings.name ?? null, type: context.backend.type, profile: store.profile ?? null },
    features: graph.topologicalSort().map((key) => outlineOf(graph, key)),
  };
}
