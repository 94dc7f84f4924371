/** How far a feature is from being up to date, as `metaxy metadata status` reports it. */
import { z } from "zod";
import { countOf, type Executor, embeddedExecutor, rowsOf } from "../engine/executor.js";
import { type CallOptions, callOptionsIn, callShape } from "../frame/call-options.js";
import { check, options, unchecked } from "../model/arguments.js";
import type { FeatureDefinition } from "../model/definition.js";
import type { MetaxyError } from "../model/errors.js";
import type { UntypedRow } from "../model/feature-types.js";
import type { FeatureRef } from "../model/keys.js";
import { bindFilters, type Filters, parseFilters } from "../plan/filter.js";
import { grainOf } from "../plan/grain.js";
import { distinct, filter, hasColumn, isEmpty, limit, match, type Plan, sort, union } from "../plan/plan.js";
import type { SnapshotRequest } from "../store/backend.js";
import type { MetadataStore, StoreInfo, StoreMetadata } from "../store/metadata-store.js";
import { Operation } from "../store/operation.js";
import { resolveForRun } from "../store/resolve.js";
import { standingFailures } from "./failures.js";
import { fits, listOf, type Outstanding, plansOf } from "./outstanding.js";
import { BlockerSearch, isFeatureError, UpstreamCache } from "./waiting.js";

/** What `featureStatus` and `featureStatuses` take. */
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

export const SAMPLE_KINDS = ["new", "stale", "orphaned", "failed"] as const;
type SampleKind = (typeof SAMPLE_KINDS)[number];

/** What `featureStatus` gives. */
export interface FeatureStatus {
  readonly feature: string;
  readonly featureVersion: string;
  /** The first that fits. "missing" means that the feature was never written. */
  readonly status: "error" | "missing" | "root_feature" | "needs_update" | "up_to_date";
  /** False for a root, whose samples only its owner knows, and after an error. */
  readonly needsUpdate: boolean;
  /**
   * The features to write or update first, which `status` does not look at: those upstream, at any distance, that have
   * work to do and wait for no other. They are judged without the filters.
   */
  readonly waitingFor: readonly string[];
  readonly isRoot: boolean;
  readonly exists: boolean;
  /** The live rows at the current feature version that pass the filters. */
  readonly storeRows: number;
  /** The fallback that `exists` and `storeRows` are about, if any. All other numbers are about the store itself. */
  readonly storeRowsFrom?: StoreInfo | undefined;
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
): Promise<Pick<FeatureStatus, "exists" | "storeRows" | "storeRowsFrom">> {
  return Operation.run(context, requestFor(definition, settings), async (operation) => {
    const { store, table } = await operation.locate(
      definition,
      context.graph().featureVersion(definition),
      settings.allowFallback,
    );
    const rows = table.hasRows && table.rows({ condition: table.bind(parseFilters(ownFilters(settings))) });
    const { type, location } = store.backend;
    return {
      exists: table.info !== undefined,
      storeRows: rows ? await countOf(table.snapshot, rows) : 0,
      ...(store !== context && { storeRowsFrom: { name: store.settings.name, type, location } }),
    };
  });
}

/** A failure has only its key, so filters on other columns reach it through the increment. */
function filtered(failures: Plan, keys: readonly string[], filters: unknown[], outstanding?: Outstanding): Plan {
  if (filters.length === 0 || isEmpty(failures)) return failures;
  if (fits(filters, failures.columns))
    return filter(failures, bindFilters(parseFilters(filters), failures.columns, ""));
  return outstanding ? match("semi", failures, union([outstanding.new, outstanding.stale]), keys) : failures;
}

/** A run skips the inputs that have failed, so they are no work. */
async function hasWork(
  engine: Executor,
  outstanding: Outstanding,
  failures: Plan,
  keys: readonly string[],
): Promise<boolean> {
  const inputs = [outstanding.new, outstanding.stale].map((rows) => match("anti", rows, failures, keys, true));
  for (const rows of [...inputs, outstanding.orphaned]) if ((await countOf(engine, limit(rows, 1))) > 0) return true;
  return false;
}

interface SamplePart extends Pick<FeatureStatus, "failed" | "samples"> {
  /** Whether the increment holds nothing but inputs that have failed. */
  readonly onlyFailures: boolean;
}

function samplePart(
  { context }: MetadataStore,
  definition: FeatureDefinition,
  settings: Settings,
  outstanding?: Outstanding,
): Promise<SamplePart> {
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
    const onlyFailures =
      failed > 0 && outstanding !== undefined && !(await hasWork(engine, outstanding, failures, keys));
    if (settings.sampleKeys === 0) return { failed, onlyFailures };
    const samples = {
      new: await firstKeys(outstanding?.new),
      stale: await firstKeys(outstanding?.stale),
      orphaned: await firstKeys(outstanding?.orphaned),
      failed: await firstKeys(failures),
    };
    return { failed, onlyFailures, samples };
  });
}

