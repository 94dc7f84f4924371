export { type ExplainOptions, explain } from "../pipeline/explain/explain.js";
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
} from "../pipeline/explain/explanation.js";
export { type ExplainAllOptions, explainAllFeatures } from "../pipeline/explain/overview.js";
export {
  diffGraphs,
  type FeatureDiff,
  type FieldDiff,
  type GraphDiff,
  type VersionChange,
} from "../pipeline/impact/graph-diff.js";
export {
  type FeatureImpact,
  type FieldImpact,
  type Impact,
  type ImpactOptions,
  impact,
} from "../pipeline/impact/impact.js";
export { type PurgedFeature, type PurgeOptions, type PurgeResult, purge } from "../pipeline/purge/purge.js";
