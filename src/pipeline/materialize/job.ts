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
import type { HashSettings } from "../../plan/expr.js";
import type { Stamp } from "../../plan/given-rows.js";
import { type Grain, grainOf, runGrain } from "../../plan/grain.js";
import { isEmpty, type Plan } from "../../plan/plan.js";
import type { Snapshot, SnapshotRequest } from "../../store/backend.js";
import { FeatureTable } from "../../store/feature-table.js";
import type { MetadataStore } from "../../store/metadata-store.js";
import { Operation } from "../../store/operation.js";
import { FIELD_VERSIONS, type SideShapes, sideShapes } from "../../store/side-tables.js";
import { stampOf } from "../../store/write.js";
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
  /** For a commit, which goes on when the run is stopping. */
  readonly unstoppableEngine = embeddedExecutor();
  readonly hash: HashSettings;
  /** Those whose versions every operation needs. */
  readonly tables: readonly string[];
  /** Set by the resolve. Until a feature version's first write, only its inputs say which types undeclared keys have. */
  inputKeys: Pick<Plan, "columns"> = { columns: [] };
  readonly #stop = new AbortController();
  readonly #held: Relation[] = [];

  constructor(
    store: MetadataStore,
    feature: FeatureRef,
    readonly settings: Settings,
    /** Whether it is a root without a `compute`. */
    readonly storesAsListed: boolean,
  ) {
    this.store = settings.workload === undefined ? store : store.withWorkload(settings.workload);
    this.graph = store.graph;
    this.definition = this.graph.get(feature);
    this.spec = this.definition.spec;
    this.version = this.graph.featureVersion(feature);
    this.grain = runGrain(grainOf(this.graph, this.spec));
    this.keys = this.grain.compared;
    this.aggregates = this.spec.deps.some(({ lineage }) => lineage.kind === "aggregation");
    this.replaces = this.grain.expands || this.spec.idColumns.some((name) => !this.keys.includes(name));
    this.action = `Cannot materialize ${show(this.spec.key)}`;
    const materializationId = settings.materializationId ?? store.context.settings.materializationId;
    this.context = { store: this.store, signal: this.signal, materializationId };
    this.engine = embeddedExecutor(this.signal);
    this.hash = store.context.backend.hash;
    this.tables = [this.spec.tableName, FIELD_VERSIONS.name];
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
    return operation.table(this.definition, this.version).typedLike(this.inputKeys);
  }

  everyVersion(operation: Operation): FeatureTable {
    return this.table(operation).atEveryVersion();
  }

  sideTable(operation: Operation, name: keyof SideShapes, span?: "everyVersion"): FeatureTable {
    const shape = sideShapes(this.graph, this.spec)[name];
    return new FeatureTable(operation.snapshot, shape, span ? undefined : this.version).typedLike(
      this.table(operation),
    );
  }

  stamp(operation: Operation): Stamp {
    return stampOf(operation, this.graph, this.spec, { materializationId: this.context.materializationId });
  }

  #request(operation: string): SnapshotRequest {
    return { operation, subject: this.spec.key, tables: this.tables };
  }

  /** No snapshot is held while users' code runs, which may be for hours. */
  read<T>(work: (operation: Operation) => Promise<T>): Promise<T> {
    return Operation.run(this.store.context, { ...this.#request("materialize"), signal: this.signal }, work);
  }

  /** Repeats `attempt` until it commits. It has no signal: finished work is kept even when the run is stopping. */
  change<T>(attempt: (operation: Operation) => Promise<T | undefined>): Promise<T> {
    return Operation.retry(this.store.context, this.#request("write"), attempt);
  }

  /** A cheaper `read`, for work that needs no table's versions. */
  glance<T>(work: (now: Snapshot) => Promise<T>): Promise<T> {
    const request = { ...this.#request("materialize"), tables: [], signal: this.signal };
    return Operation.run(this.store.context, request, ({ snapshot }) => work(snapshot));
  }

  /** Runs a plan over rows that the job holds, and keeps the result. */
  async compute(plan: Plan): Promise<Plan> {
    if (isEmpty(plan)) return plan;
    const relation = await this.engine.materialize(plan);
    this.#held.push(relation);
    return relation.plan;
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

  /** Runs `work`, and releases what was kept meanwhile. */
  holding<T>(work: () => Promise<T>): Promise<T> {
    const before = this.#held.length;
    return work().finally(() => this.release(before));
  }

  release(from = 0): void {
    for (const relation of this.#held.splice(from)) relation.release();
  }
}
