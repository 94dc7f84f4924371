/**
 * Replaces the stand-ins for other projects' features with what those projects last pushed.
 *
 * A sync that fails leaves the graph as it was, and every sync compares with the stand-ins, so a retry fails too.
 */
import type { CallOptions } from "../../frame/call-options.js";
import type { FeatureDefinition } from "../../model/definition.js";
import { hasCode, MetaxyError } from "../../model/errors.js";
import type { FeatureGraph } from "../../model/graph.js";
import type { FeatureSelection } from "../../model/selection.js";
import { show, showAll } from "../../model/text.js";
import type { ExternalSync, StoreContext } from "../../store/context.js";
import {
  asExternal,
  depKeysOf,
  graphOf,
  StoredDefinitions,
  storeLabel,
} from "../../store/pushes/stored-definitions.js";
import type { ProjectConfig } from "../config/project-config.js";

/** An external feature whose pushed definition has another feature version. */
export interface VersionMismatch {
  readonly feature: string;
  readonly expected: string;
  readonly stored: string;
}

/** What `sync` did. */
export interface SyncResult {
  /** The features whose definitions were taken from the store. */
  readonly loaded: readonly string[];
  readonly mismatches: readonly VersionMismatch[];
  /** The features that were wanted, but never pushed to the store. */
  readonly missing: readonly string[];
}

export interface SyncRequest {
  readonly selection: FeatureSelection;
  readonly locked: boolean;
  readonly onVersionMismatch?: "warn" | "error" | undefined;
  /** Also load again what an earlier sync loaded. */
  readonly refresh: boolean;
}

const SHOWN_MISMATCHES = 5;

function versionIn(graph: FeatureGraph, key: string): string | undefined {
  try {
    return graph.featureVersion(key);
  } catch (error) {
    if (hasCode(error, "MISSING_DEPENDENCY")) return undefined;
    throw error;
  }
}

function mismatchesBetween(before: FeatureGraph, after: FeatureGraph, keys: readonly string[]): VersionMismatch[] {
  return keys.flatMap((key) => {
    const [expected, stored] = [versionIn(before, key), versionIn(after, key)];
    return expected && stored && expected !== stored ? { feature: key, expected, stored } : [];
  });
}

function describeMismatches(mismatches: readonly VersionMismatch[], store: StoreContext): string {
  const shown = mismatches
    .slice(0, SHOWN_MISMATCHES)
    .map((it) => `${show(it.feature)} (${it.expected} here, ${it.stored} there)`);
  const more = mismatches.length > shown.length ? ` and ${mismatches.length - shown.length} more` : "";
  return `External features have other versions in ${storeLabel(store)}: ${shown.join(", ")}${more}. Run \`metaxy lock\`.`;
}

export class Externals {
  /** By key: what a sync put into the graph, and the stand-in that it replaced. */
  readonly #synced = new Map<
    string,
    { readonly loaded: FeatureDefinition; readonly standIn: FeatureDefinition | undefined }
  >();

  constructor(
    private readonly graph: FeatureGraph,
    private readonly config: ProjectConfig,
  ) {}

  #isSynced(definition: FeatureDefinition): boolean {
    return this.#synced.get(definition.key)?.loaded === definition;
  }

  /** The graph's definitions as the code and the lock file give them. */
  declared(): FeatureDefinition[] {
    return this.graph
      .definitions()
      .flatMap((it) => (this.#isSynced(it) ? (this.#synced.get(it.key)?.standIn ?? []) : it));
  }

  #outstanding(refresh: boolean): { base: FeatureDefinition[]; settled: Set<string>; wanted: string[] } {
    const base = refresh ? this.declared() : this.graph.definitions();
    const settled = new Set(base.filter((it) => !it.isExternal || this.#isSynced(it)).map(({ key }) => key));
    const needed = [...base.map(({ key }) => key), ...depKeysOf(base.filter((it) => !it.isPinned))];
    return { base, settled, wanted: needed.filter((key) => !settled.has(key)) };
  }

  hasWork({ selection, refresh }: SyncRequest): boolean {
    return !selection.isEmpty || this.#outstanding(refresh).wanted.length > 0;
  }

  async sync(store: StoreContext, request: SyncRequest, call: CallOptions): Promise<SyncResult> {
    const { warn } = this.config.loaded;
    const stored = new StoredDefinitions(await StoredDefinitions.rowsOfChain(store, call), warn);
    // Nothing below waits, so no other sync can come between the comparison and the change.
    const { base, settled, wanted } = this.#outstanding(request.refresh);
    const { found, missing } = stored.collect([...wanted, ...stored.selected(request.selection)], (key) =>
      settled.has(key),
    );
    // What this project once pushed and has since removed must not become part of it again.
    const loaded = found.map(({ definition }) =>
      definition.project === this.config.project ? asExternal(definition) : definition,
    );
    const standIns = new Map(base.filter(({ key }) => !settled.has(key)).map((it) => [it.key, it]));
    const loadedKeys = new Set(loaded.map(({ key }) => key));
    const length = this.graph.hashTruncationLength;
    const before = graphOf([...loaded.filter(({ key }) => !standIns.has(key)), ...base], length);
    const after = graphOf([...base.filter(({ key }) => !loadedKeys.has(key)), ...loaded], length);
    const mismatches = mismatchesBetween(
      before,
      after,
      [...loadedKeys].filter((key) => standIns.has(key)),
    );

    const isFatal = ({ feature }: VersionMismatch): boolean =>
      request.locked || (request.onVersionMismatch ?? standIns.get(feature)?.onVersionMismatch) === "error";
    if (mismatches.some(isFatal)) throw new MetaxyError("VERSION_MISMATCH", describeMismatches(mismatches, store));
    const unpushed =
      `External features were never pushed to ${storeLabel(store)}: ${showAll(missing)}. ` +
      "Run `metaxy push` in the projects that define them.";
    if (request.locked && missing.length > 0) throw new MetaxyError("NOT_PUSHED", unpushed);
    if (request.locked) this.#refuseUnlocked();
    if (mismatches.length > 0) warn(describeMismatches(mismatches, store));
    if (missing.length > 0) warn(unpushed);

    // Deps first, so that a dep which was turned round never forms a cycle with its old self.
    for (const definition of after.topologicalSort(loadedKeys).map((key) => after.get(key))) {
      this.graph.add(definition, { onConflict: "replace" });
      this.#synced.set(definition.key, { loaded: definition, standIn: standIns.get(definition.key) });
    }
    return { loaded: [...loadedKeys], mismatches, missing };
  }

  /** A dep that nothing pins could change unnoticed. */
  #refuseUnlocked(): void {
    const declared = this.declared();
    const known = new Set(declared.map(({ key }) => key));
    const unlocked = new Set(depKeysOf(declared.filter((it) => !it.isExternal)).filter((key) => !known.has(key)));
    if (unlocked.size === 0) return;
    throw new MetaxyError("LOCK_OUTDATED", `${this.config.lockPath} lacks ${showAll(unlocked)}. Run \`metaxy lock\`.`);
  }

  /** Syncs from the store once, and again only after features were added. Versions then stay put while it is in use. */
  hookFor(store: StoreContext): ExternalSync {
    const request = { selection: this.config.extraFeatures, locked: this.config.locked, refresh: false };
    const { graph } = this;
    let syncedRevision: number | undefined;
    return {
      get isDue(): boolean {
        return syncedRevision !== graph.revision;
      },
      run: async (call) => {
        if (this.hasWork(request)) await this.sync(store, request, call);
        syncedRevision = graph.revision;
      },
    };
  }
}
