/** The native store's cache: memory first, then `cache/`, so that a new process starts warm. */
import type { Executor } from "../../engine/executor.js";
import { hasCode } from "../../model/errors.js";
import { type Cached, type CacheKind, type DerivedCache, fingerprint } from "../../store/derived-cache.js";
import type { Activity } from "../activity.js";
import type { Folder } from "../folder.js";
import { DiskTier } from "./disk-tier.js";
import { MemoryTier } from "./memory-tier.js";

export interface CacheSettings {
  readonly storeId: string;
  readonly memoryBytes: number;
  readonly diskBytes: number;
  /** A store that is open for reading leaves its folder as it is. */
  readonly writesToDisk: boolean;
}

export class TieredCache {
  readonly memory: MemoryTier;
  readonly disk: DiskTier;

  constructor(
    folder: Folder,
    private readonly settings: CacheSettings,
    private readonly activity: Activity,
  ) {
    this.memory = new MemoryTier(settings.memoryBytes);
    this.disk = new DiskTier(folder, settings.diskBytes);
  }

  /** The cache for one call, whose executor moves rows to and from disk. */
  using(executor: Executor): DerivedCache {
    const nameOf = (kind: CacheKind, key: string): string => `${kind}-${fingerprint([this.settings.storeId, key])}`;
    return {
      get: (kind, key) => this.#get(nameOf(kind, key), executor),
      put: (kind, key, entry) => this.#put(nameOf(kind, key), entry, executor),
    };
  }

  #tolerate(error: unknown): undefined {
    if (hasCode(error, "ABORTED")) throw error;
    this.activity.fail("cache_failures", error);
    return undefined;
  }

  async #get(name: string, executor: Executor): Promise<Cached | undefined> {
    const held = this.memory.get(name);
    if (held) return held;
    const stored = await this.disk.get(name, executor).catch((error: unknown) => this.#tolerate(error));
    if (stored) this.memory.put(name, stored, stored.fileBytes);
    return stored;
  }

  async #put(name: string, entry: Cached, executor: Executor): Promise<void> {
    const { writesToDisk, diskBytes } = this.settings;
    const writing = writesToDisk && diskBytes > 0 ? this.disk.put(name, entry, executor) : undefined;
    this.memory.put(name, entry, (await writing?.catch((error: unknown) => this.#tolerate(error))) ?? 0);
  }
}
