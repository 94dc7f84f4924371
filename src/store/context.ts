/** An open store's settings and lifetime, shared by every handle to it. */
import { MetaxyError } from "../model/errors.js";
import { FeatureGraph } from "../model/graph.js";
import type { OnSchemaChange } from "../plan/schema-change.js";
import type { Backend } from "./backend.js";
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
}

export class StoreContext {
  readonly views = new Map<string, View>();
  readonly queryRuns = new RunCounts();
  readonly #running = new Set<Promise<unknown>>();
  readonly #onClose = new Set<() => void>();
  #closing: Promise<void> | undefined;

  constructor(
    readonly backend: Backend,
    readonly settings: StoreSettings,
  ) {}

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

  /** This store, then its fallbacks and theirs. */
  chain(): StoreContext[] {
    return [...new Set([this, ...this.settings.fallbacks.flatMap((fallback) => fallback.chain())])];
  }

  requireOpen(): void {
    if (this.#closing) throw new MetaxyError("CLOSED", `Cannot use ${this.display}: it is closed. Open it again.`);
  }

  requireWritable(): void {
    this.requireOpen();
    if (this.settings.mode === "w") return;
    throw new MetaxyError("READ_ONLY", `Cannot change ${this.display}: it is open for reading. Open it with mode "w".`);
  }

  /** Runs a call that `close` waits for. */
  async track<T>(work: () => Promise<T>): Promise<T> {
    this.requireOpen();
    const running = work();
    this.#running.add(running);
    try {
      return await running;
    } finally {
      this.#running.delete(running);
    }
  }

  /** Returns a function that withdraws the request. */
  onClose(free: () => void): () => void {
    this.#onClose.add(free);
    return () => this.#onClose.delete(free);
  }

  close(): Promise<void> {
    this.#closing ??= Promise.allSettled(this.#running).then(() => {
      for (const free of this.#onClose) free();
      return this.backend.close();
    });
    return this.#closing;
  }
}
