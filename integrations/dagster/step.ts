/** Carries out one Dagster step. An asset is reported only after its run has ended without an error. */

import { check } from "../../src/model/arguments.js";
import { MetaxyError, present } from "../../src/model/errors.js";
import { describeKey, show } from "../../src/model/text.js";
import { findAssets } from "../../src/pipeline/find-assets.js";
import { describeError } from "../../src/pipeline/materialize/result-buffer.js";
import { type RunEvent, runAssets } from "../../src/pipeline/run-assets.js";
import type { Project } from "../../src/project/project.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import { whenUnlocked } from "../duckdb/when-unlocked.js";
import { rowFilters, runFilters } from "./partition.js";
import type { Pipes } from "./pipes.js";
import { countsOf, reportFailures, reportRows, summaryOf } from "./report.js";
import { type Request, type RequestTo, requestForm } from "./request.js";

/** What a step works with. */
export interface Step {
  readonly pipes: Pipes;
  readonly project: Pick<Project, "graph" | "exported">;
  readonly signal: AbortSignal;
  /** The caller closes the store. */
  openStore(action: Request["action"]): Promise<MetadataStore>;
}

const PROGRESS_INTERVAL_MS = 10_000;

function progressLog(pipes: Pipes): (event: RunEvent) => void {
  let last = performance.now();
  return (event) => {
    if (event.type !== "progress" || performance.now() - last < PROGRESS_INTERVAL_MS) return;
    last = performance.now();
    pipes.log("INFO", `${event.feature}: ${event.computed} of ${event.total} computed, ${event.failed} failed.`);
  };
}

async function runAsset(step: Step, store: MetadataStore, request: RequestTo<"materialize" | "check">): Promise<void> {
  const { pipes, project, signal } = step;
  const { feature } = request;
  const computes = request.action === "materialize";
  const filters = await runFilters(store, feature, request.partition);
  const { assets } = await runAssets(store, findAssets(project.exported.map(({ value }) => value)), {
    features: [feature],
    filters,
    dryRun: !computes,
    limit: request.limit ?? undefined,
    retryFailed: computes && request.retry_failed,
    removeOrphans: request.remove_orphans,
    materializationId: pipes.runId,
    signal,
    onEvent: progressLog(pipes),
  });
  const outcome = present(assets[0]);
  if (outcome.status === "error") throw outcome.error;
  const result = present(outcome.status === "done" ? outcome.result : undefined);
  const scope = { store, feature, filters: filters.get(feature) ?? [], signal };
  if (computes) {
    pipes.log("INFO", summaryOf(result));
    for (const { key, error } of result.failures)
      pipes.log("WARNING", `${feature} ${describeKey(key)} failed: ${describeError(error)}`);
    const { dataVersion, metadata } = await reportRows(scope, pipes.runId);
    pipes.reportMaterialization(request.asset_key, dataVersion, { ...metadata, ...countsOf(result) });
  }
  if (!request.check) return;
  const { passed, metadata } = await reportFailures(scope, result);
  pipes.reportCheck(request.asset_key, request.check, passed, metadata);
}

async function observe({ pipes, signal }: Step, store: MetadataStore, request: RequestTo<"observe">): Promise<void> {
  const { feature, partition } = request;
  const filters = await rowFilters(store, feature, partition);
  const { dataVersion, metadata } = await reportRows({ store, feature, filters, signal });
  pipes.reportCustom({ data_version: dataVersion, metadata });
}

async function remove({ pipes, signal }: Step, store: MetadataStore, request: RequestTo<"delete">): Promise<void> {
  const { feature, filters, soft } = request;
  const { rows } = await store.delete(feature, { filters, soft, signal });
  pipes.log("INFO", `${feature}: ${soft ? "marked as deleted" : "removed for good"}: ${rows}.`);
  pipes.reportCustom({ rows });
}

/** Otherwise Dagster would record the run under a code version, and order it by deps, that no longer hold. */
function requireSameVersion({ graph }: Step["project"], feature: string, expected: string): void {
  if (graph.featureVersion(feature) === expected) return;
  throw new MetaxyError(
    "INVALID_ASSET",
    `${show(feature)} has changed since Dagster read its manifest. Reload the definitions, after writing the manifest ` +
      "again if you keep it in a file.",
  );
}

export async function runStep(step: Step): Promise<void> {
  const request = check(requestForm, step.pipes.extras, "request from Dagster");
  if (request.action !== "delete") requireSameVersion(step.project, request.feature, request.feature_version);
  const log = (message: string): void => step.pipes.log("INFO", message);
  // Dagster runs steps side by side, and a DuckDB file admits one process at a time.
  const store = await whenUnlocked(() => step.openStore(request.action), log, step.signal);
  if (request.action === "delete") return remove(step, store, request);
  return request.action === "observe" ? observe(step, store, request) : runAsset(step, store, request);
}
