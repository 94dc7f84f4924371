import { MetaxyError } from "../src/model/errors.js";
import type { MetadataStore } from "../src/store/metadata-store.js";

export function requireNative(store: MetadataStore, command: string): MetadataStore {
  if (store.context.backend.type === "native") return store;
  throw new MetaxyError(
    "UNSUPPORTED_OPERATION",
    `metaxy ${command} is for native stores, and this is ${store.context.display}. Choose another with --store.`,
  );
}
