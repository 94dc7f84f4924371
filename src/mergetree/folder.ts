/** Where a store keeps what, and how a file gets there for good. */

import { randomUUID } from "node:crypto";
import { basename, dirname, join, relative } from "node:path";
import { MetaxyError } from "../model/errors.js";
import type { Disk } from "./disk.js";
import type { Part } from "./format.js";

const numbered = (commit: number): string => String(commit).padStart(12, "0");

const lostDraft = (path: string): MetaxyError =>
  new MetaxyError("IO_FAILED", `Cannot make ${path}: its folder or its draft was removed meanwhile. Retry.`);

export const partName = (path: string): string => basename(path, ".parquet");

export class Folder {
  readonly settings: string;
  readonly log: string;
  readonly history: string;
  readonly tables: string;
  readonly staging: string;
  readonly detached: string;
  readonly cache: string;
  readonly #durable = new Set<string>();

  constructor(
    readonly disk: Disk,
    readonly root: string,
  ) {
    this.settings = join(root, "store.json");
    this.log = join(root, "log");
    this.history = join(root, "log", "history");
    this.tables = join(root, "tables");
    this.staging = join(root, "staging");
    this.detached = join(root, "detached");
    this.cache = join(root, "cache");
  }

  entry(commit: number): string {
    return join(this.log, `${numbered(commit)}.json`);
  }

  draft(commit: number, id: string): string {
    return join(this.log, `${numbered(commit)}.${id}.draft`);
  }

  checkpoint(commit: number): string {
    return join(this.log, `${numbered(commit)}.checkpoint.json`);
  }

  archive(lastCommit: number): string {
    return join(this.history, `${numbered(lastCommit)}.json`);
  }

  part(table: string, { feature_version, name }: Pick<Part, "feature_version" | "name">): string {
    return join(this.tables, table, feature_version, `${name}.parquet`);
  }

  stagingFile(extension: string): string {
    return join(this.staging, randomUUID() + extension);
  }

  relative(path: string): string {
    return relative(this.root, path).replaceAll("\\", "/");
  }

  /** Makes a folder whose name, like those above it in the store, survives a power cut. */
  async makeDurable(path: string): Promise<void> {
    await this.disk.makeDir(path);
    // Synced even if it existed, since whoever made it may have died before syncing.
    for (let folder = path; folder !== this.root && !this.#durable.has(folder); folder = dirname(folder)) {
      await this.disk.syncDir(dirname(folder));
    }
    this.#durable.add(path);
  }

  /** Moves a part's file, if there is one, to `detached/`. Nothing that is already there is replaced. */
  async setAside(path: string): Promise<void> {
    const checksum = await this.disk.checksum(path);
    if (checksum === undefined) return;
    const aside = join(this.detached, relative(this.tables, path));
    await this.makeDurable(dirname(aside));
    const holdsIt = async (name: string): Promise<boolean> =>
      (await this.disk.link(path, name)) || (await this.disk.checksum(name)) === checksum;
    if (!(await holdsIt(aside)) && !(await holdsIt(aside.replace(/\.parquet$/, `.${checksum}.parquet`)))) return;
    await this.disk.syncDir(dirname(aside));
    await this.disk.remove(path);
  }

  /** Makes a whole file appear at once. Resolves to false if the name was taken. */
  async publish(path: string, bytes: Uint8Array): Promise<boolean> {
    const draft = this.stagingFile(".json");
    try {
      await this.disk.create(draft, bytes);
      const linked = await this.disk.link(draft, path);
      // Callers go on to rely on a file being there, whoever made it.
      if (!linked && !(await this.disk.status(path))) throw lostDraft(path);
      await this.disk.syncDir(dirname(path));
      return linked;
    } finally {
      await this.discard(draft);
    }
  }

  /** Swaps a file's bytes for others at once. That is durable only when its folder has been synced. */
  async replace(path: string, bytes: Uint8Array): Promise<void> {
    const draft = this.stagingFile(".json");
    try {
      await this.disk.create(draft, bytes);
      if (!(await this.disk.rename(draft, path))) throw lostDraft(path);
    } finally {
      await this.discard(draft);
    }
  }

  /** Removes a file that nothing refers to. If that fails, a later clean-up will. */
  async discard(path: string): Promise<void> {
    await this.disk.remove(path).catch(() => undefined);
  }
}
