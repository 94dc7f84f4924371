/** Lists and reads Markdown files. What cannot be seen is recorded, so that it is never taken for deleted. */
import { readdir, readFile, realpath, stat } from "node:fs/promises";
import { join, posix } from "node:path";

/** A file or folder whose content is unknown. */
export interface Skipped {
  readonly path: string;
  readonly reason: string;
}

/** Paths are relative to `root`, with `/` between their parts. */
export interface Listing {
  readonly root: string;
  readonly files: readonly string[];
  readonly skipped: readonly Skipped[];
}

const MARKDOWN = /\.(md|markdown)$/i;

export const reasonOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** Leaves out hidden files and folders. Rejects if the folder itself cannot be listed. */
export async function listMarkdown(folder: string): Promise<Listing> {
  const root = await realpath(folder);
  const files: string[] = [];
  const skipped: Skipped[] = [];

  async function visit(parent: string): Promise<void> {
    for (const entry of await readdir(join(root, parent), { withFileTypes: true })) {
      if (entry.name.startsWith(".")) continue;
      const path = posix.join(parent, entry.name);
      try {
        const target = entry.isSymbolicLink() ? await stat(join(root, path)) : entry;
        if (entry.isDirectory()) await visit(path);
        else if (target.isDirectory()) skipped.push({ path, reason: "links to folders are not followed" });
        else if (target.isFile() && MARKDOWN.test(path)) files.push(path);
      } catch (error) {
        skipped.push({ path, reason: reasonOf(error) });
      }
    }
  }

  await visit(".");
  return { root, files, skipped };
}

function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  return first === 0xfe && second === 0xff ? "utf-16be" : "utf-8";
}

function decode(bytes: Uint8Array): string | undefined {
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** Reads UTF-8, or UTF-16 with a byte-order mark. Any other encoding would be a guess, so it is refused. */
export async function readText(path: string): Promise<string> {
  const text = decode(await readFile(path));
  if (text === undefined) throw new Error("it is not UTF-8 text; save it as UTF-8");
  if (text.includes("\0")) throw new Error("it holds NUL characters; remove them, or save it as UTF-8");
  return text.normalize();
}