async function resolvedPart(
  store: MetadataStore,
  definition: FeatureDefinition,
  settings: Settings,
): Promise<SamplePart & Pick<FeatureStatus, "counts" | "progressPercentage">> {
  if (definition.spec.isRoot) return samplePart(store, definition, settings);
  const { targetFilters, globalFilters, stalenessPredicates } = settings;
  const question = { ...callOptionsIn(settings), targetFilters, globalFilters, stalenessPredicates };
  await using increment = await resolveForRun(store.context, definition, question);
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

/** A feature, judged by its inputs as they are stored. */
interface Assessment {
  readonly status: Omit<FeatureStatus, "waitingFor">;
  /** Whether the features below it have to wait for it. Failures hold up nothing, unless they leave it without rows. */
  readonly isBehind: boolean;
}

async function assess(store: MetadataStore, definition: FeatureDefinition, settings: Settings): Promise<Assessment> {
  const { key, isRoot } = definition.spec;
  let found = { feature: key, featureVersion: "", isRoot, exists: false, storeRows: 0, failed: 0 };
  try {
    await store.context.dueSync()?.run(callOptionsIn(settings));
    found = { ...found, featureVersion: store.graph.featureVersion(key) };
    found = { ...found, ...(await storedPart(store, definition, settings)) };
    const { onlyFailures, ...resolved } = await resolvedPart(store.admitted(), definition, settings);
    const differs = Object.values(resolved.counts ?? {}).some((count) => count > 0);
    const ofExisting = isRoot ? "root_feature" : differs ? "needs_update" : "up_to_date";
    const needsUpdate = differs || (!isRoot && !found.exists);
    const status = found.exists ? ofExisting : "missing";
    return {
      status: { ...found, ...resolved, status, needsUpdate, store: await store.admitted().getStoreMetadata(key) },
      isBehind: needsUpdate && !(onlyFailures && found.storeRows > 0),
    };
  } catch (error) {
    if (!isFeatureError(error)) throw error;
    return { status: { ...found, status: "error", needsUpdate: false, error }, isBehind: true };
  }
}

/** Gives statuses that share what they find out about their upstreams, so that each is resolved at most twice in all. */
export class StatusReader {
  readonly #settings: Settings;
  readonly #isFiltered: boolean;
  readonly #anyUpstream: BlockerSearch;
  readonly #emptyUpstream: BlockerSearch;

  constructor(
    private readonly store: MetadataStore,
    options: StatusOptions,
    private readonly cache = new UpstreamCache(),
  ) {
    const settings = check(statusForm, options, "options of featureStatus");
    const filters = [ownFilters(settings), settings.stalenessPredicates].flatMap((it) => parseFilters(it));
    this.#settings = settings;
    this.#isFiltered = filters.length > 0 || !settings.allowFallback;
    const call = callOptionsIn(settings);
    const unfiltered = statusForm.parse(call);
    const isBehind = async (key: string) => (await assess(store, store.graph.get(key), unfiltered)).isBehind;
    const search = { store: store.context, call, cache, isBehind };
    this.#anyUpstream = new BlockerSearch(search);
    this.#emptyUpstream = new BlockerSearch({ ...search, onlyEmpty: true });
  }

  async statusOf(feature: FeatureRef): Promise<FeatureStatus> {
    const definition = this.store.graph.get(feature);
    return this.store.context.track(async () => {
      const { status, isBehind } = await assess(this.store, definition, this.#settings);
      if (!this.#isFiltered) this.cache.isBehind.set(definition.key, isBehind);
      return { ...status, waitingFor: await this.#anyUpstream.blockersAbove(definition.key) };
    });
  }

  /** The features to write before one that is empty gets its rows, which may be itself. None if it is rightly empty. */
  blockersOfEmpty(key: string): Promise<readonly string[]> {
    return this.store.context.track(() => this.#emptyUpstream.blockersOf(key));
  }
}

/**
 * Says whether a feature needs an update, how large, and what it waits for. What goes wrong with this one feature, such as
 * an upstream that was never written, becomes the status "error". Bad options, an unknown feature, an abort and a closed
 * store are thrown.
 */
export async function featureStatus(
  store: MetadataStore,
  feature: FeatureRef,
  options: StatusOptions = {},
): Promise<FeatureStatus> {
  return new StatusReader(store, options).statusOf(feature);
}

/** The statuses of several features, in the order given. Unlike a loop over `featureStatus`, it checks each upstream once. */
export async function featureStatuses(
  store: MetadataStore,
  features: readonly FeatureRef[],
  options: StatusOptions = {},
): Promise<FeatureStatus[]> {
  const reader = new StatusReader(store.admitted(), options);
  const given = check(
    z.array(z.custom<FeatureRef>(), "Expected a list of features."),
    features,
    "features of featureStatuses",
  );
  const keys = given.map((feature) => store.graph.get(feature).key);
  return store.context.track(async () => {
    const statuses: FeatureStatus[] = [];
    for (const key of keys) statuses.push(await reader.statusOf(key));
    return statuses;
  });
}
