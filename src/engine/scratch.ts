/** A private temporary folder that goes when the process does. */
import { randomUUID } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { MetaxyError, messageOf } from "../model/errors.js";

let folder: string | undefined;

function createFolder(): string {
  try {
    const created = mkdtempSync(join(tmpdir(), "metaxy-"));
    process.once("exit", () => rmSync(created, { recursive: true, force: true, maxRetries: 3 }));
    return created;
  } catch (cause) {
    const remedy = "Set TMPDIR to a folder that can be written.";
    throw new MetaxyError("IO_FAILED", `Cannot make a temporary folder: ${messageOf(cause)}. ${remedy}`, { cause });
  }
}

/** A path that nothing uses yet. */
export function scratchPath(extension = ""): string {
  folder ??= createFolder();
  return join(folder, randomUUID() + extension);
}

export async function withScratchFile<T>(extension: string, work: (path: string) => Promise<T>): Promise<T> {
  const path = scratchPath(extension);
  try {
    return await work(path);
  } finally {
    await rm(path, { force: true });
  }
}
