import { z } from "zod";
import { type CallOptions, callOptionsIn, callShape } from "../../frame/call-options.js";
import { check, options } from "../../model/arguments.js";
import { MetaxyError } from "../../model/errors.js";
import { FeatureGraph } from "../../model/graph.js";
import type { FeatureSpec } from "../../model/spec.js";
import { show, suggest } from "../../model/text.js";
import { pushedGraph, pushHistory } from "../../project/pushes.js";
import type { MetadataStore } from "../../store/metadata-store.js";
import { Operation } from "../../store/operation.js";
import { requireStore } from "../materialize/materialize.js";
import { type Counts, Forecast } from "./forecast.js";
import { diffGraphs, type FeatureDiff, type FieldDiff } from "./graph-diff.js";

/** What `impact` takes. */
export interface ImpactOptions extends CallOptions {
  /** What to compare the store's graph with: a pushed project version, or a graph. By default, the last push. */
  readonly since?: string | FeatureGraph | undefined;
  /** By default, the graph's own. */
  readonly project?: string | undefined;
}

/** What a change costs in one field. */
export interface FieldImpact extends FieldDiff {
  /** The samples in which this field must be computed. */
  readonly recompute: number;
  /** The samples in which it need not be, although its feature or one upstream has changed. */
  readonly spared: number;
}

/** What a change costs in one feature. */
export interface FeatureImpact extends FeatureDiff {
  readonly fields: readonly FieldImpact[];
  /** What the numbers count: the feature's inputs, which are groups in an aggregation and parents in an expansion. */
  readonly unit: "sample" | "group" | "parent";
  /** How many there are once everything upstream is up to date. */
  readonly samples: number;
  /** How many of those are then new or stale, for whatever reason. */
  readonly recompute: number;
  /** How many stay up to date although a feature upstream has changed, since they read none of its changed fields. */
  readonly spared: number;
  readonly orphaned: number;
  /** Whether the numbers depend on values that are yet to be computed, such as an expansion's children. */
  readonly estimated: boolean;
  /** Why the feature cannot be resolved. Its numbers are then 0. */
  readonly error: string | null;
}

/** What `impact` found. */
export interface Impact {
  readonly project: string;
  readonly projectVersion: string;
  /** The project version that it was compared with. Null if there was no push, so that every feature counts as added. */
  readonly since: string | null;
  /** Deps before their dependents; removed features last. */
  readonly features: readonly FeatureImpact[];
  /** Sums over the features. */
  readonly recompute: number;
  readonly spared: number;
}

const impactForm = options({
  ...callShape,
  since: z.union([z.string(), z.instanceof(FeatureGraph)], "Expected a project version or a FeatureGraph.").optional(),
  project: z.string().optional(),
});

const NOTHING: Counts = { samples: 0, recompute: 0, orphaned: 0, recomputeByField: new Map(), estimated: false };

function unitOf({ deps }: FeatureSpec): FeatureImpact["unit"] {
  const kinds = deps.map(({ lineage }) => lineage.kind);
  if (kinds.includes("expansion")) return "parent";
  return kinds.includes("aggregation") && !kinds.includes("identity") ? "group" : "sample";
}

function impactOf(diff: FeatureDiff, spec: FeatureSpec, found: Counts | string, isReached: boolean): FeatureImpact {
  const { recomputeByField, ...counts } = typeof found === "string" ? NOTHING : found;
  const spared = ({ change }: FeatureDiff | FieldDiff, recompute: number): number =>
    isReached && change === "unchanged" ? counts.samples - recompute : 0;
  const fields = diff.fields.map((it) => {
    const recompute = recomputeByField.get(it.field) ?? 0;
    return { ...it, recompute, spared: spared(it, recompute) };
  });
  const error = typeof found === "string" ? found : null;
  return { ...diff, unit: unitOf(spec), ...counts, spared: spared(diff, counts.recompute), error, fields };
}

/** A misspelt name would otherwise be told that its change costs nothing. */
function requireProject(graph: FeatureGraph, project: string): void {
  const known = new Set([graph.project, ...graph.definitions().map((it) => it.project)]);
  if (known.has(project)) return;
  throw new MetaxyError(
    "INVALID_ARGUMENT",
    `No feature belongs to the project ${show(project)}.${suggest(project, known)}`,
  );
}

async function baselineOf(
  store: MetadataStore,
  since: ImpactOptions["since"],
  settings: CallOptions & { readonly project: string },
): Promise<FeatureGraph | undefined> {
  if (typeof since === "object") return since;
  if (since === undefined && (await pushHistory(store, { ...settings, limit: 1 })).length === 0) return undefined;
  return pushedGraph(store, since ?? "latest", settings);
}

/**
 * Says what the store's graph changes since the last push, and how many samples a run will then compute. It writes
 * nothing, not even to a cache.
 */
export async function impact(store: MetadataStore, options: ImpactOptions = {}): Promise<Impact> {
  const { context } = requireStore(store, "impact");
  return context.track(async () => {
    const graph = context.graph();
    const { since, project = graph.project, ...rest } = check(impactForm, options, "options of impact");
    const call = callOptionsIn(rest);
    await context.dueSync()?.run(call);
    requireProject(graph, project);
    const baseline = await baselineOf(store.admitted(), since, { ...call, project });
    const before = baseline ?? new FeatureGraph({ hashTruncationLength: graph.hashTruncationLength });
    const diffs = diffGraphs(before, graph).features;
    const definitionOf = (key: string) => (graph.has(key) ? graph : before).get(key);
    const isOwn = (key: string): boolean => !definitionOf(key).isExternal && definitionOf(key).project === project;

    const features = await Operation.run(context, { ...call, operation: "impact" }, async (operation) => {
      const forecast = new Forecast(operation, graph.topologicalSort().filter(isOwn));
      const reached = new Set<string>();
      const found: FeatureImpact[] = [];
      for (const diff of diffs) {
        const { feature, change, dependencies } = diff;
        if (change !== "unchanged" || dependencies.some((it) => reached.has(it))) reached.add(feature);
        const counts = graph.has(feature) ? await forecast.count(diff) : undefined;
        if (isOwn(feature))
          found.push(impactOf(diff, definitionOf(feature).spec, counts ?? NOTHING, reached.has(feature)));
      }
      return found;
    });
    const sum = (name: "recompute" | "spared"): number => features.reduce((total, it) => total + it[name], 0);
    return {
      project,
      projectVersion: graph.projectVersion(project),
      since: baseline?.projectVersion(project) ?? null,
      recompute: sum("recompute"),
      spared: sum("spared"),
      features,
    };
  });
}
