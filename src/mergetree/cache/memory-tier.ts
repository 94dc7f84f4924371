/** The entries that are held in the engine, least recently used first. */
import type { Cached } from "../../store/derived-cache.js";

const ENTRY_BYTES = 1024;

export interface Held extends Cached {
  readonly bytes: number;
}

export class MemoryTier {
  readonly entries = new Map<string, Held>();
  #bytes = 0;

  constructor(private readonly limit: number) {}

  get(name: string): Cached | undefined {
    const held = this.entries.get(name);
    if (!held) return undefined;
    this.entries.delete(name);
    this.entries.set(name, held);
    return { note: held.note, rows: held.rows.retain() };
  }

  put(name: string, { note, rows }: Cached, rowBytes: number): void {
    const bytes = ENTRY_BYTES + 2 * JSON.stringify(note).length + rowBytes;
    const held = bytes <= this.limit && { note, rows: rows.retain(), bytes };
    this.delete(name);
    if (!held) return;
    this.entries.set(name, held);
    this.#bytes += bytes;
    for (const oldest of this.entries.keys()) {
      if (this.#bytes <= this.limit) break;
      this.delete(oldest);
    }
  }

  /** Corrects the size of an entry, if it is still held. */
  resize(name: string, entry: Cached, rowBytes: number): void {
    if (this.entries.get(name)?.note === entry.note) this.put(name, entry, rowBytes);
  }

  delete(name: string): void {
    const held = this.entries.get(name);
    this.entries.delete(name);
    this.#bytes -= held?.bytes ?? 0;
    held?.rows.release();
  }

  clear(): void {
    for (const name of this.entries.keys()) this.delete(name);
  }
}
