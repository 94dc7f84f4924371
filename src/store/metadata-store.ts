import { z } from "zod";
import { type CallOptions, callOptionsIn, callShape, checkCallOptions } from "../frame/call-options.js";
import type { Frame } from "../frame/frame.js";
import type { Rows } from "../frame/load-rows.js";
import { check, options } from "../model/arguments.js";
import { recognizeAcrossCopies } from "../model/copies.js";
import type {
  Flatten,
  Row,
  RowInput,
  Sample,
  UntypedRow,
  UpstreamRow,
  VersionColumns,
  WithFields,
} from "../model/feature-types.js";
import type { FeatureGraph } from "../model/graph.js";
import type { FeatureRef } from "../model/keys.js";
import type { HashAlgorithm } from "../plan/expr.js";
import { computeProvenance } from "./compute-provenance.js";
import type { StoreContext } from "./context.js";
import { type CopyOptions, type CopyResult, copyMetadata } from "./copy/copy.js";
import { type DeleteOptions, type DeleteResult, deleteRows, dropFeature } from "./delete.js";
import { CACHE_KINDS, type CacheKind } from "./derived-cache.js";
import { type HoldRows, holdEach, holdingFrames } from "./frame-arguments.js";
import { type ImportOptions, type ImportResult, importFile } from "./import-file.js";
import type { Increment } from "./increment.js";
import { Operation, type Source } from "./operation.js";
import {
  type AggregateOptions,
  type AggregateRow,
  aggregate,
  type GroupKey,
  type NamedExpressions,
} from "./query/aggregate.js";
import type { QueryOptions } from "./query/options.js";
import { sqlQuery } from "./query/sql.js";
import type { SqlText } from "./query/statement.js";
import { defineView, dropView, type ViewDefinition } from "./query/views.js";
import { type ReadOptions, read } from "./read.js";
import { type RebaseOptions, rebase } from "./rebase.js";
import { type RebaseResult, type RebaseStoredOptions, rebaseStored } from "./rebase-stored.js";
import { inputProgress, resolveUpdate } from "./resolve.js";
import type { ResolveOptions } from "./resolve-options.js";
import { sideTableNames } from "./side-tables.js";
import type { BackupResult, CheckResult, OptimizeResult, RepairResult } from "./upkeep.js";
import { type VacuumOptions, type VacuumResult, vacuum } from "./vacuum.js";
import type { Workloads } from "./workload.js";
import { type WriteMultiOptions, type WriteOptions, type WriteResult, write, writeMulti } from "./write.js";

/** Rows by feature key, or in a `Map` by feature. */
export type RowsByFeature = Readonly<Record<string, Rows<object>>> | ReadonlyMap<FeatureRef, Rows<object>>;

/** Names a store, without secrets. */
export interface StoreInfo {
  readonly name: string | undefined;
  readonly type: string;
  readonly location: string;
}

/** A store, and the one among it and its fallbacks that a feature is read from. */
export interface StoreMetadata extends StoreInfo {
  readonly resolvedFrom: (StoreInfo & { readonly tableName: string }) | undefined;
}

/** What `optimize` takes. */
export interface OptimizeOptions extends CallOptions {
  /** By default, every table of the store. */
  readonly features?: readonly FeatureRef[] | undefined;
}

/** What `dropCaches` takes. */
export interface DropCachesOptions {
  /** By default, all. */
  readonly kinds?: readonly CacheKind[] | undefined;
}

/** A sample as an increment returns it: what was given, with its versions completed. */
type ResolvedSample<F, Given> = Flatten<Omit<Given, keyof VersionColumns<F>> & VersionColumns<F>>;

const hasFeatureForm = options({ checkFallback: z.boolean().default(false) });
const dropCachesForm = options({ kinds: z.array(z.enum(CACHE_KINDS)).default([...CACHE_KINDS]) });
const optimizeForm = options({ ...callShape, features: z.array(z.custom<FeatureRef>()).optional() });

