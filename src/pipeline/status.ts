/** How far a feature is from being up to date, as `metaxy metadata status` reports it. */
import { z } from "zod";
import { countOf, embeddedExecutor, rowsOf } from "../engine/executor.js";
import { type CallOptions, callOptionsIn, callShape } from "../frame/call-options.js";
import { check, options, unchecked } from "../model/arguments.js";
import type { FeatureDefinition } from "../model/definition.js";
import { hasCode, MetaxyError } from "../model/errors.js";
import type { UntypedRow } from "../model/feature-types.js";
import type { FeatureRef } from "../model/keys.js";
import { describeKey } from "../model/text.js";
import { bindFilters, type Filters, parseFilters } from "../plan/filter.js";
import { grainOf } from "../plan/grain.js";
import { distinct, filter, hasColumn, isEmpty, limit, match, type Plan, sort, union } from "../plan/plan.js";
import type { SnapshotRequest } from "../store/backend.js";
import type { MetadataStore, StoreMetadata } from "../store/metadata-store.js";
import { Operation } from "../store/operation.js";
import { standingFailures } from "./failures.js";
import { fits, listOf, type Outstanding, plansOf } from "./outstanding.js";

/** What `featureStatus` takes. */
export interface StatusOptions extends CallOptions {
  /** Filters on the feature's stored rows. */
  readonly targetFilters?: Filters | undefined;
  /** Filters on the stored rows and on every upstream. */
  readonly globalFilters?: Filters | undefined;
  /** A stored row for which any of these holds is stale. */
  readonly stalenessPredicates?: Filters | undefined;
  /** Whether rows in a fallback store count as the feature's own, in `exists` and `storeRows`. True by default. */
  readonly allowFallback?: boolean | undefined;
  /** Also work out `progressPercentage`, which takes a pass over all inputs. */
  readonly progress?: boolean | undefined;
  /** How many keys of each kind to put in `samples`. None by default. */
  readonly sampleKeys?: number | undefined;
}

const SAMPLE_KINDS = ["new", "stale", "orphaned", "failed"] as const;
type SampleKind = (typeof SAMPLE_KINDS)[number];

/** What `featureStatus` gives. */
export interface FeatureStatus {
  readonly feature: string;
  readonly featureVersion: string;
  /** The first that fits. "missing" means that the feature was never written. */
  readonly status: "error" | "missing" | "root_feature" | "needs_update" | "up_to_date";
  /** False for a root, whose samples only its owner knows, and after an error. */
  readonly needsUpdate: boolean;
  readonly isRoot: boolean;
  readonly exists: boolean;
  /** The live rows at the current feature version that pass the filters. */
  readonly storeRows: number;
  /** The rows of the increment. Absent for a root and after an error. */
  readonly counts?: { readonly new: number; readonly stale: number; readonly orphaned: number } | undefined;
  /** The inputs with a recorded failure, which `materialize` skips. */
  readonly failed: number;
  /** The share of the inputs that have a stored row. Absent unless asked for, and if there are no inputs. */
  readonly progressPercentage?: number | undefined;
  /** The first keys of each kind, if asked for. */
  readonly samples?: Readonly<Record<SampleKind, readonly UntypedRow[]>> | undefined;
  readonly store?: StoreMetadata | undefined;
  readonly error?: MetaxyError | undefined;
}

const statusForm = options({
  ...callShape,
  targetFilters: unchecked<Filters>(),
  globalFilters: unchecked<Filters>(),
  stalenessPredicates: unchecked<Filters>(),
  allowFallback: z.boolean().default(true),
  progress: z.boolean().default(false),
  sampleKeys: z.int().min(0).default(0),
});
type Settings = z.output<typeof statusForm>;

const ownFilters = (settings: Settings): unknown[] => [settings.globalFilters, settings.targetFilters].flatMap(listOf);

function requestFor({ spec }: FeatureDefinition, settings: Settings): SnapshotRequest {
  return { ...callOptionsIn(settings), operation: "status", subject: spec.key, tables: [spec.tableName] };
}

function storedPart(
  { context }: MetadataStore,
  definition: FeatureDefinition,
  settings: Settings,
): Promise<Pick<FeatureStatus, "exists" | "storeRows">> {
  return Operation.run(context, requestFor(definition, settings), async (operation) => {
    const { table } = await operation.locate(
      definition,
      context.graph().featureVersion(definition),
      settings.allowFallback,
    );
    const rows = table.hasRows && table.rows({ condition: table.bind(parseFilters(ownFilters(settings))) });
    return { exists: table.info !== undefined, storeRows: rows ? await countOf(table.snapshot, rows) : 0 };
  });
}

/** A failure has only its key, so filters on other columns reach it through the increment. */
function filtered(failures: Plan, keys: readonly string[], filters: unknown[], outstanding?: Outstanding): Plan {
  if (filters.length === 0 || isEmpty(failures)) return failures;
  if (fits(filters, failures.columns))
    return filter(failures, bindFilters(parseFilters(filters), failures.columns, ""));
  return outstanding ? match("semi", failures, union([outstanding.new, outstanding.stale]), keys) : failures;
}

