/** Finds a store in a folder, or makes one there. */

import { randomUUID } from "node:crypto";
import { dirname } from "node:path";
import { ONCE } from "../model/arguments.js";
import { MetaxyError } from "../model/errors.js";
import { showAll } from "../model/text.js";
import type { HashAlgorithm } from "../plan/expr.js";
import { NoStoreYet } from "../store/no-store-yet.js";
import { publishCheckpoint } from "./checkpoint.js";
import { isForbidden } from "./disk.js";
import type { Folder } from "./folder.js";
import { BASE_FORMAT_VERSION, refuseNewerFormat, type Settings, settingsForm } from "./format.js";
import { listLog, readCheckpoint } from "./log-files.js";
import { emptyState } from "./state.js";

export interface Wanted {
  readonly mode: "r" | "w";
  /** Undefined takes the store's own. */
  readonly algorithm: HashAlgorithm | undefined;
  readonly length: number;
}

const OWN_NAMES = [
  "store.json",
  "log",
  "tables",
  "staging",
  "cache",
  "detached",
  "lost+found",
  "Thumbs.db",
  "desktop.ini",
];

function parsed(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString().replace(/^\uFEFF/, ""));
  } catch {
    return undefined;
  }
}

async function readSettings(folder: Folder): Promise<Settings | undefined> {
  const bytes = await folder.disk.read(folder.settings);
  if (!bytes) return undefined;
  const json = parsed(bytes);
  refuseNewerFormat(json, folder.root);
  const settings = settingsForm.safeParse(json, ONCE).data;
  if (settings) return settings;
  throw new MetaxyError(
    "NOT_A_STORE",
    `${folder.settings} is damaged, or is not a Metaxy store's. Restore it from a backup, or choose another path.`,
  );
}

export async function makeFolders(folder: Folder): Promise<void> {
  const { disk, root } = folder;
  for (const path of [folder.log, folder.tables, folder.staging]) await disk.makeDir(path);
  await disk.syncDir(root);
  // Every folder above it, since a process that made some of them may have died before syncing.
  for (let path = root; path !== dirname(path); path = dirname(path))
    await disk
      .syncDir(dirname(path))
      .catch((error: unknown) => (isForbidden(error) ? undefined : Promise.reject(error)));
}

export function publishSettings(folder: Folder, settings: Settings): Promise<boolean> {
  return folder.publish(folder.settings, Buffer.from(`${JSON.stringify(settings, null, 2)}\n`));
}

async function create(folder: Folder, { mode, algorithm = "xxhash64", length }: Wanted): Promise<Settings> {
  const foreign = (await folder.disk.list(folder.root)).filter(
    (name) => !name.startsWith(".") && !OWN_NAMES.includes(name),
  );
  const { entries, checkpoints } = await listLog(folder);
  const tables = await folder.disk.list(folder.tables);
  // Another process may have made the store since the first look.
  const made = await readSettings(folder);
  if (made) return made;
  const refuse = (problem: string): MetaxyError =>
    new MetaxyError("NOT_A_STORE", `There is no store at ${folder.root}${problem}`);
  if (entries.length > 0 || checkpoints.some((commit) => commit > 0))
    throw refuse(": it has a log but no store.json. Restore that file from a backup.");
  if (tables.length > 0) throw refuse(": it has tables but no store.json and no log. Restore it from a backup.");
  if (foreign.length > 0)
    throw refuse(`, but there are other files: ${showAll(foreign)}. Choose a new or empty folder.`);
  if (mode === "r")
    throw new NoStoreYet(`There is no store at ${folder.root}. Check the path, or write to the store to create it.`);
  await makeFolders(folder);
  // Of several processes, the one whose checkpoint is first names the store.
  await publishCheckpoint(folder, emptyState(randomUUID()));
  const first = await readCheckpoint(folder, 0);
  if (first) {
    await publishSettings(folder, {
      format_version: BASE_FORMAT_VERSION,
      store_id: first.storeId,
      hash_algorithm: algorithm,
      hash_truncation_length: length,
    });
  }
  return (await readSettings(folder)) ?? Promise.reject(refuse(": it was removed while it was being made. Retry."));
}

/** Copies and version control drop empty folders, and may have put the store where commits cannot work. */
async function prepareForWriting(folder: Folder): Promise<void> {
  const { disk } = folder;
  await disk.makeDir(folder.staging);
  await disk.syncDir(folder.root);
  const [probe, link] = [folder.stagingFile(".probe"), folder.stagingFile(".probe")];
  try {
    await disk.create(probe, new Uint8Array());
    await disk.link(probe, link);
  } finally {
    await Promise.all([folder.discard(probe), folder.discard(link)]);
  }
}

export async function openSettings(folder: Folder, wanted: Wanted): Promise<Settings> {
  const settings = (await readSettings(folder)) ?? (await create(folder, wanted));
  const { hash_algorithm: algorithm, hash_truncation_length: length } = settings;
  if (algorithm !== (wanted.algorithm ?? algorithm) || length !== wanted.length) {
    throw new MetaxyError(
      "HASH_SETTINGS_MISMATCH",
      `The store at ${folder.root} uses ${algorithm} cut to ${length} characters, not ${wanted.algorithm ?? algorithm} cut to ` +
        `${wanted.length}, so every sample would look changed. In code, pass hashAlgorithm: "${algorithm}" and ` +
        `new FeatureGraph({ hashTruncationLength: ${length} }). In metaxy.toml, add:\n\n` +
        `hash_truncation_length = ${length}\n\n[stores.<name>.config]\nhash_algorithm = "${algorithm}"`,
    );
  }
  if (wanted.mode === "w") await prepareForWriting(folder);
  return settings;
}