const infoOf = ({ settings, backend }: StoreContext): StoreInfo => ({
  name: settings.name,
  type: backend.type,
  location: backend.location,
});

/** The versioned rows of features. Made by `openStore`. */
export class MetadataStore implements AsyncDisposable {
  /** @internal */
  readonly context: StoreContext;

  /** @internal */
  constructor(context: StoreContext) {
    this.context = context;
  }

  /** The graph that the store was opened with, else the one that is active now. */
  get graph(): FeatureGraph {
    return this.context.graph();
  }

  /** The hash function of this store's sample versions. */
  get hashAlgorithm(): HashAlgorithm {
    return this.context.backend.hash.algorithm;
  }

  /** The name of the profile that the store was opened under, if any. */
  get profile(): string | undefined {
    return this.context.settings.profile?.name;
  }

  /** The workloads of this store's path, which every handle to it in this process shares. */
  get workloads(): Workloads {
    return this.context.backend.workloads;
  }

  /** The same store, whose calls run under another workload. Closing either closes both. */
  withWorkload(name: string): MetadataStore {
    return new MetadataStore(this.context.under(check(z.string(), name, "workload name")));
  }

  /** The same store for the further steps of a call that has started. @internal */
  admitted(): MetadataStore {
    return new MetadataStore(this.context.admitted());
  }

