export { type Asset, type AssetDecorator, asset } from "../pipeline/asset.js";
export { type FailureRow, type ReadFailuresOptions, readFailures } from "../pipeline/failures.js";
export { findAssets } from "../pipeline/find-assets.js";
export type { FailedInput } from "../pipeline/materialize/computation.js";
export type { Compute, ComputeContext, ComputeInput, ComputeResult } from "../pipeline/materialize/compute-types.js";
export { type MaterializeResult, materialize } from "../pipeline/materialize/materialize.js";
export type {
  AssetOptions,
  ListingContext,
  MaterializeOptions,
  MaterializeProgress,
  RunControls,
  Shard,
} from "../pipeline/materialize/options.js";
export {
  type AssetOutcome,
  type RunEvent,
  type RunOptions,
  type RunResult,
  runAssets,
} from "../pipeline/run-assets.js";
export { type FeatureStatus, featureStatus, type StatusOptions } from "../pipeline/status.js";
