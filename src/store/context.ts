/** An open store's settings and lifetime, as one handle to it sees them. */
import type { CallOptions } from "../frame/call-options.js";
import type { Frame, Hold } from "../frame/frame.js";
import { MetaxyError } from "../model/errors.js";
import { FeatureGraph } from "../model/graph.js";
import type { FeatureRef } from "../model/keys.js";
import { show } from "../model/text.js";
import type { OnSchemaChange } from "../plan/schema-change.js";
import type { Backend } from "./backend.js";
import { Lifetime } from "./lifetime.js";
import { governed } from "./profiles/governed-backend.js";
import type { Profile } from "./profiles/profile.js";
import { governedResult } from "./profiles/results.js";
import type { QueryCacheSettings } from "./query/options.js";
import { RunCounts } from "./query/result-cache.js";
import type { View } from "./query/views.js";

export interface StoreSettings {
  readonly name: string | undefined;
  readonly mode: "r" | "w";
  readonly graph: FeatureGraph | undefined;
  readonly fallbacks: readonly StoreContext[];
  readonly materializationId: string | undefined;
  readonly onSchemaChange: OnSchemaChange;
  /** Null if results are not cached. */
  readonly queryCache: QueryCacheSettings | null;
  readonly profile: Profile | undefined;
}

/** Brings the definitions of other projects' features into the graph. A project gives its stores one. */
export interface ExternalSync {
  /** False once there is nothing to do, so that calls need not wait. */
  readonly isDue: boolean;
  run(call: CallOptions): Promise<void>;
}

export class StoreContext {
  constructor(
    readonly backend: Backend,
    readonly settings: StoreSettings,
    readonly lifetime = new Lifetime(backend),
    readonly views = new Map<string, View>(),
    readonly queryRuns = new RunCounts(),
    readonly hooks: { sync?: ExternalSync } = {},
    private readonly workload?: string,
    private readonly isAdmitted = false,
  ) {}

  /** The same store for the further steps of a call that has started, which go on while `close` waits for that call. */
  admitted(): StoreContext {
    const { backend, settings, lifetime, views, queryRuns, hooks, workload } = this;
    return new StoreContext(backend, settings, lifetime, views, queryRuns, hooks, workload, true);
  }

  /** The same store, with another workload for the calls that name none. */
  under(workload: string): StoreContext {
    this.backend.requireWorkload(workload);
    return new StoreContext(
      this.backend,
      this.settings,
      this.lifetime,
      this.views,
      this.queryRuns,
      this.hooks,
      workload,
    );
  }

  /** This store and its own fallbacks, as fallbacks of a store that is under the profile. */
  servingProfile(profile: Profile, graph: () => FeatureGraph): StoreContext {
    const fallbacks = this.settings.fallbacks.map((fallback) => fallback.servingProfile(profile, graph));
    return new StoreContext(
      governed(this.backend, profile, graph, "fallback"),
      { ...this.settings, fallbacks },
      this.lifetime,
      this.views,
      this.queryRuns,
      this.hooks,
      this.workload,
    );
  }

  /** For every frame of stored rows that is handed to a user. By default, consuming it is a call on this store. */
  asResult<Row>(frame: Frame<Row>, hold: Hold = () => this.#beginCall(this.chain())): Frame<Row> {
    const profiles = this.chain().flatMap(({ settings }) => settings.profile ?? []);
    return frame.guarded(hold, (opened) => profiles.reduce(governedResult, opened));
  }

  scheduled<Call extends CallOptions>(call: Call): Call {
    return { ...call, workload: call.workload ?? this.workload };
  }

  get display(): string {
    return `the ${this.backend.type} store at ${this.backend.location}`;
  }

  /** The store's graph, else the one that is active now. */
  graph(): FeatureGraph {
    const graph = this.settings.graph ?? FeatureGraph.active();
    const { length } = this.backend.hash;
    if (graph.hashTruncationLength === length) return graph;
    throw new MetaxyError(
      "HASH_SETTINGS_MISMATCH",
      `The graph keeps ${graph.hashTruncationLength} characters of each hash, but ${this.display} keeps ${length}. ` +
        `Use new FeatureGraph({ hashTruncationLength: ${length} }).`,
    );
  }

  /** The sync that has to run before the graph's versions are used, if any. */
  dueSync(): ExternalSync | undefined {
    return this.hooks.sync?.isDue ? this.hooks.sync : undefined;
  }

  /** Runs a due sync, unless these are all the project's own roots, whose versions no sync can change. */
  async syncFor(features: readonly FeatureRef[], call: CallOptions): Promise<void> {
    const sync = this.dueSync();
    if (!sync) return;
    const graph = this.graph();
    const isOwnRoot = (it: FeatureRef): boolean =>
      graph.has(it) && graph.get(it).spec.isRoot && !graph.get(it).isExternal;
    if (!features.every(isOwnRoot)) await sync.run(call);
  }

  /** This store, then its fallbacks and theirs. */
  chain(): StoreContext[] {
    return [...new Set([this, ...this.settings.fallbacks.flatMap((fallback) => fallback.chain())])];
  }

  #accepts(isAdmitted: boolean): boolean {
    return this.lifetime.isOpen || (isAdmitted && this.lifetime.hasCalls);
  }

  requireOpen(isAdmitted = this.isAdmitted): void {
    if (!this.#accepts(isAdmitted))
      throw new MetaxyError("CLOSED", `Cannot use ${this.display}: it is closed. Open it again.`);
  }

  requireWritable(): void {
    this.requireOpen();
    if (this.settings.mode === "w") return;
    const { profile } = this.settings;
    const reason = profile?.readOnly
      ? `the profile ${show(profile.name)} is read-only. Use another profile, or none.`
      : 'it is open for reading. Open it with mode "w".';
    throw new MetaxyError("READ_ONLY", `Cannot change ${this.display}: ${reason}`);
  }

  /** A closed fallback is passed over here, and fails only a call that turns out to need it. */
  #beginCall(stores: readonly StoreContext[]): () => void {
    this.requireOpen();
    const ends = stores.filter((it) => it.#accepts(this.isAdmitted)).map(({ lifetime }) => lifetime.beginCall());
    return () => {
      for (const end of ends) end();
    };
  }

  /** Runs a call that `close` waits for, on each of the stores that it may use. */
  async track<T>(work: () => Promise<T>, stores = this.chain()): Promise<T> {
    const end = this.#beginCall(stores);
    try {
      return await work();
    } finally {
      end();
    }
  }

  /** Keeps the backend open for a step of a call. `onWanted` is told when `close` waits for nothing else. */
  hold(onWanted: (reason: MetaxyError) => void): () => void {
    this.requireOpen(true);
    const problem = `Cannot read on: ${this.display} was closed before the last row. Finish the loop before closing.`;
    return this.lifetime.hold(() => onWanted(new MetaxyError("CLOSED", problem)));
  }
}
