/**
 * Finds what a feature waits for. A resolve looks one step up, so a feature that matches its stored inputs seems up to
 * date, even while those inputs are incomplete or about to change.
 */
import type { CallOptions } from "../frame/call-options.js";
import { hasCode, MetaxyError } from "../model/errors.js";
import type { FeatureDep } from "../model/feature-dep.js";
import type { StoreContext } from "../store/context.js";
import { Operation } from "../store/operation.js";

/** Where a feature has rows. "outdated" means only at other versions, and "fallback" at the current one in a fallback. */
type Content = "unwritten" | "empty" | "outdated" | "fallback" | "current" | "unknown";

/** What has been found out about features, so that none is looked at twice. It holds no store open. */
export class UpstreamCache {
  readonly content = new Map<string, Content>();
  readonly isBehind = new Map<string, boolean>();
}

/** Whether an error is about one feature, rather than the end of the whole call. */
export const isFeatureError = (error: unknown): error is MetaxyError =>
  error instanceof MetaxyError && !hasCode(error, "ABORTED", "CLOSED");

async function cached<T>(cache: Map<string, T>, key: string, compute: () => Promise<T>): Promise<T> {
  const value = cache.get(key) ?? (await compute());
  cache.set(key, value);
  return value;
}

function contentOf(store: StoreContext, key: string, call: CallOptions): Promise<Content> {
  return Operation.run(store, { ...call, operation: "locate", subject: key, tables: [] }, async (operation) => {
    const graph = store.graph();
    const definition = graph.get(key);
    const current = await operation.locate(definition, graph.featureVersion(key));
    if (current.table.hasRows) return current.store === store ? "current" : "fallback";
    const { table } = await operation.locate(definition, undefined);
    return table.hasRows ? "outdated" : table.info ? "empty" : "unwritten";
  });
}

export interface SearchSettings {
  readonly store: StoreContext;
  readonly call: CallOptions;
  readonly cache: UpstreamCache;
  /** Whether a feature that is not a root has work to do on its inputs as they are stored. It may take a resolve. */
  isBehind(key: string): Promise<boolean>;
  /** Takes every feature that has rows as it is, and so finds only what keeps a feature empty. */
  readonly onlyEmpty?: boolean;
}

/**
 * A blocker is a feature that has to be written or updated, and that waits for no other. So the blockers are what to run
 * next, and nothing between them and the feature needs to be resolved.
 */
export class BlockerSearch {
  readonly #blockers = new Map<string, readonly string[]>();

  constructor(private readonly settings: SearchSettings) {}

  /** The blockers above a feature, or else the feature itself if it is one. */
  blockersOf(key: string): Promise<readonly string[]> {
    return cached(this.#blockers, key, () => this.#search(key));
  }

  async blockersAbove(key: string): Promise<string[]> {
    const found = new Set<string>();
    for (const dep of this.settings.store.graph().get(key).spec.deps) {
      if (await this.#doesWithout(key, dep)) continue;
      for (const blocker of await this.blockersOf(dep.feature)) found.add(blocker);
    }
    return [...found];
  }

  /** An optional upstream may never be written, and a feature that has rows did not wait for it. */
  async #doesWithout(key: string, { feature, optional }: FeatureDep): Promise<boolean> {
    return optional && (await this.#contentOf(feature)) === "unwritten" && (await this.#contentOf(key)) === "current";
  }

  async #search(key: string): Promise<readonly string[]> {
    const { store, cache, isBehind, onlyEmpty } = this.settings;
    const content = await this.#contentOf(key);
    // What cannot be checked is not known to be up to date.
    if (content === "unknown") return [key];
    // A fallback's rows are there to be used instead of being computed here.
    if (content === "fallback" || (content === "current" && onlyEmpty)) return [];
    const { spec, isExternal } = store.graph().get(key);
    // Only their owners know their samples.
    if (spec.isRoot || isExternal) return content === "unwritten" || content === "outdated" ? [key] : [];
    const above = await this.blockersAbove(key);
    if (above.length > 0) return above;
    return (await cached(cache.isBehind, key, () => isBehind(key))) ? [key] : [];
  }

  #contentOf(key: string): Promise<Content> {
    const { store, call, cache } = this.settings;
    return cached(cache.content, key, () =>
      contentOf(store, key, call).catch((error: unknown) =>
        isFeatureError(error) ? "unknown" : Promise.reject(error),
      ),
    );
  }
}
