/**
 * The entries under `cache/`: a sealed `<name>.json` each, and `<name>.<checksum>.parquet` if it has rows. Since a file's
 * name says what it holds, processes that replace one entry at once cannot pair a note with the other's rows.
 */
import { join } from "node:path";
import { z } from "zod";
import type { Executor } from "../../engine/executor.js";
import { columnForm } from "../../model/data-type.js";
import { present } from "../../model/errors.js";
import { empty, type Plan } from "../../plan/plan.js";
import type { Cached, NoteTest } from "../../store/derived-cache.js";
import type { Folder } from "../folder.js";
import { seal, unseal } from "../format.js";

const headerForm = z.object({
  name: z.string(),
  note: z.unknown(),
  columns: z.array(columnForm),
  rows: z.int(),
  /** What the rows take in memory. */
  rowBytes: z.number(),
  file: z.object({ sha256: z.string().regex(/^\w+$/), bytes: z.number() }).optional(),
});

type Header = z.infer<typeof headerForm>;

function headerIn(bytes: Buffer, name: string): Header | undefined {
  const header = unseal(bytes, headerForm);
  return header?.name === name ? header : undefined;
}

const damaged = (path: string): Error => new Error(`The cache file ${path} is damaged.`);

const BLOCK_BYTES = 4096;
const RECOUNTS_PER_LIMIT = 8;
const onDisk = (bytes: number): number => Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES;

export interface StoredEntry {
  readonly name: string;
  readonly files: string[];
  bytes: number;
  modified: number;
}

export class DiskTier {
  /** What this process may still write before it counts again what all have written. */
  #room = 0;

  constructor(
    private readonly folder: Folder,
    private readonly limit: number,
    /** Files do not show when they were last read, so entries that are in use are named here and evicted last. */
    private readonly isInUse: (name: string) => boolean,
  ) {}

  #header(name: string): string {
    return join(this.folder.cache, `${name}.json`);
  }

  #rows(name: string, sha256: string): string {
    return join(this.folder.cache, `${name}.${sha256}.parquet`);
  }

  /** Undefined if it is missing or damaged. */
  async header(name: string): Promise<Header | undefined> {
    const bytes = await this.folder.disk.read(this.#header(name));
    return bytes && headerIn(bytes, name);
  }

  /** Throws if the entry is damaged. */
  async get(
    name: string,
    wanted: NoteTest,
    executor: Executor,
  ): Promise<(Cached & { readonly rowBytes: number; readonly fileBytes: number }) | undefined> {
    const bytes = await this.folder.disk.read(this.#header(name));
    if (!bytes) return undefined;
    const header = headerIn(bytes, name);
    if (!header) throw damaged(this.#header(name));
    const { note, columns, file, rowBytes } = header;
    if (!wanted(note)) return undefined;
    if (!file) return { note, rows: await executor.materialize(empty(columns)), rowBytes, fileBytes: bytes.length };
    const path = this.#rows(name, file.sha256);
    const checksum = await this.folder.disk.checksum(path);
    if (checksum === undefined) return undefined;
    if (checksum !== file.sha256) throw damaged(path);
    const plan: Plan = { kind: "files", paths: [path], columns };
    return { note, rows: await executor.materialize(plan), rowBytes, fileBytes: bytes.length + file.bytes };
  }

  /** Resolves to the bytes written. */
  async put(name: string, { note, rows }: Cached, rowBytes: number, executor: Executor): Promise<number> {
    const { folder } = this;
    const { disk } = folder;
    const [draft, headerDraft] = [folder.stagingFile(".parquet"), folder.stagingFile(".json")];
    try {
      if (rows.rows > 0) await executor.writeParquet(rows.plan, draft);
      const file =
        rows.rows > 0
          ? { sha256: present(await disk.checksum(draft)), bytes: present(await disk.status(draft)).bytes }
          : undefined;
      const header = seal({ name, note, columns: rows.plan.columns, rows: rows.rows, rowBytes, file });
      const bytes = onDisk(header.length) + onDisk(file?.bytes ?? 0);
      if (bytes > this.limit) return bytes;
      await disk.create(headerDraft, header);
      await disk.makeDir(folder.cache);
      const replaced = (await this.header(name))?.file;
      for (const old of [replaced, file]) if (old) await disk.remove(this.#rows(name, old.sha256));
      await disk.remove(this.#header(name));
      await this.#makeRoom(bytes);
      if (file) await disk.link(draft, this.#rows(name, file.sha256));
      await disk.link(headerDraft, this.#header(name));
      return bytes;
    } finally {
      await Promise.all([folder.discard(draft), folder.discard(headerDraft)]);
    }
  }

  /** Oldest first. */
  async list(): Promise<StoredEntry[]> {
    const { disk, cache } = this.folder;
    const entries = new Map<string, StoredEntry>();
    for (const file of await disk.list(cache)) {
      const [name] = /^[a-z]+-[0-9a-f]{64}(?=\.)/.exec(file) ?? [];
      const status = name && (await disk.status(join(cache, file)));
      if (!name || !status) continue;
      const entry = entries.get(name) ?? { name, files: [], bytes: 0, modified: 0 };
      entries.set(name, entry);
      entry.files.push(join(cache, file));
      entry.bytes += onDisk(status.bytes);
      entry.modified = Math.max(entry.modified, status.modified);
    }
    return [...entries.values()].sort((left, right) => left.modified - right.modified);
  }

  async remove({ files }: StoredEntry): Promise<void> {
    for (const file of files) await this.folder.disk.remove(file);
  }

  async #makeRoom(bytes: number): Promise<void> {
    this.#room -= bytes;
    if (this.#room >= 0) return;
    const entries = (await this.list()).sort((left, right) => +this.isInUse(left.name) - +this.isInUse(right.name));
    const step = this.limit / RECOUNTS_PER_LIMIT;
    let free = entries.reduce((left, entry) => left - entry.bytes, this.limit - bytes);
    // Once it is full, more is freed than this entry needs, so that the next need not count again.
    const wanted = free < 0 ? step : 0;
    for (const entry of entries) {
      if (free >= wanted) break;
      await this.remove(entry);
      free += entry.bytes;
    }
    this.#room = Math.min(free, step);
  }
}