  /** Runs a call that consumes frames. They may be another store's, whose `close` then waits too. */
  #consume<T>(work: (hold: HoldRows) => Promise<T>, stores?: StoreContext[]): Promise<T> {
    return this.context.track(() => holdingFrames(work), stores);
  }

  #call(settings: CallOptions | undefined): CallOptions {
    return this.context.scheduled(checkCallOptions(settings));
  }

  /** Appends rows in one commit. If any row is refused, none is written. Zero rows create the feature. */
  write<F extends FeatureRef>(
    feature: F,
    rows: Rows<NoInfer<RowInput<F>>>,
    options: WriteOptions = {},
  ): Promise<WriteResult> {
    // A write reads no fallback, so an iterator that gives its rows is free to close one.
    return this.#consume((hold) => write(this.context, feature, hold(rows), options), [this.context]);
  }

  /** Appends to several features in one commit. */
  writeMulti(rows: RowsByFeature, options: WriteMultiOptions = {}): Promise<WriteResult> {
    return this.#consume((hold) => writeMulti(this.context, holdEach(rows, hold), options), [this.context]);
  }

  /** Writes the rows of a file that differ from the stored ones, in one commit. If any row is refused, none is written. */
  importFile<F extends FeatureRef, Field extends string = string>(
    feature: F | WithFields<Field>,
    path: string,
    options?: ImportOptions<Row<F>, NoInfer<Field>>,
  ): Promise<ImportResult>;
  importFile(feature: FeatureRef, path: string, options: unknown = {}): Promise<ImportResult> {
    return this.context.track(() => importFile(this.context, feature, path, options));
  }

  /** Adds the rows of another store that this one lacks, with their order, times and tombstones. */
  copyMetadata(from: MetadataStore, options: CopyOptions = {}): Promise<CopyResult> {
    return this.context.track(async () => {
      const { context } = check(
        z.instanceof(MetadataStore, { error: "Expected an open store." }),
        from,
        "source of copyMetadata",
      );
      return context.track(() => copyMetadata(this.context, context, options));
    });
  }

  /**
   * Gives computed rows the provenance of another feature version, without those that have no input there. It changes
   * nothing: write the result with `preserveFeatureVersion`.
   */
  rebase<F extends FeatureRef>(feature: F, rows: Rows<object>, options?: RebaseOptions): Promise<Frame<Row<F>>>;
  rebase(feature: FeatureRef, rows: Rows<object>, options: unknown = {}): Promise<unknown> {
    return this.#consume((hold) => rebase(this.context, feature, hold(rows), options));
  }

  /** Rebases and writes what is stored at one feature version, with an expansion's done markers, in one commit. */
  rebaseStored(feature: FeatureRef, options: RebaseStoredOptions): Promise<RebaseResult> {
    return this.context.track(() => rebaseStored(this.context, feature, options));
  }

  /** By default, each live sample's latest row at the current feature version, as of when the frame is consumed. */
  read<F extends FeatureRef, const Name extends keyof Row<F> & string = never>(
    feature: F,
    options?: ReadOptions<Row<F>, Name>,
  ): Frame<[Name] extends [never] ? Row<F> : Pick<Row<F>, Name>>;
  read(feature: FeatureRef, options: unknown = {}): unknown {
    return read(this.context, feature, options);
  }

  /** Groups a feature's current rows. Only the parts that have no cached state for this aggregation are read. */
  aggregate<
    F extends FeatureRef,
    Metrics extends NamedExpressions,
    const Keys extends readonly GroupKey<Row<F>>[] = [],
  >(feature: F, options: AggregateOptions<Row<F>, Keys, Metrics>): Frame<AggregateRow<Row<F>, Keys, Metrics>>;
  aggregate(feature: FeatureRef, options: unknown): unknown {
    return aggregate(this.context, feature, options);
  }

  /** One SELECT over features' current rows, under their table names, and over views and `system.*`. */
  sql<Result = UntypedRow>(query: SqlText, options?: QueryOptions): Frame<Result>;
  sql(query: unknown, options: unknown = {}): unknown {
    return sqlQuery(this.context, query, options);
  }

  /** Makes an aggregation a table in `sql`, until the store is closed. It replaces any view of that name. */
  defineView<F extends FeatureRef>(definition: ViewDefinition<F>): Promise<void> {
    return this.context.track(() => defineView(this.context, definition));
  }

  /** Removes a view that `defineView` made. */
  dropView(name: string): Promise<void> {
    return this.context.track(async () => dropView(this.context, name));
  }

  /** Empties the caches, which changes no answer. A store that is open for reading empties only its memory. */
  dropCaches(options: DropCachesOptions = {}): Promise<void> {
    return this.context.track(async () => {
      const { kinds } = check(dropCachesForm, options, "options of dropCaches");
      await Operation.run(this.context, { operation: "drop_caches", tables: [] }, async ({ snapshot }) => {
        for (const kind of kinds) await snapshot.cache?.drop(kind);
      });
    });
  }

  /** Says which samples are new, stale or orphaned. It changes no rows. */
  resolveUpdate<F extends FeatureRef, Given extends Sample<F> = Sample<F>>(
    feature: F,
    options: ResolveOptions<Row<F>, Given> & { readonly samples: Rows<Given> },
  ): Promise<Increment<ResolvedSample<F, Given>, Row<F>>>;
  /** The same for a feature with deps, whose inputs come from the store. */
  resolveUpdate<F extends FeatureRef>(
    feature: F,
    options?: ResolveOptions<Row<F>, Sample<F>>,
  ): Promise<Increment<UpstreamRow<F>, Row<F>>>;
  resolveUpdate(feature: FeatureRef, options: unknown = {}): Promise<unknown> {
    return this.#consume((hold) => resolveUpdate(this.context, feature, holdEach(options, hold)));
  }

  /** The percentage of a feature's inputs that have a stored row, stale or not. Null if there are no inputs. */
  calculateInputProgress<F extends FeatureRef>(
    feature: F,
    options: ResolveOptions<Row<F>, Sample<F>> = {},
  ): Promise<number | null> {
    return this.#consume((hold) => inputProgress(this.context, feature, holdEach(options, hold)));
  }

  /**
   * Adds the version columns to rows that you joined yourself. Each row needs every dep's `metaxy_data_version_by_field`,
   * under that name plus `__` and the dep's key, with `_` for `/`.
   */
  computeProvenance<F extends FeatureRef>(
    feature: F,
    rows: Rows<object>,
    options?: CallOptions,
  ): Promise<Frame<UntypedRow & VersionColumns<F>>>;
  computeProvenance(feature: FeatureRef, rows: Rows<object>, options?: CallOptions): Promise<unknown> {
    return this.#consume((hold) => computeProvenance(this.context, feature, hold(rows), this.#call(options)));
  }

  /** Deletes from this feature only. Downstream rows become orphaned. */
  delete<F extends FeatureRef>(feature: F, options: DeleteOptions<Row<F>>): Promise<DeleteResult> {
    return this.context.track(() => deleteRows(this.context, feature, options));
  }

  /** Removes a feature's table, with all its versions and history. */
  dropFeatureMetadata(feature: FeatureRef, options?: CallOptions): Promise<void> {
    return this.context.track(async () => dropFeature(this.context, feature, this.#call(options)));
  }

  /** Whether the feature was ever written, even with zero rows. */
  async hasFeature(feature: FeatureRef, options: { readonly checkFallback?: boolean } = {}): Promise<boolean> {
    const { checkFallback } = check(hasFeatureForm, options, "options of hasFeature");
    return (await this.#locate(feature, checkFallback)).table.info !== undefined;
  }

  /** Names this store, and the one that the feature is read from. */
  async getStoreMetadata(feature: FeatureRef): Promise<StoreMetadata> {
    const { store, table } = await this.#locate(feature, true);
    return { ...infoOf(this.context), resolvedFrom: table.info && { ...infoOf(store), tableName: table.info.name } };
  }

  #locate(feature: FeatureRef, allowFallback: boolean): Promise<Source> {
    return this.context.track(async () => {
      const { graph } = this;
      const definition = graph.get(feature);
      return Operation.run(this.context, { operation: "locate", subject: definition.key, tables: [] }, (operation) =>
        operation.locate(definition, graph.featureVersion(feature), allowFallback),
      );
    });
  }

  /** Discards old history for good. */
  vacuum(options: VacuumOptions): Promise<VacuumResult> {
    return this.context.track(() => vacuum(this.context, options));
  }

  /** Merges each feature version's parts and removes files that are no longer needed. It changes no answer. */
  optimize(options: OptimizeOptions = {}): Promise<OptimizeResult> {
    return this.context.track(async () => {
      this.context.requireWritable();
      const { features, ...call } = check(optimizeForm, options, "options of optimize");
      const tables = features?.map((feature) => this.graph.get(feature).spec.tableName);
      return this.context.backend.upkeep.optimize(
        tables && [...tables, ...tables.flatMap(sideTableNames)],
        this.#call(callOptionsIn(call)),
      );
    });
  }

  /** Verifies the log and every part's checksum. */
  check(options?: CallOptions): Promise<CheckResult> {
    return this.context.track(async () => this.context.backend.upkeep.check(this.#call(options)));
  }

  /** Takes damaged and missing parts out of the store, so that the rest can be read. Their rows are no longer in it. */
  repair(options?: CallOptions): Promise<RepairResult> {
    return this.context.track(async () => {
      this.context.requireWritable();
      return this.context.backend.upkeep.repair(this.#call(options));
    });
  }

  /** Copies one snapshot into a new or empty folder, which then opens as a store. Writers may go on meanwhile. */
  backup(path: string, options?: CallOptions): Promise<BackupResult> {
    return this.context.track(async () =>
      this.context.backend.upkeep.backup(check(z.string().min(1), path, "path of backup"), this.#call(options)),
    );
  }

  /** Flushes its writers, waits for running calls, cancels merges and frees the store's increments. Fallback stores stay open. */
  close(): Promise<void> {
    return this.context.lifetime.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

recognizeAcrossCopies(MetadataStore, "MetadataStore");
