/** One call's view of a store and its fallbacks. Whatever it takes is released together. */
import { embeddedExecutor } from "../engine/executor.js";
import type { Relation } from "../engine/relation.js";
import type { CallOptions } from "../frame/call-options.js";
import type { FeatureDefinition } from "../model/definition.js";
import { MetaxyError } from "../model/errors.js";
import { show } from "../model/text.js";
import { isEmpty, type Plan } from "../plan/plan.js";
import type { Snapshot, SnapshotRequest } from "./backend.js";
import type { StoreContext } from "./context.js";
import { FeatureTable, featureShape, typesDiffer } from "./feature-table.js";
import { StoreHolds } from "./store-holds.js";

/** A feature's table, and the store that it was found in. */
export interface Source {
  readonly store: StoreContext;
  readonly table: FeatureTable;
}

export class Operation {
  readonly #fallbacks = new Map<StoreContext, Snapshot>();
  readonly #relations: Relation[] = [];

  private constructor(
    readonly store: StoreContext,
    readonly request: SnapshotRequest,
    readonly snapshot: Snapshot,
    private readonly holds: StoreHolds,
  ) {}

  static async begin(store: StoreContext, request: SnapshotRequest): Promise<Operation> {
    const holds = new StoreHolds(store);
    try {
      return new Operation(store, request, await store.backend.snapshot(store.scheduled(request)), holds);
    } catch (error) {
      holds.release();
      throw error;
    }
  }

  /** Fires when one of the stores that were read is waiting for `release` in order to close. */
  get closing(): AbortSignal {
    return this.holds.closing;
  }

  static async run<T>(
    store: StoreContext,
    request: SnapshotRequest,
    work: (operation: Operation) => Promise<T>,
  ): Promise<T> {
    const operation = await Operation.begin(store, request);
    let failure: unknown;
    try {
      return await work(operation);
    } catch (error) {
      failure = error;
      throw error;
    } finally {
      operation.release(failure);
    }
  }

  /** Runs `attempt` on a new snapshot until it gives a result. Each miss means that another writer succeeded. */
  static async retry<T>(
    store: StoreContext,
    request: SnapshotRequest,
    attempt: (operation: Operation) => Promise<T | undefined>,
  ): Promise<T> {
    for (;;) {
      const result = await Operation.run(store, request, attempt);
      if (result !== undefined) return result;
    }
  }

  /** For the rows that the call takes in, which may come from a store with other workloads. */
  get options(): CallOptions {
    return { signal: this.request.signal };
  }

  hold(relation: Relation): Relation {
    this.#relations.push(relation);
    return relation;
  }

  async materialize(plan: Plan, from: Snapshot = this.snapshot): Promise<Relation> {
    return this.hold(await from.materialize(plan));
  }

  /** For a plan that reads only rows which are already in the embedded engine. */
  async compute(plan: Plan): Promise<Relation> {
    return this.hold(await embeddedExecutor(this.request.signal).materialize(plan));
  }

  /** Makes a plan over any of the operation's snapshots runnable on its own. */
  async localize(plan: Plan, from: Snapshot): Promise<Plan> {
    return from === this.snapshot || isEmpty(plan) ? plan : (await this.materialize(plan, from)).plan;
  }

  table(definition: FeatureDefinition, version: string | undefined): FeatureTable {
    // Only then does it matter, and a frame may be consumed where another graph is active.
    const graph = typesDiffer(this.snapshot.table(definition.spec.tableName)) ? this.store.graph() : undefined;
    const current = graph?.has(definition.key) ? graph.featureVersion(definition.key) : undefined;
    return new FeatureTable(this.snapshot, featureShape(definition, current), version);
  }

  async #snapshotOf(fallback: StoreContext): Promise<Snapshot> {
    this.holds.add(fallback);
    // Commit numbers mean nothing to another store; their times do.
    const asOf = typeof this.request.asOf === "number" ? this.snapshot.time : this.request.asOf;
    const snapshot =
      this.#fallbacks.get(fallback) ??
      (await fallback.backend.snapshot(
        fallback.scheduled({ ...this.request, asOf, workload: undefined, onProgress: undefined, tables: [] }),
      ));
    this.#fallbacks.set(fallback, snapshot);
    return snapshot;
  }

  /** The first store with rows at the version, else the first with the table, else this one. */
  async locate(definition: FeatureDefinition, version: string | undefined, allowFallback = true): Promise<Source> {
    const { tableName } = definition.spec;
    await this.snapshot.load?.(tableName);
    let best: Source = { store: this.store, table: this.table(definition, version) };
    for (const store of allowFallback ? this.store.chain().slice(1) : []) {
      if (best.table.hasRows) break;
      const snapshot = await this.#snapshotOf(store);
      await snapshot.load?.(tableName);
      const table = best.table.in(snapshot);
      if (table.hasRows || (table.info && !best.table.info)) best = { store, table };
    }
    return best;
  }

  notFound(key: string, purpose = ""): MetaxyError {
    const when = this.request.asOf === undefined ? "has never been written" : "had not been written by then";
    return new MetaxyError(
      "FEATURE_NOT_FOUND",
      `The feature ${show(key)}${purpose} ${when} to ${this.store.display}. Write it first, by a run of its asset, an import or store.write.`,
    );
  }

  release(failure?: unknown): void {
    for (const relation of this.#relations.splice(0)) relation.release();
    for (const snapshot of [this.snapshot, ...this.#fallbacks.values()]) snapshot.release(failure);
    this.holds.release();
  }
}
