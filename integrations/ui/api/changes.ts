/** The pushed versions of the project, and the difference between two of them. */
import { z } from "zod";
import { isPlainObject } from "../../../src/model/arguments.js";
import type { FeatureDefinition } from "../../../src/model/definition.js";
import { canonicalJson } from "../../../src/model/exact-json.js";
import type { FeatureGraph } from "../../../src/model/graph.js";
import { diffGraphs, type FeatureDiff } from "../../../src/pipeline/impact/graph-diff.js";
import { pushedGraph, pushHistory } from "../../../src/project/pushes.js";
import type { Difference, FeatureChange, Pushes } from "../protocol.js";
import { outlineOf } from "./overview.js";
import { parameters, type Question } from "./question.js";

const side = z.string('Expected a project version, "latest" or "current".');
const diffForm = z.object({ from: side, to: side });

export async function pushes({ store, signal }: Question): Promise<Pushes> {
  const { graph } = store;
  const history = await pushHistory(store, { project: graph.project, signal });
  return {
    current: graph.projectVersion(),
    pushes: history.map((it) => ({ version: it.projectVersion, time: it.lastRecordedAt.toISOString(), tags: it.tags })),
  };
}

/** The parts of a definition other than its fields, as JSON by name. Deps that are `shared` are listed by setting. */
function aspectsOf({ spec, featureSchema }: FeatureDefinition, shared: ReadonlySet<string>): Map<string, string> {
  const { id_columns, description, metadata, deps } = spec.toJSON();
  const columns = isPlainObject(featureSchema.properties) ? featureSchema.properties : {};
  const aspects: (readonly [string, unknown])[] = [
    ["ID columns", id_columns],
    ["description", description],
    ["metadata", metadata],
    ["deps", deps.map(({ feature }) => feature)],
    ...deps
      .filter(({ feature }) => shared.has(feature))
      .flatMap((dep) => Object.entries(dep).map(([name, value]) => [`${name} of ${dep.feature}`, value] as const)),
    ...Object.entries(columns).map(([name, schema]) => [`column ${name}`, schema] as const),
  ];
  return new Map(aspects.filter(([, value]) => value !== null).map(([name, value]) => [name, canonicalJson(value)]));
}

function editsBetween(older: FeatureDefinition, newer: FeatureDefinition): FeatureChange["edits"] {
  const depsOf = ({ spec }: FeatureDefinition): string[] => spec.deps.map(({ feature }) => feature);
  const shared = new Set(depsOf(older).filter((dep) => depsOf(newer).includes(dep)));
  const [before, after] = [aspectsOf(older, shared), aspectsOf(newer, shared)];
  return [...new Set([...after.keys(), ...before.keys()])]
    .map((aspect) => ({ aspect, before: before.get(aspect) ?? null, after: after.get(aspect) ?? null }))
    .filter((edit) => edit.before !== edit.after);
}

function changeOf(diff: FeatureDiff, before: FeatureGraph, after: FeatureGraph): FeatureChange {
  const { feature, oldVersion, newVersion, fields, change, definitionChanged } = diff;
  const shared = { oldVersion, newVersion, fields };
  if (oldVersion === null || newVersion === null) {
    return { ...shared, change, outline: outlineOf(newVersion === null ? before : after, feature), edits: [] };
  }
  const outline = outlineOf(after, feature);
  const dropped = outlineOf(before, feature).fields.filter(({ key }) => !outline.fields.some((it) => it.key === key));
  return {
    ...shared,
    change: change === "unchanged" && definitionChanged ? "edited" : change,
    outline: { ...outline, fields: [...outline.fields, ...dropped] },
    edits: editsBetween(before.get(feature), after.get(feature)),
  };
}

export async function difference(question: Question): Promise<Difference> {
  const { store, signal } = question;
  const { from, to } = parameters(question, diffForm);
  const graphAt = async (version: string): Promise<FeatureGraph> =>
    version === "current" ? store.graph : pushedGraph(store, version, { project: store.graph.project, signal });
  const [before, after] = [await graphAt(from), await graphAt(to)];
  return { features: diffGraphs(before, after).features.map((diff) => changeOf(diff, before, after)) };
}