function samplePart(
  { context }: MetadataStore,
  definition: FeatureDefinition,
  settings: Settings,
  outstanding?: Outstanding,
): Promise<Pick<FeatureStatus, "failed" | "samples">> {
  const keys = grainOf(context.graph(), definition.spec).compared;
  const engine = embeddedExecutor(settings.signal);
  const firstKeys = async (rows: Plan | undefined): Promise<UntypedRow[]> =>
    rows && keys.every((name) => hasColumn(rows, name))
      ? rowsOf(engine, limit(sort(distinct(rows, keys), keys), settings.sampleKeys))
      : [];
  return Operation.run(context, requestFor(definition, settings), async (operation) => {
    const { plan } = await standingFailures(operation, definition);
    const failures = filtered(plan, keys, ownFilters(settings), outstanding);
    const failed = await countOf(engine, failures);
    if (settings.sampleKeys === 0) return { failed };
    const samples = {
      new: await firstKeys(outstanding?.new),
      stale: await firstKeys(outstanding?.stale),
      orphaned: await firstKeys(outstanding?.orphaned),
      failed: await firstKeys(failures),
    };
    return { failed, samples };
  });
}

async function resolvedPart(
  store: MetadataStore,
  definition: FeatureDefinition,
  settings: Settings,
): Promise<Pick<FeatureStatus, "counts" | "progressPercentage" | "failed" | "samples">> {
  if (definition.spec.isRoot) return samplePart(store, definition, settings);
  const { targetFilters, globalFilters, stalenessPredicates } = settings;
  const question = { ...callOptionsIn(settings), targetFilters, globalFilters, stalenessPredicates };
  await using increment = await store.resolveUpdate(definition, question);
  const progress = settings.progress ? await store.calculateInputProgress(definition, question) : null;
  return {
    counts: {
      new: await increment.new.count(),
      stale: await increment.stale.count(),
      orphaned: await increment.orphaned.count(),
    },
    progressPercentage: progress ?? undefined,
    ...(await samplePart(store, definition, settings, await plansOf(increment))),
  };
}

/**
 * Says whether a feature needs an update, and how large. What goes wrong with this one feature, such as an upstream that
 * was never written, becomes the status "error". Bad options, an unknown feature, an abort and a closed store are thrown.
 */
export async function featureStatus(
  store: MetadataStore,
  feature: FeatureRef,
  options: StatusOptions = {},
): Promise<FeatureStatus> {
  const settings = check(statusForm, options, "options of featureStatus");
  for (const filters of [ownFilters(settings), settings.stalenessPredicates]) parseFilters(filters);
  const { graph } = store;
  const definition = graph.get(feature);
  const { key, isRoot } = definition.spec;
  let found = { feature: key, featureVersion: "", isRoot, exists: false, storeRows: 0, failed: 0 };
  try {
    return await store.context.track(async () => {
      await store.context.dueSync()?.run(callOptionsIn(settings));
      found = { ...found, featureVersion: graph.featureVersion(feature) };
      found = { ...found, ...(await storedPart(store, definition, settings)) };
      const resolved = await resolvedPart(store, definition, settings);
      const differs = Object.values(resolved.counts ?? {}).some((count) => count > 0);
      const ofExisting = isRoot ? "root_feature" : differs ? "needs_update" : "up_to_date";
      return {
        ...found,
        ...resolved,
        status: found.exists ? ofExisting : "missing",
        needsUpdate: differs || (!isRoot && !found.exists),
        store: await store.getStoreMetadata(feature),
      };
    });
  } catch (error) {
    if (!(error instanceof MetaxyError) || hasCode(error, "ABORTED", "CLOSED")) throw error;
    return { ...found, status: "error", needsUpdate: false, error };
  }
}

const SAMPLE_LABELS = { new: "Missing", stale: "Stale", orphaned: "Orphaned", failed: "Failed" };

/** A line for each kind of sample that the status lists. */
export function sampleDetails({ samples }: FeatureStatus): string[] {
  return SAMPLE_KINDS.flatMap((kind) =>
    samples?.[kind].length ? [`${SAMPLE_LABELS[kind]} samples: ${samples[kind].map(describeKey).join("; ")}`] : [],
  );
}

/** Python Metaxy's JSON for one feature, with `failed` added if any sample has. What is undefined is to be left out. */
export function statusJson(status: FeatureStatus): Record<string, unknown> {
  const { counts, store } = status;
  const details = sampleDetails(status);
  const from = store?.resolvedFrom;
  return {
    feature_key: status.feature,
    status: status.status,
    needs_update: status.needsUpdate,
    metadata_exists: status.exists,
    store_rows: status.storeRows,
    missing: counts?.new,
    stale: counts?.stale,
    orphaned: counts?.orphaned,
    failed: status.failed || undefined,
    target_version: status.featureVersion,
    is_root_feature: status.isRoot,
    sample_details: details.length > 0 ? details : undefined,
    store_metadata: store && {
      name: store.name,
      type: store.type,
      display: store.location,
      resolved_from: from && { name: from.name, type: from.type, display: from.location, table_name: from.tableName },
    },
    error_message: status.error?.message,
    progress_percentage: status.progressPercentage,
  };
}
