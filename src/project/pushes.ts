/** What a store remembers of earlier versions of projects. */
import { z } from "zod";
import { type CallOptions, callOptionsIn, callShape } from "../frame/call-options.js";
import { check, isPlainObject, options } from "../model/arguments.js";
import { MetaxyError, present } from "../model/errors.js";
import type { FeatureGraph } from "../model/graph.js";
import { didYouMean, show } from "../model/text.js";
import type { MetadataStore } from "../store/metadata-store.js";
import type { PushedRow } from "../store/pushed-definitions.js";
import { graphAt } from "../store/pushes/pushed-graph.js";
import { pushedRows, storeLabel } from "../store/pushes/stored-definitions.js";

/** A version of a project that was pushed. */
export interface PushRecord {
  readonly project: string;
  readonly projectVersion: string;
  /** When it was first pushed. */
  readonly recordedAt: Date;
  /** Later than `recordedAt` if the project came back to this version. */
  readonly lastRecordedAt: Date;
  readonly featureCount: number;
  /** Those of its latest push. */
  readonly tags: Readonly<Record<string, string>>;
}

/** What `pushedGraph` takes. */
export interface PushedGraphOptions extends CallOptions {
  /** By default, any. */
  readonly project?: string | undefined;
}

/** What `pushHistory` takes. */
export interface PushHistoryOptions extends PushedGraphOptions {
  readonly limit?: number | undefined;
}

const graphForm = options({ ...callShape, project: z.string().optional() });
const historyForm = options({ ...graphForm.shape, limit: z.int().min(0).optional() });

function userTags({ tags }: PushedRow): Record<string, string> {
  try {
    const all: unknown = JSON.parse(tags);
    const entries = Object.entries(isPlainObject(all) ? all : {}).filter(([name]) => name !== "metaxy");
    return Object.fromEntries(entries.map(([name, value]) => [name, String(value)]));
  } catch {
    return {};
  }
}

/** The pushed versions, with the one that was pushed last first. */
export async function pushHistory(store: MetadataStore, options: PushHistoryOptions = {}): Promise<PushRecord[]> {
  const { project, limit, ...call } = check(historyForm, options, "options of pushHistory");
  const versions = new Map<string, PushedRow[]>();
  const pushed = await store.context.track(() => pushedRows(store.context, callOptionsIn(call)));
  for (const row of pushed.toReversed()) {
    if (row.project !== (project ?? row.project)) continue;
    const identity = JSON.stringify([row.project, row.metaxy_project_version]);
    if (!versions.has(identity)) versions.set(identity, []);
    versions.get(identity)?.push(row);
  }
  return [...versions.values()].slice(0, limit).map((rows) => {
    const last = present(rows[0]);
    return {
      project: last.project,
      projectVersion: last.metaxy_project_version,
      recordedAt: present(rows.at(-1)).recorded_at,
      lastRecordedAt: last.recorded_at,
      featureCount: new Set(rows.map((row) => row.feature_key)).size,
      tags: userTags(last),
    };
  });
}

/** The graph of a pushed project version, or of the `"latest"`. The features of other projects in it are external. */
export async function pushedGraph(
  store: MetadataStore,
  version: string,
  options: PushedGraphOptions = {},
): Promise<FeatureGraph> {
  return store.context.track(() => findGraph(store, version, options));
}

async function findGraph(store: MetadataStore, version: string, options: PushedGraphOptions): Promise<FeatureGraph> {
  const { project, ...call } = check(graphForm, options, "options of pushedGraph");
  check(z.string(), version, "project version");
  const rows = await pushedRows(store.context, callOptionsIn(call));
  const isOwn = (row: PushedRow): boolean => row.project === (project ?? row.project);
  const index = rows.findLastIndex(
    (row) => isOwn(row) && (version === "latest" || row.metaxy_project_version === version),
  );
  if (index >= 0) return graphAt(store.context, rows, index, call);
  const versions = new Set(rows.filter(isOwn).map((row) => row.metaxy_project_version));
  const subject = project === undefined ? "No project" : `The project ${show(project)} has no version that`;
  throw new MetaxyError(
    "NOT_PUSHED",
    versions.size === 0
      ? `${subject} was pushed to ${storeLabel(store.context)}. Run \`metaxy push\` first.`
      : `The version ${show(version)} was never pushed to ${storeLabel(store.context)}.` +
          (didYouMean(version, versions) || " `metaxy history` lists those that were."),
  );
}
