/** Brings a folder in line with an export. A file that an export did not write is never replaced or removed. */
import { readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { headerOf } from "../../integrations/dbt/header.js";
import { MetaxyError, messageOf } from "../../src/model/errors.js";
import { compareText } from "../../src/model/text.js";
import { writeOutputFile } from "../output/output-file.js";

export interface FileChange {
  readonly path: string;
  readonly change: "created" | "updated" | "removed";
  /** Undefined for a file to remove. */
  readonly text: string | undefined;
}

function failure(action: string, path: string, cause: unknown): MetaxyError {
  const remedy = "Check --output, which names a folder, and its permissions.";
  return new MetaxyError("IO_FAILED", `Cannot ${action} ${path}: ${messageOf(cause)}. ${remedy}`, { cause });
}

/** Git and editors on Windows change the line ends, and some add a byte-order mark. */
function decoded(bytes: Buffer): string {
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe ? "utf-16le" : "utf-8";
  return new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, "\n");
}

async function textsIn(folder: string): Promise<Map<string, string>> {
  const texts = new Map<string, string>();
  try {
    for (const entry of await readdir(folder, { withFileTypes: true })) {
      if (entry.isDirectory() || !/\.(sql|yml)$/i.test(entry.name)) continue;
      texts.set(entry.name, decoded(await readFile(join(folder, entry.name))));
    }
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    if (code !== "ENOENT" || syscall !== "scandir") throw failure("read", folder, error);
  }
  return texts;
}

export async function changesIn(folder: string, wanted: ReadonlyMap<string, string>): Promise<FileChange[]> {
  const found = await textsIn(folder);
  const ours = [...found].filter(([name, text]) => text.startsWith(headerOf(name))).map(([name]) => name);
  // On Windows and macOS, Sources.yml is sources.yml.
  const foreign = [...found.keys()].find((name) => wanted.has(name.toLowerCase()) && !ours.includes(name));
  if (foreign !== undefined) {
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      `${join(folder, foreign)} was not written by metaxy dbt export, which would replace it. Nothing was written. ` +
        "Give the export a folder of its own with --output.",
    );
  }
  return [...new Set([...wanted.keys(), ...ours])].sort(compareText).flatMap((name): FileChange[] => {
    const [text, earlier] = [wanted.get(name), found.get(name)];
    const change = text === undefined ? "removed" : earlier === undefined ? "created" : "updated";
    return text === earlier ? [] : [{ path: join(folder, name), change, text }];
  });
}

export async function makeChange({ path, text }: FileChange): Promise<void> {
  if (text !== undefined) return writeOutputFile(path, [text]);
  await rm(path, { force: true }).catch((error: unknown) => Promise.reject(failure("remove", path, error)));
}
