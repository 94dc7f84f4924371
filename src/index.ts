/// <reference lib="esnext.disposable" preserve="true" />
/** The public surface of metaxy-ts. Nothing else is public. */

export type {
  ClickHouseConnectionParams,
  ClickHouseSettings,
  ClickHouseStoreOptions,
  ClickHouseTableOptions,
  ClickHouseTls,
} from "../integrations/clickhouse/options.js";
export type { DuckDBStoreOptions } from "../integrations/duckdb/options.js";
export type { SqlStoreOptions } from "../integrations/sql-store/options.js";
export type { CallOptions, Progress } from "./frame/call-options.js";
export type { FileFormat, FileOptions } from "./frame/files/options.js";
export { Frame, type FrameExplanation, type ScanReport } from "./frame/frame.js";
export type { Rows } from "./frame/load-rows.js";
export type { ScanOptions } from "./frame/scan-file.js";
export { scanFile } from "./frame/scan-file.js";
export type { Column, DataType } from "./model/data-type.js";
export type { ColumnSchemas } from "./model/declared-columns.js";
export { type ExternalFeatureInput, FeatureDefinition, type FeatureDefinitionInput } from "./model/definition.js";
export { type ErrorCode, MetaxyError } from "./model/errors.js";
export type { Json, JsonObject } from "./model/exact-json.js";
export { BaseFeature, type FeatureClass } from "./model/feature.js";
export type { FeatureDep, FeatureDepInput, FeatureDepJson } from "./model/feature-dep.js";
export type {
  FeatureConfig,
  FeatureShape,
  Row,
  RowInput,
  Sample,
  ShapeOfConfig,
  UntypedRow,
  UpstreamRow,
  VersionColumns,
} from "./model/feature-types.js";
export {
  ALL_FIELDS,
  type FieldDepInput,
  type FieldInput,
  type FieldSpec,
  type FieldSpecJson,
} from "./model/field-spec.js";
export { FieldsMapping, type FieldsMappingJson } from "./model/fields-mapping.js";
export { FeatureGraph, type FeatureGraphOptions, type FeatureSnapshot } from "./model/graph.js";
export type { FeatureRef, KeyInput } from "./model/keys.js";
export { type LineageJson, LineageRelationship } from "./model/lineage.js";
export type { QualifiedField } from "./model/parent-fields.js";
export { FeatureSelection, type FeatureSelectionInput } from "./model/selection.js";
export { FeatureSpec, type FeatureSpecInput, type FeatureSpecJson } from "./model/spec.js";
export { type CommonStoreOptions, type NativeStoreOptions, openStore, type StoreOptions } from "./open.js";
export { type Asset, type AssetDecorator, asset } from "./pipeline/asset.js";
export { type ExplainOptions, explain } from "./pipeline/explain/explain.js";
export type {
  Cause,
  CauseKind,
  FeatureSampleState,
  FieldComparison,
  SampleEvent,
  SampleExplanation,
  SampleId,
  SampleInput,
  SampleOverview,
  SampleState,
} from "./pipeline/explain/explanation.js";
export { type ExplainAllOptions, explainAllFeatures } from "./pipeline/explain/overview.js";
export { type FailureRow, type ReadFailuresOptions, readFailures } from "./pipeline/failures.js";
export { findAssets } from "./pipeline/find-assets.js";
export {
  diffGraphs,
  type FeatureDiff,
  type FieldDiff,
  type GraphDiff,
  type VersionChange,
} from "./pipeline/impact/graph-diff.js";
export {
  type FeatureImpact,
  type FieldImpact,
  type Impact,
  type ImpactOptions,
  impact,
} from "./pipeline/impact/impact.js";
export type { FailedInput } from "./pipeline/materialize/computation.js";
export type { Compute, ComputeContext, ComputeInput, ComputeResult } from "./pipeline/materialize/compute-types.js";
export { type MaterializeResult, materialize } from "./pipeline/materialize/materialize.js";
export type {
  AssetOptions,
  ListingContext,
  MaterializeOptions,
  MaterializeProgress,
  RunControls,
  Shard,
} from "./pipeline/materialize/options.js";
export { type PurgedFeature, type PurgeOptions, type PurgeResult, purge } from "./pipeline/purge/purge.js";
export {
  type AssetOutcome,
  type RunEvent,
  type RunOptions,
  type RunResult,
  runAssets,
} from "./pipeline/run-assets.js";
export { type FeatureStatus, featureStatus, featureStatuses, type StatusOptions } from "./pipeline/status.js";
export type { HashAlgorithm } from "./plan/expr.js";
export { type Filter, type Filters, type SqlTemplate, sql } from "./plan/filter.js";
export type { OnSchemaChange } from "./plan/schema-change.js";
export type { ProjectConfig, StoreDescription } from "./project/config/project-config.js";
export { type ConfigOptions, type ConfigOverrides, loadConfig } from "./project/config.js";
export { type InitOptions, init } from "./project/init.js";
export {
  type LockOptions,
  Project,
  type ProjectCallOptions,
  type ProjectStoreOptions,
  type PushOptions,
  type SyncOptions,
} from "./project/project.js";
export {
  type PushedGraphOptions,
  type PushHistoryOptions,
  type PushRecord,
  pushedGraph,
  pushHistory,
} from "./project/pushes.js";
export type { LockChange, LockResult } from "./project/sharing/lock.js";
export type { PushResult } from "./project/sharing/push.js";
export type { SyncResult, VersionMismatch } from "./project/sharing/sync.js";
export type { AsOf } from "./store/backend.js";
export type { CopyOptions, CopyResult } from "./store/copy/copy.js";
export type { DeleteOptions, DeleteResult } from "./store/delete.js";
export type { CacheKind } from "./store/derived-cache.js";
export type { ImportCounts, ImportOptions, ImportResult } from "./store/import-file.js";
export type { Increment } from "./store/increment.js";
export {
  type DropCachesOptions,
  MetadataStore,
  type OptimizeOptions,
  type RowsByFeature,
  type StoreInfo,
  type StoreMetadata,
} from "./store/metadata-store.js";
export type { ProfileSettings, Quota } from "./store/profiles/profile.js";
export type {
  AggregateOptions,
  AggregateRow,
  Aggregation,
  GroupKey,
  NamedExpressions,
} from "./store/query/aggregate.js";
export type { CacheOptions, QueryCacheOptions, QueryOptions } from "./store/query/options.js";
export type { SqlText } from "./store/query/statement.js";
export type { ViewDefinition } from "./store/query/views.js";
export type { ReadOptions } from "./store/read.js";
export type { RebaseOptions } from "./store/rebase.js";
export type { RebaseResult, RebaseStoredOptions } from "./store/rebase-stored.js";
export type { ResolveOptions } from "./store/resolve-options.js";
export type { BackupResult, CheckResult, OptimizeResult, RepairResult, StoreProblem } from "./store/upkeep.js";
export type { VacuumedRows, VacuumOptions, VacuumResult } from "./store/vacuum.js";
export type { WorkloadLimits, WorkloadSettings, Workloads } from "./store/workload.js";
export type { WriteMultiOptions, WriteOptions, WriteResult } from "./store/write.js";
export {
  BufferedMetadataWriter,
  type BufferedWriterOptions,
  type WaitOptions,
} from "./store/writer/buffered-writer.js";
