/**
 * Takes what may name a sample out of the log: the key ranges of parts that are gone, and idempotency keys.
 *
 * This is the only time that a log file changes. Its ids and its effect on the state stay, so a reader may see either
 * form of any file. One that another process has just pruned may come back, and is pruned again by the next checkpoint.
 */
import type { z } from "zod";
import type { Folder } from "./folder.js";
import {
  archiveForm,
  checkpointForm,
  type Entry,
  entryForm,
  keyDigest,
  type Part,
  type Summary,
  sealLog,
} from "./format.js";
import { BLOCK, listLog, range, readArchive, readCheckpoint, readEntry, wholeBlocks } from "./log-files.js";
import { liveParts, type State, summarize, toCheckpoint } from "./state.js";

const DIGEST = /^sha256:[0-9a-f]{64}$/;

/** Leaves the files of commits after `state` alone. */
export async function redactLog(folder: Folder, state: State, concerns: (table: string) => boolean): Promise<void> {
  const live = new Set(liveParts(state).map(({ part }) => part.name));
  const withoutRanges = (table: string, parts: Part[]): Part[] =>
    parts.map((part) =>
      live.has(part.name) || !concerns(table)
        ? part
        : { ...part, keys: part.keys.map(({ name }) => ({ name, range: null })) },
    );
  const withoutKey = <T extends Entry | Summary>(commit: T, { tables, idempotency_key: key }: Summary): T =>
    key === undefined || DIGEST.test(key) || !tables.some(concerns)
      ? commit
      : { ...commit, idempotency_key: keyDigest(key) };

  async function rewrite<T extends object>(
    path: string,
    form: z.ZodType<T>,
    body: T | undefined,
    edit: (body: T) => T,
  ): Promise<void> {
    const bytes = body && sealLog(edit(body), form);
    if (body && bytes && !bytes.equals(sealLog(body, form))) await folder.replace(path, bytes);
  }

  const { entries, checkpoints } = await listLog(folder);
  for (const commit of entries.filter((it) => it <= state.commit)) {
    await rewrite(folder.entry(commit), entryForm, await readEntry(folder, commit), (entry) => ({
      ...withoutKey(entry, summarize(entry)),
      edits: entry.edits.map((it) => (it.added ? { ...it, added: withoutRanges(it.table, it.added) } : it)),
    }));
  }
  for (const commit of checkpoints.filter((it) => it <= state.commit)) {
    const found = await readCheckpoint(folder, commit);
    await rewrite(folder.checkpoint(commit), checkpointForm, found && toCheckpoint(found), (checkpoint) => ({
      ...checkpoint,
      tables: checkpoint.tables.map((it) => ({ ...it, parts: withoutRanges(it.name, it.parts) })),
    }));
  }
  for (const block of range(0, wholeBlocks(state.commit) / BLOCK + 1)) {
    const commits = await readArchive(folder, block * BLOCK);
    await rewrite(folder.archive(block * BLOCK), archiveForm, commits && { commits }, (archive) => ({
      commits: archive.commits.map((it) => withoutKey(it, it)),
    }));
  }
  for (const path of [folder.log, folder.history]) if (await folder.disk.status(path)) await folder.disk.syncDir(path);
}
