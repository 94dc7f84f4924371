/** Runs assets in dependency order. It prints nothing: a terminal or an orchestrator follows it through its events. */
import { randomUUID } from "node:crypto";
import { z } from "zod";
import { callback, check, options } from "../model/arguments.js";
import { hasCode, MetaxyError } from "../model/errors.js";
import type { FeatureGraph } from "../model/graph.js";
import type { FeatureRef } from "../model/keys.js";
import { entriesByFeature } from "../model/keys.js";
import { show, showAll } from "../model/text.js";
import { postOrder } from "../model/traversal.js";
import { type Filter, parseFilters } from "../plan/filter.js";
import type { MetadataStore } from "../store/metadata-store.js";
import type { Asset } from "./asset.js";
import { findAssets } from "./find-assets.js";
import type { Compute } from "./materialize/compute-types.js";
import { type MaterializeResult, materialize, requireStore } from "./materialize/materialize.js";
import {
  type AssetOptions,
  assetShape,
  controlShape,
  type MaterializeProgress,
  type RunControls,
} from "./materialize/options.js";
import { listOf } from "./outstanding.js";

/** How one asset's part in a run ended. */
export type AssetOutcome = { readonly feature: string } & (
  | /** It ran to its end. Some of its inputs may have failed. */
  { readonly status: "done"; readonly result: MaterializeResult; readonly durationMs: number }
  | { readonly status: "error"; readonly error: unknown }
  /** It did not start, since an asset upstream of it had an error, or in a dry run has yet to write anything. */
  | { readonly status: "blocked"; readonly by: string }
);

/** What `runAssets` reports as it goes. Each planned feature ends with one "finished", unless the run is aborted. */
export type RunEvent =
  | { readonly type: "planned"; readonly features: readonly string[]; readonly materializationId: string }
  | { readonly type: "started"; readonly feature: string }
  | ({ readonly type: "progress"; readonly feature: string } & MaterializeProgress)
  | { readonly type: "finished"; readonly outcome: AssetOutcome };

/** What `runAssets` takes. Its filters hold together with each asset's own, and `limit` is for each asset. */
export interface RunOptions extends RunControls, Pick<AssetOptions, "filters" | "globalFilters" | "workload"> {
  /** By default, all that have an asset. */
  readonly features?: readonly FeatureRef[] | undefined;
  /** Also the assets that `features` depend on, directly or not. */
  readonly upstream?: boolean | undefined;
  /** Also the assets that depend on `features`, directly or not. */
  readonly downstream?: boolean | undefined;
  readonly onEvent?: ((event: RunEvent) => void) | undefined;
}

/** What `runAssets` did. */
export interface RunResult {
  /** The given one, else the store's, else a new UUID. */
  readonly materializationId: string;
  /** Whether no asset had an error and no input failed. */
  readonly ok: boolean;
  /** In the order in which they ran. */
  readonly assets: readonly AssetOutcome[];
}

const runForm = options({
  ...controlShape,
  filters: assetShape.filters,
  globalFilters: assetShape.globalFilters,
  workload: assetShape.workload,
  features: z.array(z.custom<FeatureRef>()).optional(),
  upstream: z.boolean().default(false),
  downstream: z.boolean().default(false),
  onEvent: callback<(event: RunEvent) => void>(),
});
type RunSettings = z.output<typeof runForm>;

const withAncestors = (graph: FeatureGraph, keys: readonly string[]): string[] =>
  postOrder(keys, (key) =>
    graph
      .get(key)
      .spec.deps.map(({ feature }) => feature)
      .filter((dep) => graph.has(dep)),
  );

function chosen(
  graph: FeatureGraph,
  assets: readonly Asset[],
  { features, upstream, downstream }: RunSettings,
): Asset[] {
  const byKey = new Map(assets.map((it) => [graph.get(it.feature).key, it]));
  const reach = (key: string): string[] => [
    ...(upstream ? withAncestors(graph, [key]) : [key]),
    ...(downstream ? graph.getDownstreamFeatures([key]) : []),
  ];
  const wanted = features?.flatMap((feature) => {
    const { key } = graph.get(feature);
    const reached = reach(key);
    if (reached.some((it) => byKey.has(it))) return reached;
    const others = byKey.size > 0 ? `, or choose from ${showAll(byKey.keys())}` : "";
    throw new MetaxyError("INVALID_ASSET", `No asset computes ${show(key)}. Export one from an entrypoint${others}.`);
  });
  const keys = new Set(wanted ?? byKey.keys());
  // Sorted within the whole graph, since two assets may be linked only through a feature that has none.
  return graph.topologicalSort().flatMap((key) => (keys.has(key) && byKey.get(key)) || []);
}

