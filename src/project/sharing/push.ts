/** Records a project's definitions in a store, where other projects and later versions find them. */

import type { CallOptions } from "../../frame/call-options.js";
import { canonicalJson } from "../../model/exact-json.js";
import type { FeatureGraph } from "../../model/graph.js";
import type { StoreContext } from "../../store/context.js";
import type { StoreInfo } from "../../store/metadata-store.js";
import type { PushedRow } from "../../store/pushed-definitions.js";
import { pushedRows } from "../../store/pushes/stored-definitions.js";
import { ownPackage } from "../own-package.js";

/** What `push` did. */
export interface PushResult {
  readonly project: string;
  readonly projectVersion: string;
  /** The project's latest push had this version already. */
  readonly alreadyPushed: boolean;
  /** The features that were recorded: all for a new version, else those whose upstream has changed. */
  readonly updatedFeatures: readonly string[];
  /** Where they went. */
  readonly store: StoreInfo;
}

function tagsText(tags: Readonly<Record<string, string>>): string {
  const { version } = ownPackage();
  return canonicalJson({ ...tags, metaxy: canonicalJson({ version }) });
}

export async function push(
  store: StoreContext,
  graph: FeatureGraph,
  project: string,
  tags: Readonly<Record<string, string>>,
  call: CallOptions,
): Promise<PushResult> {
  store.requireWritable();
  await store.dueSync()?.run(call);
  const stored = await pushedRows(store, call);
  const earlier = stored.filter((row) => row.project === project);
  const projectVersion = graph.projectVersion(project);
  const alreadyPushed = earlier.at(-1)?.metaxy_project_version === projectVersion;
  const current = alreadyPushed ? earlier.filter((row) => row.metaxy_project_version === projectVersion) : [];
  const recorded = new Map(current.map((row) => [row.feature_key, row]));
  // Python Metaxy orders pushes by this time, so it must grow even if the clock does not.
  const recordedAt = new Date(
    stored.reduce((latest, row) => Math.max(latest, row.recorded_at.getTime() + 1), Date.now()),
  );
  const allTags = tagsText(tags);

  const rows = Object.entries(graph.toSnapshot(project))
    .filter(([key, feature]) => {
      const row = recorded.get(key);
      return (
        row?.metaxy_definition_version !== feature.metaxy_definition_version ||
        row.metaxy_feature_version !== feature.metaxy_feature_version
      );
    })
    .map(
      ([key, feature]): PushedRow => ({
        ...feature,
        feature_key: key,
        metaxy_project_version: projectVersion,
        recorded_at: recordedAt,
        feature_spec: canonicalJson(feature.feature_spec),
        feature_schema: canonicalJson(feature.feature_schema),
        // Python Metaxy's table has no room for null here.
        feature_class_path: feature.feature_class_path ?? key,
        tags: allTags,
      }),
    );
  if (rows.length > 0) await store.track(() => store.backend.definitions.append(rows, store.scheduled(call)));
  const { type, location } = store.backend;
  const updatedFeatures = rows.map((row) => row.feature_key);
  return {
    project,
    projectVersion,
    alreadyPushed,
    updatedFeatures,
    store: { name: store.settings.name, type, location },
  };
}
