export { FeatureSelection, type FeatureSelectionInput } from "../model/selection.js";
export {
  type ConfigOptions,
  type ConfigOverrides,
  loadConfig,
  type ProjectConfig,
  type StoreDescription,
} from "../project/config.js";
export { type InitOptions, init } from "../project/init.js";
export {
  type LockOptions,
  Project,
  type ProjectCallOptions,
  type ProjectStoreOptions,
  type PushOptions,
  type SyncOptions,
} from "../project/project.js";
export {
  type PushedGraphOptions,
  type PushHistoryOptions,
  type PushRecord,
  pushedGraph,
  pushHistory,
} from "../project/pushes.js";
export type { LockChange, LockResult } from "../project/sharing/lock.js";
export type { PushResult } from "../project/sharing/push.js";
export type { SyncResult, VersionMismatch } from "../project/sharing/sync.js";