function filtersOf(
  graph: FeatureGraph,
  ...sources: readonly AssetOptions[]
): Pick<AssetOptions, "filters" | "globalFilters"> {
  const filters = new Map<string, Filter[]>();
  for (const [owner, own] of sources.flatMap((it) => entriesByFeature(it.filters ?? {}, "filters of a run"))) {
    const { key } = graph.get(owner);
    filters.set(key, [...(filters.get(key) ?? []), ...listOf(own)]);
  }
  return { filters, globalFilters: sources.flatMap((it) => listOf(it.globalFilters)) };
}

async function runOne(store: MetadataStore, { feature, body }: Asset, settings: RunSettings): Promise<AssetOutcome> {
  const { features: _, upstream: __, downstream: ___, onEvent, ...shared } = settings;
  const start = performance.now();
  try {
    const { compute, options: own } = body();
    const result = await materialize(store, feature, compute as Compute<string>, {
      ...(own as AssetOptions<string>),
      ...shared,
      ...filtersOf(store.graph, own, shared),
      workload: shared.workload ?? own.workload,
      onProgress: (progress) => onEvent?.({ type: "progress", feature, ...progress }),
    });
    return { feature, status: "done", result, durationMs: performance.now() - start };
  } catch (error) {
    if (settings.signal?.aborted && hasCode(error, "ABORTED")) throw error;
    return { feature, status: "error", error };
  }
}

/** In a dry run, a dep that the run itself would have written first. */
async function unwrittenDep(
  store: MetadataStore,
  feature: string,
  earlier: readonly AssetOutcome[],
): Promise<string | undefined> {
  for (const dep of store.graph.get(feature).spec.deps) {
    const isPlanned = !dep.optional && earlier.some((it) => it.feature === dep.feature);
    if (isPlanned && !(await store.hasFeature(dep.feature, { checkFallback: true }))) return dep.feature;
  }
  return undefined;
}

/**
 * Materializes assets, each after those that it depends on, under one materialization id. `assets` is read as `findAssets`
 * reads it. An asset's error holds up only what is downstream of it, and is part of the result.
 */
export async function runAssets(
  store: MetadataStore,
  assets: Iterable<unknown>,
  options: RunOptions = {},
): Promise<RunResult> {
  const checked = check(runForm, options, "options of runAssets");
  const { graph, context } = requireStore(store, "runAssets");
  if (!checked.dryRun) context.requireWritable();
  const { filters, globalFilters } = filtersOf(graph, checked);
  for (const it of [globalFilters, ...entriesByFeature(filters, "filters").map(([, own]) => own)]) parseFilters(it);
  const iterable = z.custom<Iterable<unknown>>(
    (it) => it instanceof Object && Symbol.iterator in it,
    "Expected an array.",
  );
  const planned = chosen(graph, findAssets(check(iterable, assets, "assets of runAssets")), checked);
  const materializationId = checked.materializationId ?? context.settings.materializationId ?? randomUUID();
  const settings = { ...checked, materializationId };
  const { onEvent } = settings;
  onEvent?.({ type: "planned", features: planned.map(({ feature }) => feature), materializationId });

  const outcomes: AssetOutcome[] = [];
  for (const next of planned) {
    const { feature } = next;
    const ancestors = withAncestors(graph, [feature]);
    const broken = outcomes.find((it) => it.status === "error" && ancestors.includes(it.feature));
    const by = broken?.feature ?? (settings.dryRun ? await unwrittenDep(store, feature, outcomes) : undefined);
    if (by === undefined) onEvent?.({ type: "started", feature });
    const outcome: AssetOutcome =
      by === undefined ? await runOne(store, next, settings) : { feature, status: "blocked", by };
    outcomes.push(outcome);
    onEvent?.({ type: "finished", outcome });
  }
  const ok = outcomes.every((it) => (it.status === "done" ? it.result.failed === 0 : it.status !== "error"));
  return { materializationId, ok, assets: outcomes };
}
