/** Reads the files of the log, and refuses any that is not whole. */
import { z } from "zod";
import { ONCE } from "../model/arguments.js";
import type { Folder } from "./folder.js";
import {
  archiveForm,
  checkpointForm,
  type Entry,
  entryForm,
  logDamaged,
  refuseNewerFormat,
  type Summary,
  unseal,
} from "./format.js";
import { fromCheckpoint, type State } from "./state.js";

/** Commits per checkpoint, and per archive of summaries. */
export const BLOCK = 100;
export const wholeBlocks = (commit: number): number => commit - (commit % BLOCK);

/** Numbers are ascending. */
export interface Listing {
  readonly entries: readonly number[];
  readonly checkpoints: readonly number[];
  readonly drafts: readonly { readonly commit: number; readonly name: string }[];
}

export async function listLog({ disk, log }: Folder): Promise<Listing> {
  const names = (await disk.list(log)).sort();
  const matching = (pattern: RegExp): string[] => names.filter((name) => pattern.test(name));
  const commitOf = (name: string): number => Number.parseInt(name, 10);
  return {
    entries: matching(/^\d{12}\.json$/).map(commitOf),
    checkpoints: matching(/^\d{12}\.checkpoint\.json$/).map(commitOf),
    drafts: matching(/^\d{12}\..*\.draft$/).map((name) => ({ name, commit: commitOf(name) })),
  };
}

async function readSealed<T>(
  { disk, root }: Folder,
  path: string,
  form: z.ZodType<T>,
  fits: (body: T) => boolean,
): Promise<T | undefined> {
  const bytes = await disk.read(path);
  if (!bytes) return undefined;
  const json = unseal(bytes, z.unknown());
  if (json === undefined) throw logDamaged(path, "is cut short or was changed: it does not match its checksum");
  refuseNewerFormat(json, root);
  const body = form.safeParse(json, ONCE).data;
  if (body === undefined) throw logDamaged(path, "does not hold what its name says");
  if (!fits(body)) throw logDamaged(path, "belongs under another name");
  return body;
}

export function readEntry(folder: Folder, commit: number): Promise<Entry | undefined> {
  return readSealed(folder, folder.entry(commit), entryForm, (entry) => entry.commit === commit);
}

export async function readCheckpoint(folder: Folder, commit: number): Promise<State | undefined> {
  const checkpoint = await readSealed(folder, folder.checkpoint(commit), checkpointForm, (it) => it.commit === commit);
  return checkpoint && fromCheckpoint(checkpoint);
}

export async function readArchive(folder: Folder, last: number): Promise<Summary[] | undefined> {
  const archive = await readSealed(
    folder,
    folder.archive(last),
    archiveForm,
    ({ commits }) => commits.length === BLOCK && commits.at(-1)?.commit === last,
  );
  return archive?.commits;
}

/** The numbers after `after`, up to and including `last`. */
export const range = (after: number, last: number): number[] =>
  Array.from({ length: Math.max(0, last - after) }, (_, index) => after + 1 + index);
