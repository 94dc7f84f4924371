/** Compares two graphs, field by field. Does no I/O. */
import type { FeatureGraph } from "../../model/graph.js";
import { type QualifiedField, qualifiedName } from "../../model/parent-fields.js";
import { sortedBy } from "../../model/text.js";

/** How a version came to differ: by the thing's own definition (`direct`), or only by one upstream (`inherited`). */
export type VersionChange = "added" | "removed" | "direct" | "inherited" | "unchanged";

/** One field in two graphs. A value is null on the side that lacks the field. */
export interface FieldDiff {
  readonly field: string;
  readonly change: VersionChange;
  readonly oldVersion: string | null;
  readonly newVersion: string | null;
  readonly oldCodeVersion: string | null;
  readonly newCodeVersion: string | null;
  /** Whether it is computed from other upstream fields than before. */
  readonly parentsChanged: boolean;
  /** The directly changed fields upstream whose change reaches this one. */
  readonly origins: readonly QualifiedField[];
}

/** One feature in two graphs. */
export interface FeatureDiff {
  readonly feature: string;
  /** `changed` if its version or its definition differs. */
  readonly status: "added" | "removed" | "changed" | "unchanged";
  /** What happened to its feature version. */
  readonly change: VersionChange;
  /** Whether its spec or columns differ. Some of that, such as a dep's filters, changes no version. */
  readonly definitionChanged: boolean;
  readonly oldVersion: string | null;
  readonly newVersion: string | null;
  /** In the newer graph, unless it was removed. */
  readonly dependencies: readonly string[];
  readonly fields: readonly FieldDiff[];
}

/** What `diffGraphs` found. */
export interface GraphDiff {
  /** Deps before their dependents; removed features last. */
  readonly features: readonly FeatureDiff[];
  /** From each dep to its dependent. */
  readonly edges: readonly { readonly from: string; readonly to: string }[];
}

interface FieldSide {
  readonly version: string | null;
  readonly codeVersion: string;
  readonly parents: readonly QualifiedField[];
}

function fieldsIn(graph: FeatureGraph, feature: string): Map<string, FieldSide> {
  if (!graph.has(feature)) return new Map();
  const versions = new Map(Object.entries(graph.fieldVersions(feature)));
  return new Map(
    graph
      .get(feature)
      .spec.fields.map(({ key, codeVersion }) => [
        key,
        { version: versions.get(key) ?? null, codeVersion, parents: graph.parentFields(feature, key) },
      ]),
  );
}

function diffField(
  field: string,
  before: FieldSide | undefined,
  after: FieldSide | undefined,
  compared: ReadonlyMap<string, FieldDiff>,
): FieldDiff {
  const sides = {
    oldVersion: before?.version ?? null,
    newVersion: after?.version ?? null,
    oldCodeVersion: before?.codeVersion ?? null,
    newCodeVersion: after?.codeVersion ?? null,
  };
  if (!before || !after || before.version === after.version) {
    const change = before && after ? "unchanged" : after ? "added" : "removed";
    return { field, change, ...sides, parentsChanged: false, origins: [] };
  }
  const reached = after.parents.flatMap((parent) => {
    const diff = compared.get(qualifiedName(parent));
    return [...(diff?.change === "direct" ? [parent] : []), ...(diff?.origins ?? [])];
  });
  const origins = sortedBy(new Map(reached.map((it) => [qualifiedName(it), it])).values(), qualifiedName);
  const parentsChanged = before.parents.map(qualifiedName).join() !== after.parents.map(qualifiedName).join();
  const inherited = origins.length > 0 && !parentsChanged && before.codeVersion === after.codeVersion;
  return { field, change: inherited ? "inherited" : "direct", ...sides, parentsChanged, origins };
}

function changeOf(fields: readonly FieldDiff[]): "direct" | "inherited" | "unchanged" {
  const changed = fields.filter(({ change }) => change !== "unchanged");
  if (changed.length === 0) return "unchanged";
  return changed.every(({ change }) => change === "inherited") ? "inherited" : "direct";
}

function diffFeature(
  feature: string,
  before: FeatureGraph,
  after: FeatureGraph,
  compared: ReadonlyMap<string, FieldDiff>,
): FeatureDiff {
  const [oldFields, newFields] = [fieldsIn(before, feature), fieldsIn(after, feature)];
  const fields = [...new Set([...newFields.keys(), ...oldFields.keys()])].map((field) =>
    diffField(field, oldFields.get(field), newFields.get(field), compared),
  );
  const oldVersion = before.has(feature) ? before.featureVersion(feature) : null;
  const newVersion = after.has(feature) ? after.featureVersion(feature) : null;
  const dependencies = (newVersion === null ? before : after).get(feature).spec.deps.map((dep) => dep.feature);
  const rest = { oldVersion, newVersion, dependencies, fields };
  if (oldVersion === null || newVersion === null) {
    const status = oldVersion === null ? "added" : "removed";
    return { feature, status, change: status, definitionChanged: true, ...rest };
  }
  const change = changeOf(fields);
  const definitionChanged = before.definitionVersion(feature) !== after.definitionVersion(feature);
  const status = change !== "unchanged" || definitionChanged ? "changed" : "unchanged";
  return { feature, status, change, definitionChanged, ...rest };
}

/** Says of each feature and field whether it changed directly, by inheritance or not at all. */
export function diffGraphs(before: FeatureGraph, after: FeatureGraph): GraphDiff {
  const compared = new Map<string, FieldDiff>();
  const features = [...new Set([...after.topologicalSort(), ...before.topologicalSort()])].map((feature) => {
    const diff = diffFeature(feature, before, after, compared);
    for (const it of diff.fields) compared.set(qualifiedName({ feature, field: it.field }), it);
    return diff;
  });
  const edges = features.flatMap(({ feature, dependencies }) => dependencies.map((from) => ({ from, to: feature })));
  return { features, edges };
}
