/** An empty store in memory, read in place of one that has not been created, so that reading creates nothing. */
import { openStore, type StoreOptions } from "../open.js";
import type { Backend } from "../store/backend.js";
import { StoreContext } from "../store/context.js";
import { MetadataStore } from "../store/metadata-store.js";
import { NoStoreYet } from "../store/no-store-yet.js";

const IN_MEMORY = ":memory:";
const standIns = new WeakSet<Backend>();

/** Statuses and errors should name the place that the user configured. */
function locatedAt(backend: Backend, location: string): Backend {
  return new Proxy(backend, {
    get(target, name) {
      const value: unknown = name === "location" ? location : Reflect.get(target, name);
      return typeof value === "function" ? value.bind(target) : value;
    },
  });
}

/** A stand-in has the store's settings and fallbacks. Anything damaged or foreign in the store's place is still an error. */
export async function openOrStandIn(options: StoreOptions): Promise<MetadataStore> {
  try {
    return await openStore(options);
  } catch (error) {
    if (!(error instanceof NoStoreYet) || options.type === "clickhouse") throw error;
  }
  const isNative = options.type === "native";
  const { context } = await openStore(isNative ? { ...options, path: IN_MEMORY } : { ...options, database: IN_MEMORY });
  const backend = locatedAt(context.backend, isNative ? options.path : options.database);
  standIns.add(backend);
  return new MetadataStore(new StoreContext(backend, context.settings));
}

export const isStandIn = ({ context }: MetadataStore): boolean => standIns.has(context.backend);
