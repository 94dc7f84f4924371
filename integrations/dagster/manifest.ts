/** All that the Python package needs to define Dagster's assets. Fields may be added; any other change takes a new version. */
import { ownColumns } from "../../src/json/columns.js";
import type { FeatureGraph } from "../../src/model/graph.js";
import type { FeatureSpecJson } from "../../src/model/spec.js";
import { type ColumnDescription, columnLineage, columnSchema, type Origin, partitionOrigins } from "./columns.js";

const MANIFEST_VERSION = 1;

export interface ManifestFeature {
  readonly key: string;
  readonly project: string;
  /** Whether it is here only because one of the chosen features depends on it. */
  readonly external: boolean;
  readonly has_asset: boolean;
  readonly table_name: string;
  readonly class_path: string | null;
  readonly description: string | null;
  readonly feature_version: string;
  readonly code_version: string;
  readonly spec: FeatureSpecJson;
  /** Empty for an external feature, so that each is in the manifest. */
  readonly deps: readonly string[];
  readonly columns: readonly ColumnDescription[];
  readonly column_lineage: Readonly<Record<string, readonly Origin[]>>;
  /** The columns by which it can be partitioned. */
  readonly partition_columns: readonly string[];
}

export interface Manifest {
  readonly manifest_version: typeof MANIFEST_VERSION;
  readonly metaxy_version: string;
  readonly project: string;
  /** Each after its deps. */
  readonly features: readonly ManifestFeature[];
}

interface Subject {
  readonly graph: FeatureGraph;
  readonly project: string;
  readonly features: readonly string[];
  /** The keys of the features that have an asset. */
  readonly computed: readonly string[];
  readonly metaxyVersion: string;
}

function describeFeature({ graph, features, computed }: Subject, key: string): ManifestFeature {
  const definition = graph.get(key);
  const { spec, featureSchema } = definition;
  const external = !features.includes(key);
  const hasAsset = !external && computed.includes(key);
  return {
    key,
    project: definition.project,
    external,
    has_asset: hasAsset,
    table_name: spec.tableName,
    class_path: definition.featureClassPath,
    description: spec.description ?? (typeof featureSchema.description === "string" ? featureSchema.description : null),
    feature_version: graph.featureVersion(key),
    code_version: graph.codeVersion(key),
    spec: spec.toJSON(),
    deps: external ? [] : spec.deps.map(({ feature }) => feature),
    columns: columnSchema(definition),
    column_lineage: external ? {} : columnLineage(graph, definition),
    partition_columns: ownColumns(definition).filter((name) => !hasAsset || partitionOrigins(graph, definition, name)),
  };
}

export function manifestOf(subject: Subject): Manifest {
  const { graph, features } = subject;
  const deps = features.flatMap((key) => graph.get(key).spec.deps.map(({ feature }) => feature));
  return {
    manifest_version: MANIFEST_VERSION,
    metaxy_version: subject.metaxyVersion,
    project: subject.project,
    features: graph.topologicalSort(new Set([...deps, ...features])).map((key) => describeFeature(subject, key)),
  };
}
