/** The native store's cache: memory first, then `cache/`, so that a new process starts warm. */
import { embeddedExecutor } from "../../engine/executor.js";
import { hasCode } from "../../model/errors.js";
import {
  type Cached,
  type CacheKind,
  type DerivedCache,
  fingerprint,
  leastBytesOf,
  memoryBytesOf,
  type NoteTest,
} from "../../store/derived-cache.js";
import type { Activity } from "../activity.js";
import type { Folder } from "../folder.js";
import type { Admission } from "../scheduler/admission.js";
import { DiskTier } from "./disk-tier.js";
import { MemoryTier } from "./memory-tier.js";
import { WriteQueue } from "./write-queue.js";

export interface CacheSettings {
  readonly storeId: string;
  readonly memoryBytes: number;
  readonly diskBytes: number;
  /** A store that is open for reading leaves its folder as it is. */
  readonly writesToDisk: boolean;
}

export interface CacheEntry {
  readonly note: unknown;
  readonly rows: number;
  /** 0 where the entry is not held. */
  readonly memoryBytes: number;
  readonly diskBytes: number;
}

const MOST_WAITING_WRITES = 64;

const isOf = (kind: CacheKind, name: string): boolean => name.startsWith(`${kind}-`);

export class TieredCache {
  readonly #memory: MemoryTier;
  readonly #disk: DiskTier;
  readonly #writes = new WriteQueue();
  readonly #unwritten = new Map<string, Cached>();
  #closed = false;

  constructor(
    folder: Folder,
    private readonly settings: CacheSettings,
    private readonly activity: Activity,
  ) {
    this.#memory = new MemoryTier(settings.memoryBytes);
    this.#disk = new DiskTier(folder, settings.diskBytes, (name) => this.#memory.entries.has(name));
  }

  /** The cache for one call, which pays for the files that it reads and writes. */
  using(io: Admission): DerivedCache {
    const nameOf = (kind: CacheKind, key: string): string => `${kind}-${fingerprint([this.settings.storeId, key])}`;
    return {
      get: (kind, key, wanted = () => true) => this.#get(nameOf(kind, key), wanted, io),
      put: (kind, key, entry) => this.#put(nameOf(kind, key), entry, io, kind === "resolve"),
      drop: (kind) => this.drop(kind),
    };
  }

  get #usesDisk(): boolean {
    return this.settings.writesToDisk && this.settings.diskBytes > 0;
  }

  #tolerate(error: unknown): undefined {
    if (hasCode(error, "ABORTED")) throw error;
    this.activity.fail("cache_failures", error);
    return undefined;
  }

  async #get(name: string, wanted: NoteTest, io: Admission): Promise<Cached | undefined> {
    const held = this.#memory.get(name);
    if (held && wanted(held.note)) return held;
    held?.rows.release();
    // An entry that has left memory may still be on its way to disk.
    const unwritten = this.#usesDisk ? this.#unwritten.get(name) : undefined;
    if (unwritten && wanted(unwritten.note)) return { note: unwritten.note, rows: unwritten.rows.retain() };
    const stored = await io
      .request(
        "read",
        0,
        () => this.#disk.get(name, wanted, embeddedExecutor(io.caller.signal)),
        (found) => found?.fileBytes ?? 0,
      )
      .catch((error: unknown) => this.#tolerate(error));
    if (stored && !this.#closed) this.#memory.put(name, stored, stored.rowBytes);
    return stored;
  }

  /** If `now`, the entry is on disk when this resolves. Otherwise it gets there shortly. */
  async #put(name: string, entry: Cached, io: Admission, now: boolean): Promise<void> {
    if (this.#closed) return;
    const least = leastBytesOf(entry.rows);
    this.#memory.put(name, entry, least);
    // Waiting entries hold memory too. The queue is never waited for, since a throttled workload may be at its head.
    if (now || this.#writes.length >= MOST_WAITING_WRITES || least > this.settings.memoryBytes) {
      this.#unwritten.delete(name);
      return this.#write(name, entry, io);
    }
    const later = io.detached();
    entry.rows.retain();
    this.#unwritten.set(name, entry);
    this.#writes.add(async () => {
      if (this.#unwritten.get(name) === entry) await this.#write(name, entry, later);
      if (this.#unwritten.get(name) === entry) this.#unwritten.delete(name);
      entry.rows.release();
    });
  }

  async #write(name: string, entry: Cached, io: Admission): Promise<void> {
    const executor = embeddedExecutor(io.caller.signal);
    try {
      const rowBytes = await memoryBytesOf(entry.rows, executor);
      this.#memory.resize(name, entry, rowBytes);
      if (this.#usesDisk) await io.writeFile(0, () => this.#disk.put(name, entry, rowBytes, executor));
    } catch (error) {
      this.#tolerate(error);
    }
  }

  async list(kind: CacheKind): Promise<CacheEntry[]> {
    await this.#writes.flush();
    const entries = new Map<string, CacheEntry>();
    for (const { name, bytes } of await this.#disk.list()) {
      const header = isOf(kind, name) ? await this.#disk.header(name) : undefined;
      if (header) entries.set(name, { note: header.note, rows: header.rows, memoryBytes: 0, diskBytes: bytes });
    }
    for (const [name, { note, rows, bytes }] of this.#memory.entries) {
      const diskBytes = entries.get(name)?.diskBytes ?? 0;
      if (isOf(kind, name)) entries.set(name, { note, rows: rows.rows, memoryBytes: bytes, diskBytes });
    }
    return [...entries.values()];
  }

  /** Removes the entries of a kind, or those whose notes are `doomed`. A damaged entry's note is undefined. */
  async drop(kind: CacheKind, doomed?: NoteTest): Promise<void> {
    await this.#writes.flush();
    for (const [name, { note }] of this.#memory.entries) {
      if (isOf(kind, name) && (!doomed || doomed(note))) this.#memory.delete(name);
    }
    for (const entry of this.settings.writesToDisk ? await this.#disk.list() : []) {
      if (!isOf(kind, entry.name)) continue;
      if (!doomed || doomed((await this.#disk.header(entry.name))?.note)) await this.#disk.remove(entry);
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#writes.flush();
    this.#memory.clear();
  }
}
