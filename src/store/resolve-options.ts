import { z } from "zod";
import { type CallOptions, callOptionsIn, callShape } from "../frame/call-options.js";
import type { Rows } from "../frame/load-rows.js";
import { check, options, unchecked } from "../model/arguments.js";
import type { FeatureDefinition } from "../model/definition.js";
import { MetaxyError } from "../model/errors.js";
import type { UntypedRow } from "../model/feature-types.js";
import type { FeatureGraph } from "../model/graph.js";
import type { FeatureRef } from "../model/keys.js";
import { entriesByFeature } from "../model/keys.js";
import { show } from "../model/text.js";
import type { Parsed } from "../plan/bind.js";
import { type Filters, parseFilters } from "../plan/filter.js";
import { type Grain, grainOf, runGrain } from "../plan/grain.js";
import { type Recipe, recipeOf } from "../plan/recipe.js";
import type { AsOf, SnapshotRequest } from "./backend.js";
import type { StoreContext } from "./context.js";
import { asOfForm } from "./read.js";

/** What `resolveUpdate` takes. */
export interface ResolveOptions<Stored = UntypedRow, Sample = UntypedRow> extends CallOptions {
  /** The samples that exist now. A root needs them; for any other feature they stand in for its upstreams. */
  readonly samples?: Rows<Sample> | undefined;
  /** By feature: filters on an upstream's rows, under their original names, or on the feature's own. */
  readonly filters?: Readonly<Record<string, Filters>> | ReadonlyMap<FeatureRef, Filters> | undefined;
  /** Filters on every upstream, on the stored rows and on `samples`. */
  readonly globalFilters?: Filters | undefined;
  /** Filters on the stored rows and on `samples`. A stored row that they hide comes back as new. */
  readonly targetFilters?: Filters<Stored> | undefined;
  /** A stored row for which any of these holds is stale. */
  readonly stalenessPredicates?: Filters<Stored> | undefined;
  /** Return every expected row as new. */
  readonly skipComparison?: boolean | undefined;
  /** False computes from scratch, and neither reads nor writes a cache. */
  readonly cache?: boolean | undefined;
  readonly asOf?: AsOf | undefined;
}

export const questionShape = {
  ...callShape,
  samples: unchecked(),
  filters: unchecked(),
  globalFilters: unchecked(),
  targetFilters: unchecked(),
  stalenessPredicates: unchecked(),
  asOf: asOfForm,
};
const resolveForm = options({
  ...questionShape,
  skipComparison: z.boolean().default(false),
  cache: z.boolean().default(true),
});

function settingsOf(given: unknown): z.output<typeof resolveForm> {
  const settings = check(resolveForm, given, "options of resolveUpdate");
  // The caller may reuse its array as soon as the call has been made.
  return Array.isArray(settings.samples) ? { ...settings, samples: settings.samples.slice() } : settings;
}

/** A checked call of `resolveUpdate`. */
export interface Question {
  readonly graph: FeatureGraph;
  readonly definition: FeatureDefinition;
  readonly recipe: Recipe;
  readonly grain: Grain;
  readonly samples: unknown;
  /** For each dep, and for the feature itself. */
  readonly filters: ReadonlyMap<string, readonly Parsed[]>;
  readonly predicates: readonly Parsed[];
  readonly skipComparison: boolean;
  readonly cache: boolean;
  readonly request: SnapshotRequest;
  /** Whether what `materialize` has recorded counts too: see `forRun`. */
  readonly isForRun?: boolean;
}

/**
 * The question as `materialize` asks it. A key is then also stale if its group has other members than those on record, if
 * a row of it was evicted, or if a row lacks an ID. `resolveUpdate` keeps Python Metaxy's answer.
 */
export const forRun = (question: Question): Question => ({
  ...question,
  grain: runGrain(question.grain),
  isForRun: true,
});

export function questionOf(store: StoreContext, feature: FeatureRef, given: unknown): Question {
  const settings = settingsOf(given);
  const graph = store.graph();
  const definition = graph.get(feature);
  const { spec } = definition;
  if (spec.isRoot && settings.samples === undefined) {
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      `${show(spec.key)} is a root feature, so only you know its samples. ` +
        "Pass `samples`: rows with the ID columns and metaxy_provenance_by_field.",
    );
  }
  const recipe = recipeOf(graph, spec, store.backend.hash);
  const global = parseFilters(settings.globalFilters);
  const filters = new Map(spec.deps.map((dep) => [dep.feature, [...global]]));
  filters.set(spec.key, [...global, ...parseFilters(settings.targetFilters)]);
  // One set of filters may serve a whole pipeline, so those of unrelated features are checked and left aside.
  for (const [owner, own] of entriesByFeature(settings.filters ?? {}, "filters of resolveUpdate")) {
    const parsed = parseFilters(own);
    filters.get(graph.get(owner).key)?.push(...parsed);
  }
  return {
    graph,
    definition,
    recipe,
    grain: grainOf(graph, spec),
    samples: settings.samples,
    filters,
    predicates: parseFilters(settings.stalenessPredicates),
    skipComparison: settings.skipComparison,
    cache: settings.cache,
    request: {
      ...callOptionsIn(settings),
      operation: "resolve",
      subject: spec.key,
      asOf: settings.asOf,
      tables: [spec.tableName],
    },
  };
}

/** The question, once the store's project has synced its external features. */
export async function syncedQuestionOf(store: StoreContext, feature: FeatureRef, given: unknown): Promise<Question> {
  const sync = store.dueSync();
  if (!sync) return questionOf(store, feature, given);
  const settings = settingsOf(given);
  await sync.run(callOptionsIn(settings));
  return questionOf(store, feature, settings);
}
