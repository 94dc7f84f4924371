/** Native stores in folders, and their files. */
import {
  cpSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import type { MetadataStore, NativeStoreOptions } from "metaxy-ts";
import { quickDisk } from "./disks.js";
import { graph } from "./native-features.js";
import { temporaryFolder, testStore } from "./stores.js";

/** It merges only when asked, so that its parts and commit numbers are known. */
export const storeAt = (path: string, options: Partial<NativeStoreOptions> = {}) =>
  testStore({ path, graph, disk: quickDisk, backgroundMerges: false, ...options });

export async function newStore(options: Partial<NativeStoreOptions> = {}) {
  const path = temporaryFolder();
  return { path, store: await storeAt(path, options) };
}

export function copyOf(path: string) {
  const copy = temporaryFolder();
  cpSync(path, copy, { recursive: true, preserveTimestamps: true });
  return copy;
}

/** Quicker than a copy, for a test that changes no file in place. */
export function linkedCopyOf(path: string) {
  const copy = temporaryFolder();
  for (const name of readdirSync(path, { recursive: true, encoding: "utf8" })) {
    if (statSync(join(path, name)).isDirectory()) mkdirSync(join(copy, name));
    else linkSync(join(path, name), join(copy, name));
  }
  return copy;
}

export function filesIn(...folder: string[]) {
  const root = join(...folder);
  const names = existsSync(root) ? readdirSync(root, { recursive: true, encoding: "utf8" }) : [];
  return names.map((name) => join(root, name)).filter((path) => statSync(path).isFile());
}

export const logFile = (path: string, commit: number, suffix = "") =>
  join(path, "log", `${String(commit).padStart(12, "0")}${suffix}.json`);

/** Makes files look two hours old, which is past the age at which uncommitted ones count as abandoned. */
export function age(files: readonly string[]) {
  const then = new Date(Date.now() - 7_200_000);
  for (const file of files) utimesSync(file, then, then);
}

/** Changes one bit as a failing disk would, leaving the size and the time of modification. */
export function flipBit(file: string) {
  const { mtime } = statSync(file);
  const bytes = readFileSync(file);
  bytes[bytes.length >> 1] ^= 1;
  writeFileSync(file, bytes);
  utimesSync(file, mtime, mtime);
}

/** Makes commits without rows, which are quick, up to the given number. */
export async function commitUpTo(store: MetadataStore, last: number) {
  for (let commit = 0; commit < last; )
    ({ commit } = await store.writeMulti({}, { idempotencyKey: `filler ${Math.random()}` }));
}

export async function partCount(store: MetadataStore, feature = "left") {
  const [scan] = (await store.read(feature).explain()).scans;
  return scan.partsChosen + scan.partsSkipped;
}
