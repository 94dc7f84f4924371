export { type FailureRow, type ReadFailuresOptions, readFailures } from "../pipeline/failures.js";
export { type FeatureStatus, featureStatus, type StatusOptions } from "../pipeline/status.js";
