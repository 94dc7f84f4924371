/** One call of `materialize`: what is fixed about it, and the means to stop it. */
import { setMaxListeners } from "node:events";
import { type Executor, embeddedExecutor } from "../../engine/executor.js";
import type { Relation } from "../../engine/relation.js";
import { loadRows } from "../../frame/load-rows.js";
import type { FeatureDefinition } from "../../model/definition.js";
import type { UntypedRow } from "../../model/feature-types.js";
import type { FeatureGraph } from "../../model/graph.js";
import type { FeatureRef } from "../../model/keys.js";
import type { FeatureSpec } from "../../model/spec.js";
import { show } from "../../model/text.js";
import { type Grain, grainOf } from "../../plan/grain.js";
import type { SnapshotRequest } from "../../store/backend.js";
import { FeatureTable } from "../../store/feature-table.js";
import type { MetadataStore } from "../../store/metadata-store.js";
import { Operation } from "../../store/operation.js";
import { FIELD_VERSIONS, type SideShapes, sideShapes } from "../../store/side-tables.js";
import type { ComputeContext } from "./compute-types.js";
import type { Settings } from "./options.js";

export class Job {
  readonly store: MetadataStore;
  readonly graph: FeatureGraph;
  readonly definition: FeatureDefinition;
  readonly spec: FeatureSpec;
  readonly version: string;
  readonly grain: Grain;
  /** The columns that identify an input. */
  readonly keys: readonly string[];
  /** Whether an input is a group of rows. */
  readonly aggregates: boolean;
  /** Whether results bring IDs of their own, so that writing them does not by itself replace an input's earlier rows. */
  readonly replaces: boolean;
  /** Starts a message. */
  readonly action: string;
  readonly context: ComputeContext;
  /** Runs plans over rows that have been copied out of the store. */
  readonly engine: Executor;
  readonly #stop = new AbortController();
  readonly #held: Relation[] = [];

  constructor(
    store: MetadataStore,
    feature: FeatureRef,
    readonly settings: Settings,
  ) {
    this.store = settings.workload === undefined ? store : store.withWorkload(settings.workload);
    this.graph = store.graph;
    this.definition = this.graph.get(feature);
    this.spec = this.definition.spec;
    this.version = this.graph.featureVersion(feature);
    this.grain = grainOf(this.graph, this.spec);
    this.keys = this.grain.compared;
    this.aggregates = this.spec.deps.some(({ lineage }) => lineage.kind === "aggregation");
    this.replaces = this.grain.expands || this.spec.idColumns.some((name) => !this.keys.includes(name));
    this.action = `Cannot materialize ${show(this.spec.key)}`;
    const materializationId = settings.materializationId ?? store.context.settings.materializationId;
    this.context = { store: this.store, signal: this.signal, materializationId };
    this.engine = embeddedExecutor(this.signal);
    // Every call of `compute` and every paused batch may listen to it, which is no leak.
    setMaxListeners(0, this.signal);
  }

  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  /** The first reason is the one that the run ends with. */
  stop(reason: unknown): void {
    this.#stop.abort(reason);
  }

  table(operation: Operation): FeatureTable {
    return operation.table(this.definition, this.version);
  }

  sideTable({ snapshot }: Operation, name: keyof SideShapes): FeatureTable {
    return new FeatureTable(snapshot, sideShapes(this.graph, this.spec)[name], this.version);
  }

  #request(operation: string): SnapshotRequest {
    return { operation, subject: this.spec.key, tables: [this.spec.tableName, FIELD_VERSIONS.name] };
  }

  /** No snapshot is held while users' code runs, which may be for hours. */
  read<T>(work: (operation: Operation) => Promise<T>): Promise<T> {
    return Operation.run(this.store.context, { ...this.#request("materialize"), signal: this.signal }, work);
  }

  /** Repeats `attempt` until it commits. It has no signal: finished work is kept even when the run is stopping. */
  change<T>(attempt: (operation: Operation) => Promise<T | undefined>): Promise<T> {
    return Operation.retry(this.store.context, this.#request("write"), attempt);
  }

  /** Loads rows of our own making into the engine, for as long as the operation lasts. */
  async load(operation: Operation, rows: readonly UntypedRow[]): Promise<Relation> {
    return operation.hold(await loadRows(rows, { action: this.action, declared: [] }, {}));
  }

  /** Keeps an operation's rows until the job ends. */
  keep(relation: Relation): Relation {
    this.#held.push(relation.retain());
    return relation;
  }

  release(): void {
    for (const relation of this.#held.splice(0)) relation.release();
  }
}
