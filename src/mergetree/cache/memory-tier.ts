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
    const held = { note, rows: rows.retain(), bytes: 0 };
    this.delete(name);
    this.entries.set(name, held);
    this.resize(name, held, rowBytes);
  }

  /** Corrects the size of an entry, if it is still held. That does not count as a use. */
  resize(name: string, { note }: Cached, rowBytes: number): void {
    const held = this.entries.get(name);
    if (!held || held.note !== note) return;
    const bytes = ENTRY_BYTES + 2 * JSON.stringify(note).length + rowBytes;
    this.entries.set(name, { ...held, bytes });
    this.#bytes += bytes - held.bytes;
    if (bytes > this.limit) this.delete(name);
    for (const oldest of this.entries.keys()) {
      if (this.#bytes <= this.limit) break;
      this.delete(oldest);
    }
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
