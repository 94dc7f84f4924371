/** Rebuilds the graph that a project had when it pushed. */
import type { CallOptions } from "../../frame/call-options.js";
import { hasCode, MetaxyError, present } from "../../model/errors.js";
import type { FeatureGraph } from "../../model/graph.js";
import { type FeatureRef, keyOf } from "../../model/keys.js";
import { show, suggest } from "../../model/text.js";
import { postOrder } from "../../model/traversal.js";
import type { StoreContext } from "../context.js";
import type { PushedRow } from "../pushed-definitions.js";
import {
  asExternal,
  definitionOf,
  depKeysOf,
  graphOf,
  pushedRows,
  StoredDefinitions,
  storeLabel,
} from "./stored-definitions.js";

/** Whether the row at `index` is the last of its push. */
function endsPush(rows: readonly PushedRow[], index: number): boolean {
  const [row, next] = [rows[index], rows[index + 1]];
  return row?.project !== next?.project || row?.recorded_at.getTime() !== next?.recorded_at.getTime();
}

function hasVersionsOf(graph: FeatureGraph, rows: readonly PushedRow[]): boolean {
  try {
    return rows.every((row) => graph.featureVersion(row.feature_key) === row.metaxy_feature_version);
  } catch (error) {
    if (hasCode(error, "MISSING_DEPENDENCY", "INVALID_DEFINITION")) return false;
    throw error;
  }
}

/** The project as the push of the row at `index` left it. */
export async function graphAt(
  store: StoreContext,
  rows: readonly PushedRow[],
  index: number,
  call: CallOptions,
): Promise<FeatureGraph> {
  const { project, metaxy_project_version: version } = present(rows[index]);
  const ends = [...rows.keys()].filter((at) => endsPush(rows, at));
  const end = present(ends.find((at) => at >= index));
  const pushed = rows
    .slice(0, end + 1)
    .filter((row) => row.project === project && row.metaxy_project_version === version);
  const own = new Map(pushed.map((row) => [row.feature_key, row]));
  const definitions = [...own.values()].map(definitionOf);
  const { length } = store.backend.hash;
  if (depKeysOf(definitions).every((key) => own.has(key))) return graphOf(definitions, length, project);

  const withUpstreamsOf = (known: readonly PushedRow[]): FeatureGraph => {
    const { found } = new StoredDefinitions(known, () => undefined).collect(depKeysOf(definitions), (key) =>
      own.has(key),
    );
    return graphOf([...found.map(({ definition }) => asExternal(definition)), ...definitions], length, project);
  };
  // A push does not record other projects' definitions, and its lock file may have been older than the store.
  const histories = [
    rows,
    ...(await Promise.all(
      store
        .chain()
        .slice(1)
        .map((it) => pushedRows(it, { signal: call.signal })),
    )),
  ];
  const everything = histories.toReversed().flat();
  const asOfPush = withUpstreamsOf([...everything, ...rows.slice(0, end + 1)]);
  if (hasVersionsOf(asOfPush, [...own.values()])) return asOfPush;
  for (const history of histories) {
    for (const at of [...history.keys()].filter((it) => endsPush(history, it)).reverse()) {
      const graph = withUpstreamsOf([...everything, ...history.slice(0, at + 1)]);
      if (hasVersionsOf(graph, [...own.values()])) return graph;
    }
  }
  // They may have been locked from another store, and so be only in the graph of today.
  const today = store.graph();
  const upstreams = postOrder(depKeysOf(definitions), (key) =>
    today.has(key) && !own.has(key) ? depKeysOf([today.get(key)]) : [],
  )
    .filter((key) => today.has(key) && !own.has(key))
    .map((key) => asExternal(today.get(key)));
  const withLocked = graphOf([...upstreams, ...definitions], length, project);
  if (hasVersionsOf(withLocked, [...own.values()])) return withLocked;
  throw new MetaxyError(
    "NOT_PUSHED",
    `Version ${version} of ${show(project)} depends on features of other projects whose definitions of that time are not in ` +
      `${storeLabel(store)}, or it was pushed with another hash_truncation_length. Use the store that those projects push to.`,
  );
}

/** The latest pushed graph in which a feature has this feature version. */
export async function pushedGraphWith(
  store: StoreContext,
  feature: FeatureRef,
  featureVersion: string,
  call: CallOptions = {},
): Promise<FeatureGraph> {
  const key = keyOf(feature);
  const rows = await pushedRows(store, call);
  const index = rows.findLastIndex((row) => row.feature_key === key && row.metaxy_feature_version === featureVersion);
  if (index >= 0) return graphAt(store, rows, index, call);
  const versions = new Set(rows.filter((row) => row.feature_key === key).map((row) => row.metaxy_feature_version));
  throw new MetaxyError(
    "NOT_PUSHED",
    `${show(key)} was never pushed to ${storeLabel(store)} at the version ${show(featureVersion)}.` +
      (suggest(featureVersion, versions) || " Run `metaxy push` with that version's code."),
  );
}
