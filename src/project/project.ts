import { resolve } from "node:path";
import { z } from "zod";
import { type CallOptions, callOptionsIn, callShape } from "../frame/call-options.js";
import { check, options, unchecked } from "../model/arguments.js";
import { recognizeAcrossCopies } from "../model/copies.js";
import { hasCode, MetaxyError } from "../model/errors.js";
import { DEFAULT_PROJECT, type FeatureGraph } from "../model/graph.js";
import type { FeatureSelectionInput } from "../model/selection.js";
import { show, showAll } from "../model/text.js";
import type { StoreContext } from "../store/context.js";
import { MetadataStore } from "../store/metadata-store.js";
import type { ProjectConfig } from "./config/project-config.js";
import type { ExportedValue } from "./discovery/load.js";
import { checkLock, entriesFrom, type LockResult, needsStore, updateLock } from "./sharing/lock.js";
import { type PushResult, push } from "./sharing/push.js";
import { Externals, type SyncResult } from "./sharing/sync.js";
import { openNamedStore } from "./stores.js";

/** What `project.openStore` takes. */
export interface ProjectStoreOptions {
  /** `"w"` by default. With `"r"`, the store must exist unless it has fallbacks, in which case it counts as empty. */
  readonly mode?: "r" | "w" | undefined;
  /** The workload of calls that name none. */
  readonly workload?: string | undefined;
  /** One of the profiles in the store's config. By default, the config's `profile`, if it has one. */
  readonly profile?: string | undefined;
  readonly materializationId?: string | undefined;
  /** Whether external features are synced from this store. By default, the config's `sync`. */
  readonly sync?: boolean | undefined;
  /** @internal Whether an empty store in memory stands in for one that has not been created. By default, if it has fallbacks. */
  readonly orEmpty?: boolean | undefined;
}

/** What `push`, `lock` and `sync` all take. */
export interface ProjectCallOptions extends CallOptions {
  /** A store's name, or an open store, which stays open. By default, the default store. */
  readonly store?: string | MetadataStore | undefined;
}

/** What `push` takes. */
export interface PushOptions extends ProjectCallOptions {
  /** Recorded with the definitions, such as a commit. */
  readonly tags?: Readonly<Record<string, string>> | undefined;
}

/** What `lock` takes. */
export interface LockOptions extends ProjectCallOptions {
  /** Relative to the working directory. By default, the project's lock file. */
  readonly output?: string | undefined;
  /** Write nothing, and fail with `LOCK_OUTDATED` if the file would change. */
  readonly check?: boolean | undefined;
}

/** What `sync` takes. */
export interface SyncOptions extends ProjectCallOptions {
  /** Fail unless the store agrees with the lock file. By default, the config's `locked`. */
  readonly locked?: boolean | undefined;
  /** Features to load besides those that the project needs. */
  readonly selection?: FeatureSelectionInput | undefined;
  /** By default, each external feature's own setting. */
  readonly onVersionMismatch?: "warn" | "error" | undefined;
}

const openingForm = options({
  mode: z.enum(["r", "w"]).default("w"),
  workload: z.string().optional(),
  profile: z.string().optional(),
  materializationId: z.string().optional(),
  sync: z.boolean().optional(),
  orEmpty: z.boolean().optional(),
});
const callWithStore = {
  ...callShape,
  store: z.union([z.string(), z.instanceof(MetadataStore)], "Expected a store's name, or an open store.").optional(),
};
const pushForm = options({
  ...callWithStore,
  tags: z
    .record(z.string().min(1), z.string())
    .refine((tags) => !("metaxy" in tags), 'The tag "metaxy" is reserved. Choose another name.')
    .default({}),
});
const lockForm = options({ ...callWithStore, output: z.string().min(1).optional(), check: z.boolean().default(false) });
const syncForm = options({
  ...callWithStore,
  locked: z.boolean().optional(),
  selection: unchecked<FeatureSelectionInput>(),
  onVersionMismatch: z.enum(["warn", "error"]).optional(),
});

/** A config and its features. Made by `init`. */
export class Project {
  readonly config: ProjectConfig;
  readonly graph: FeatureGraph;
  /** @internal */
  readonly exported: readonly ExportedValue[];
  readonly #externals: Externals;

  /** @internal */
  constructor(config: ProjectConfig, graph: FeatureGraph, exported: readonly ExportedValue[]) {
    this.config = config;
    this.graph = graph;
    this.exported = exported;
    this.#externals = new Externals(graph, config);
  }

