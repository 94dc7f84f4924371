/** Pins the definitions of the other projects' features that this one depends on. */
import type { CallOptions } from "../../frame/call-options.js";
import type { FeatureDefinition } from "../../model/definition.js";
import { hasCode, MetaxyError } from "../../model/errors.js";
import { canonicalJson, compactJson } from "../../model/exact-json.js";
import type { FeatureGraph } from "../../model/graph.js";
import { didYouMean, show, showAll, sortedBy } from "../../model/text.js";
import type { StoreContext } from "../../store/context.js";
import {
  depKeysOf,
  graphOf,
  type StoredDefinition,
  StoredDefinitions,
  storeLabel,
} from "../../store/pushes/stored-definitions.js";
import type { ProjectConfig } from "../config/project-config.js";
import { type LockEntry, type LockedFeature, parseLock, printLock, readLock, writeLock } from "./lock-file.js";

/** A feature that the lock file has, or had. */
export interface LockChange {
  readonly feature: string;
  readonly status: "added" | "changed" | "removed" | "unchanged";
  /** Its feature version: the new one, unless it was removed. */
  readonly version: string;
  readonly previousVersion: string | undefined;
}

/** What `lock` did. */
export interface LockResult {
  readonly path: string;
  /** False if the file was up to date. */
  readonly written: boolean;
  readonly features: readonly LockChange[];
}

export type LockEntries = Record<string, LockEntry>;

function entryOf({ row, definition }: StoredDefinition, graph: FeatureGraph, store: StoreContext): LockEntry {
  const version = graph.featureVersion(definition);
  const pushed = row.metaxy_feature_version;
  if (version !== pushed) {
    const cause =
      pushed.length === version.length
        ? `Something upstream of it has changed since. Run \`metaxy push\` in ${show(row.project)}.`
        : `Its project has hash_truncation_length = ${pushed.length}. Set the same here.`;
    throw new MetaxyError(
      "VERSION_MISMATCH",
      `${show(definition.key)} was pushed to ${storeLabel(store)} at version ${pushed}, but its definition now gives ${version}. ${cause}`,
    );
  }
  return {
    data: {
      feature_class_path: definition.featureClassPath,
      feature_schema: compactJson(row.feature_schema),
      project: definition.project,
      spec: definition.spec.toJSON(),
    },
    info: {
      definition_version: graph.definitionVersion(definition),
      version,
      version_by_field: graph.fieldVersions(definition),
    },
  };
}

/** False if the lock file is empty whatever a store holds. */
export function needsStore(local: readonly FeatureDefinition[], config: ProjectConfig): boolean {
  const keys = new Set(local.map(({ key }) => key));
  return !config.extraFeatures.isEmpty || depKeysOf(local).some((key) => !keys.has(key));
}

export async function entriesFrom(
  store: StoreContext,
  local: readonly FeatureDefinition[],
  config: ProjectConfig,
  call: CallOptions,
): Promise<LockEntries> {
  const rows = await StoredDefinitions.rowsOfChain(store, call);
  const stored = new StoredDefinitions(
    rows.filter(({ project }) => project !== config.project),
    config.loaded.warn,
  );
  const keys = new Set(local.map(({ key }) => key));
  const { found, missing } = stored.collect([...depKeysOf(local), ...stored.selected(config.extraFeatures)], (key) =>
    keys.has(key),
  );
  const [first] = missing;
  if (first !== undefined) {
    throw new MetaxyError(
      "NOT_PUSHED",
      `Cannot lock ${showAll(missing)}: no other project has pushed that to ${storeLabel(store)}.` +
        (didYouMean(first, [...stored.keys(), ...keys]) || " Run `metaxy push` in the project that defines it."),
    );
  }
  const graph = graphOf([...local, ...found.map(({ definition }) => definition)], config.hashTruncationLength);
  return Object.fromEntries(found.map((it) => [it.definition.key, entryOf(it, graph, store)]));
}

/** With the spec and not only its hash, so that an edit by hand is noticed. */
function contentOf({ definition, info }: LockedFeature): string {
  return canonicalJson([definition.spec.toJSON(), definition.project, info]);
}

function changesBetween(
  before: ReadonlyMap<string, LockedFeature>,
  after: ReadonlyMap<string, LockedFeature>,
): LockChange[] {
  return sortedBy(new Map([...before, ...after]), ([key]) => key).map(([key, latest]) => {
    const old = before.get(key);
    const kept = old && contentOf(old) === contentOf(latest) ? "unchanged" : "changed";
    const status = old ? (after.has(key) ? kept : "removed") : "added";
    return { feature: key, status, version: latest.info.version, previousVersion: old?.info.version };
  });
}

function readForUpdate(path: string, config: ProjectConfig): Map<string, LockedFeature> | undefined {
  try {
    return readLock(path, config.loaded.warn);
  } catch (error) {
    // Only a damaged lock file may be replaced, not whatever else a mistyped path leads to.
    const isLockFile = path === config.lockPath || path.endsWith(".lock");
    if (isLockFile && hasCode(error, "INVALID_LOCK_FILE")) return undefined;
    throw error;
  }
}

export async function updateLock(path: string, entries: LockEntries, config: ProjectConfig): Promise<LockResult> {
  const text = printLock(entries);
  const before = readForUpdate(path, config);
  const features = changesBetween(before ?? new Map(), parseLock(text, path));
  const written = !before || features.some(({ status }) => status !== "unchanged");
  if (written) await writeLock(path, text);
  return { path, written, features };
}

/** A project with nothing to lock needs no file. */
export function checkLock(path: string, entries: LockEntries, config: ProjectConfig): LockResult {
  const before = readLock(path, config.loaded.warn);
  const features = changesBetween(before ?? new Map(), parseLock(printLock(entries), path));
  const differences = (["added", "changed", "removed"] as const).flatMap((status) => {
    const keys = features.filter((it) => it.status === status).map(({ feature }) => feature);
    return keys.length > 0 ? `${status} ${showAll(keys)}` : [];
  });
  if (differences.length === 0) return { path, written: false, features };
  const problem = before ? `is out of date: ${differences.join("; ")}` : "is missing";
  throw new MetaxyError("LOCK_OUTDATED", `${path} ${problem}. Run \`metaxy lock\` and commit the file.`);
}
