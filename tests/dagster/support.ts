import { deflateSync } from "node:zlib";
import type { MetadataStore } from "metaxy-ts";
import { Pipes } from "../../integrations/dagster/pipes.js";
import { runStep } from "../../integrations/dagster/step.js";

export const encoded = (value: unknown) => deflateSync(JSON.stringify(value)).toString("base64");

/** The variables with which Dagster starts a process whose messages go to stdout. */
export const pipesVariables = (extras: object, runId = "run") => ({
  DAGSTER_PIPES_CONTEXT: encoded({ data: { run_id: runId, extras } }),
  DAGSTER_PIPES_MESSAGES: encoded({ stdio: "stdout" }),
});

export const materializeRequest = (feature: string, version: string) => ({
  action: "materialize",
  feature,
  feature_version: version,
  partition: [],
  asset_key: feature,
  check: "check",
  limit: null,
  retry_failed: false,
  remove_orphans: false,
});

const plain = (metadata) =>
  Object.fromEntries(Object.entries(metadata ?? {}).map(([name, it]) => [name, it.raw_value]));

let runs = 0;

/** Runs an asset's step in this process, and gives what it reported. */
export async function step(store: MetadataStore, asset: { feature: string }, changes: object = {}) {
  const messages = [];
  const collect = (line: string) => messages.push(JSON.parse(line));
  const request = { ...materializeRequest(asset.feature, store.graph.featureVersion(asset.feature)), ...changes };
  await Pipes.session(pipesVariables(request, `run${++runs}`), { stdout: collect, stderr: collect }, (pipes) =>
    runStep({
      pipes,
      project: { graph: store.graph, exported: [{ value: asset }] },
      signal: new AbortController().signal,
      openStore: async () => store,
    }),
  );
  const sent = (method: string) => messages.find((it) => it.method === method)?.params;
  const [materialization, check] = [sent("report_asset_materialization"), sent("report_asset_check")];
  return {
    version: materialization?.data_version,
    metadata: plain(materialization?.metadata),
    check: { passed: check?.passed, ...plain(check?.metadata) },
  };
}

export const partition = (column: string, ...keys: string[]) => ({ partition: [{ column, keys, window: null }] });