  /** The config's `project`, else `"default"`. */
  get name(): string {
    return this.config.project ?? DEFAULT_PROJECT;
  }

  /** Opens a store of the config, by default the default one. Its fallbacks open and close with it. */
  async openStore(name?: string, options: ProjectStoreOptions = {}): Promise<MetadataStore> {
    const { sync = this.config.sync, ...opening } = check(openingForm, options, "options of openStore");
    const storeName = check(
      z.string("Expected a name, or undefined for the default store.").optional(),
      name,
      "store name",
    );
    const store = await openNamedStore(this.config, this.graph, storeName ?? this.config.store, opening);
    if (!sync) return store;
    const hook = this.#externals.hookFor(store.context);
    store.context.hooks.sync = hook;
    try {
      // Now, so that every call sees the same versions, a write before the first read included.
      await hook.run({});
    } catch (error) {
      // Each call that needs a version will report this. Upkeep of the store need not wait for a new lock file.
      if (hasCode(error, "VERSION_MISMATCH", "LOCK_OUTDATED", "NOT_PUSHED")) return store;
      await store.close();
      throw error;
    }
    return store;
  }

  /** Records the project's definitions in a store. Pushing the same again records nothing. */
  async push(options: PushOptions = {}): Promise<PushResult> {
    const { tags, ...call } = check(pushForm, options, "options of push");
    const name = this.#requireName("push");
    const own = this.graph.definitions().filter(({ isExternal }) => !isExternal);
    if (!own.some(({ project }) => project === name)) {
      const others = new Set(own.map(({ project }) => project));
      const remedy =
        others.size > 0 ? `The loaded ones belong to ${showAll(others)}.` : "List their files as entrypoints.";
      throw new MetaxyError("INVALID_CONFIG", `The project ${show(name)} has no features to push. ${remedy}`);
    }
    return this.#using(call, { mode: "w" }, (store) => push(store, this.graph, name, tags, callOptionsIn(call)));
  }

  /** Writes the pushed definitions that this project depends on into its lock file. The graph stays as it is. */
  async lock(options: LockOptions = {}): Promise<LockResult> {
    const { output, check: onlyCheck, ...call } = check(lockForm, options, "options of lock");
    const { config } = this;
    this.#requireName("lock");
    this.#requireStore(call);
    const local = this.#externals.declared().filter(({ isExternal }) => !isExternal);
    const entries = needsStore(local, config)
      ? await this.#using(call, { mode: "r", sync: false }, (store) =>
          entriesFrom(store, local, config, callOptionsIn(call)),
        )
      : {};
    const path = output === undefined ? config.lockPath : resolve(config.loaded.cwd, output);
    return onlyCheck ? checkLock(path, entries, config) : updateLock(path, entries, config);
  }

  /** Replaces the graph's external features with what their projects last pushed. If it fails, nothing changes. */
  async sync(options: SyncOptions = {}): Promise<SyncResult> {
    const { locked, selection, onVersionMismatch, ...call } = check(syncForm, options, "options of sync");
    const { extraFeatures } = this.config;
    const request = {
      selection: selection ? extraFeatures.union(selection) : extraFeatures,
      locked: locked ?? this.config.locked,
      onVersionMismatch,
      refresh: true,
    };
    this.#requireStore(call);
    if (!this.#externals.hasWork(request)) return { loaded: [], mismatches: [], missing: [] };
    return this.#using(call, { mode: "r", sync: false }, (store) =>
      this.#externals.sync(store, request, callOptionsIn(call)),
    );
  }

  #requireName(action: string): string {
    const { project, file } = this.config;
    if (project !== undefined) return project;
    throw new MetaxyError(
      "INVALID_CONFIG",
      `Cannot ${action} a project that has no name. Put project = "my-project" at the top of ${file ?? "a metaxy.toml"}.`,
    );
  }

  /** A misspelt name is an error even when the store turns out not to be needed. */
  #requireStore({ store }: ProjectCallOptions): void {
    if (typeof store === "string") this.config.storeEntry(store);
  }

  async #using<T>(
    { store }: ProjectCallOptions,
    opening: ProjectStoreOptions,
    work: (store: StoreContext) => Promise<T>,
  ): Promise<T> {
    if (typeof store === "object") return store.context.track(() => work(store.context.admitted()));
    const opened = await this.openStore(store, opening);
    return work(opened.context).finally(() => opened.close());
  }
}
recognizeAcrossCopies(Project, "Project");
