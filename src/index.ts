/// <reference lib="esnext.disposable" preserve="true" />
/** The public surface of metaxy-ts. Nothing else is public. */

export * from "./exports/files.js";
export * from "./exports/govern.js";
export * from "./exports/pipeline.js";
export * from "./exports/project.js";
export * from "./exports/stores.js";
export type { CallOptions, Progress } from "./frame/call-options.js";
export { type Explanation, Frame, type ScanReport } from "./frame/frame.js";
export type { Rows } from "./frame/load-rows.js";
export { scanFile } from "./frame/scan-file.js";
export type { Column, DataType } from "./model/data-type.js";
export { type ExternalFeatureInput, FeatureDefinition, type FeatureDefinitionInput } from "./model/definition.js";
export { type ErrorCode, MetaxyError } from "./model/errors.js";
export { BaseFeature, type FeatureClass } from "./model/feature.js";
export type { FeatureDep, FeatureDepInput } from "./model/feature-dep.js";
export type {
  FeatureConfig,
  Row,
  RowInput,
  Sample,
  UntypedRow,
  UpstreamRow,
  VersionColumns,
} from "./model/feature-types.js";
export { ALL_FIELDS, type FieldInput, type FieldSpec } from "./model/field-spec.js";
export { FieldsMapping } from "./model/fields-mapping.js";
export { FeatureGraph, type FeatureGraphOptions, type FeatureSnapshot } from "./model/graph.js";
export type { FeatureRef, KeyInput } from "./model/keys.js";
export { LineageRelationship } from "./model/lineage.js";
export type { QualifiedField } from "./model/parent-fields.js";
export { FeatureSpec, type FeatureSpecInput, type FeatureSpecJson } from "./model/spec.js";
export { type CommonStoreOptions, type NativeStoreOptions, openStore, type StoreOptions } from "./open.js";
export type { HashAlgorithm } from "./plan/expr.js";
export { type Filter, type Filters, type SqlTemplate, sql } from "./plan/filter.js";
export type { OnSchemaChange } from "./plan/schema-change.js";
export type { AsOf } from "./store/backend.js";
export type { DeleteOptions, DeleteResult } from "./store/delete.js";
export type { CacheKind } from "./store/derived-cache.js";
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
