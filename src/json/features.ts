/** Features in the JSON of Python Metaxy's `list features` and `describe features`. Undefined values are left out. */
import { present } from "../model/errors.js";
import type { FeatureGraph } from "../model/graph.js";

export interface FieldJson {
  readonly key: string;
  readonly code_version: string;
  readonly version: string;
  readonly deps: readonly { readonly feature: string; readonly fields: readonly string[] }[] | undefined;
}

function parentsByFeature(graph: FeatureGraph, feature: string, field: string): FieldJson["deps"] {
  const fields = new Map<string, string[]>();
  for (const it of graph.parentFields(feature, field))
    fields.set(it.feature, [...(fields.get(it.feature) ?? []), it.field]);
  return fields.size > 0 ? [...fields].map(([key, names]) => ({ feature: key, fields: names })) : undefined;
}

export function fieldsJson(graph: FeatureGraph, feature: string, withDeps: boolean): FieldJson[] {
  const versions = graph.fieldVersions(feature);
  return graph.get(feature).spec.fields.map(({ key, codeVersion }) => ({
    key,
    code_version: codeVersion,
    version: present(versions[key]),
    deps: withDeps ? parentsByFeature(graph, feature, key) : undefined,
  }));
}

export function listedFeatureJson(graph: FeatureGraph, key: string, verbose: boolean) {
  const { spec, isExternal, project, source } = graph.get(key);
  return {
    key,
    version: graph.featureVersion(key),
    is_root: spec.isRoot,
    is_external: isExternal,
    project,
    source,
    field_count: spec.fields.length,
    fields: fieldsJson(graph, key, verbose),
    deps: verbose && !spec.isRoot ? spec.deps.map((dep) => dep.feature) : undefined,
  };
}

const unlessEmpty = <Value extends object>(value: Value | null): Value | undefined =>
  value && Object.keys(value).length > 0 ? value : undefined;

export function featureJson(graph: FeatureGraph, key: string): object {
  const { spec, isExternal, project, source } = graph.get(key);
  return {
    project,
    key,
    version: graph.featureVersion(key),
    description: spec.description,
    is_external: isExternal,
    source,
    id_columns: spec.idColumns,
    fields: fieldsJson(graph, key, true),
    dependencies: spec.deps.map(({ feature, select, rename, optional }) => ({
      feature,
      select: unlessEmpty(select),
      rename: unlessEmpty(rename),
      optional: optional || undefined,
    })),
    metadata: unlessEmpty(spec.metadata),
  };
}
