/** The root's asset. Only it knows which files exist, and what their versions are: a hash of each field's content. */
import { createHash } from "node:crypto";
import { join, posix } from "node:path";
import { type Asset, asset, type ListingContext, type RowInput, sql } from "metaxy-ts";
import { Document } from "./features.js";
import { type Listing, readText, reasonOf, type Skipped } from "./files.js";
import { parseMarkdown } from "./markdown.js";

const versionOf = (content: unknown): string =>
  createHash("sha256").update(JSON.stringify(content)).digest("hex").slice(0, 16);

async function readDocument(root: string, path: string): Promise<RowInput<typeof Document>> {
  const { sections, codeBlocks } = parseMarkdown(await readText(join(root, path)));
  return {
    root,
    path,
    folder: posix.dirname(path),
    sections,
    code_blocks: codeBlocks,
    metaxy_provenance_by_field: { prose: versionOf(sections), code: versionOf(codeBlocks) },
  };
}

/** What a listing lacks is removed. So whatever could not be read is declared `unseen`, and keeps its rows. */
export function documentsIn(root: string, list: () => Promise<Listing>, onSkipped: (skipped: Skipped) => void): Asset {
  async function* samples({ unseen }: ListingContext): AsyncGenerator<RowInput<typeof Document>> {
    const { files, skipped } = await list();
    const unread = skipped.map(({ path }) => path);
    for (const entry of skipped) {
      onSkipped(entry);
      // Everything below a folder: "0" is the character after "/".
      unseen(sql`path > ${`${entry.path}/`} AND path < ${`${entry.path}0`}`);
    }
    for (const path of files) {
      const document = await readDocument(root, path).catch((error: unknown) => {
        onSkipped({ path, reason: reasonOf(error) });
        unread.push(path);
      });
      if (document) yield document;
    }
    unseen({ path: unread });
  }
  // Without the filter, the rows of every other root would be missing from the listing.
  return asset(Document, { samples, globalFilters: { root } }, null);
}
