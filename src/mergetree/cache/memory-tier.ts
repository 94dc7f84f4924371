/** The entries that are held in the engine, least recently used first. */
import type { Cached } from "../../store/derived-cache.js";

// What the engine sets aside for even a tiny table, and its cost per value.
const ENTRY_BYTES = 1024;
const COLUMN_BYTES = 64 * 1024;
const VALUE_BYTES = 16;
const COMPRESSION_RATIO = 3;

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

  /** `fileBytes` is the rows' size in Parquet, which tells of long values. */
  put(name: string, { note, rows }: Cached, fileBytes: number): void {
    this.delete(name);
    const tableBytes = rows.rows === 0 ? 0 : rows.plan.columns.length * (COLUMN_BYTES + rows.rows * VALUE_BYTES);
    const bytes = ENTRY_BYTES + 2 * JSON.stringify(note).length + tableBytes + COMPRESSION_RATIO * fileBytes;
    if (bytes > this.limit) return;
    this.entries.set(name, { note, rows: rows.retain(), bytes });
    this.#bytes += bytes;
    for (const oldest of this.entries.keys()) if (this.#bytes > this.limit) this.delete(oldest);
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
