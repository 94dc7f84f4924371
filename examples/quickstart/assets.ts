/** The entrypoint of metaxy.toml. `metaxy run` finds the assets that it exports. */
import { existsSync, realpathSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { asset, type ComputeInput, type ComputeResult } from "metaxy-ts";
import { documentsIn } from "./documents.js";
import { Chunk, ChunkTerms, FolderSummary } from "./features.js";
import { listMarkdown } from "./files.js";
import { skippedLine } from "./print.js";
import { chunksOf, commonest, termsOf } from "./text.js";

export * from "./features.js";

const folder = process.env.DOCS_FOLDER || fileURLToPath(new URL("../../node_modules", import.meta.url));

/** Without a folder of its own, a run indexes that of DOCS_FOLDER, or the installed packages. */
export const defaultRoot = existsSync(folder) ? realpathSync(folder) : folder;

export const documents = documentsIn(
  defaultRoot,
  () => listMarkdown(defaultRoot),
  (skipped) => console.error(skippedLine(skipped)),
);

/** Each method gets only what is new or stale. IDs and versions are attached to what it returns. */
export class Index {
  /** An expansion gives a list for each parent. A document that shrank loses its other chunks. */
  @asset(Chunk)
  chunk(batch: readonly ComputeInput<typeof Chunk>[]): ComputeResult<typeof Chunk>[] {
    return batch.map(({ row: { path, folder, sections } }) =>
      chunksOf(sections).map((chunk, index) => ({ ...chunk, folder, chunk_id: `${path}#${index}` })),
    );
  }

  @asset(ChunkTerms, { batchSize: 1000 })
  findTerms(batch: readonly ComputeInput<typeof ChunkTerms>[]): ComputeResult<typeof ChunkTerms>[] {
    return batch.map(({ row: { path, folder, text } }) => ({ path, folder, ...termsOf(text) }));
  }

  /** An aggregation gets each group whole. */
  @asset(FolderSummary)
  summarize(batch: readonly ComputeInput<typeof FolderSummary>[]): ComputeResult<typeof FolderSummary>[] {
    return batch.map(({ rows: chunks }) => ({
      files: new Set(chunks.map((chunk) => chunk.path)).size,
      chunks: chunks.length,
      words: chunks.reduce((total, chunk) => total + chunk.words, 0),
      terms: commonest(
        chunks.flatMap((chunk) => chunk.terms),
        5,
      ),
    }));
  }
}
