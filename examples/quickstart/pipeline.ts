/**
 * Brings the store up to date with a folder. Every step resolves, computes what is new or stale, and writes it with
 * the versions that the resolve gave. A run can stop anywhere, and the next one does what is left.
 */
import { createHash } from "node:crypto";
import { join, posix } from "node:path";
import type { FeatureRef, Frame, Increment, MetadataStore, RowInput, UpstreamRow } from "metaxy-ts";
import { Chunk, ChunkTerms, Document, FolderSummary } from "./features.js";
import { type Listing, readText, reasonOf, type Skipped } from "./files.js";
import { parseMarkdown } from "./markdown.js";
import { deletedUpstream, missingFromListing } from "./orphans.js";
import { chunksOf, commonest, termsOf } from "./text.js";

/** What one step found, and how many of its orphans it removed. */
export interface StepReport {
  readonly feature: string;
  /** What is counted. An expansion is resolved by parent, and an aggregation by group. */
  readonly unit: string;
  readonly new: number;
  readonly stale: number;
  readonly orphaned: number;
  readonly removed: number;
}

export interface Report {
  readonly steps: readonly StepReport[];
  readonly skipped: readonly Skipped[];
}

interface Run {
  readonly store: MetadataStore;
  readonly root: string;
  /** Remove orphans without evidence too. */
  readonly prune: boolean;
}

const BATCH_ROWS = 5000;

const versionOf = (content: unknown): string =>
  createHash("sha256").update(JSON.stringify(content)).digest("hex").slice(0, 16);

async function* outstanding<Row>(increment: Increment<Row, unknown>): AsyncGenerator<Row[]> {
  yield* increment.new.batches(BATCH_ROWS);
  yield* increment.stale.batches(BATCH_ROWS);
}

async function countsOf(increment: Increment<unknown, unknown>): Promise<{ new: number; stale: number }> {
  return { new: await increment.new.count(), stale: await increment.stale.count() };
}

async function removeOrphans<Column extends string>(
  { store, root, prune }: Run,
  feature: FeatureRef,
  orphaned: Frame<Record<Column, string>>,
  column: Column,
  provenGone: (orphans: string[]) => string[] | Promise<string[]>,
): Promise<{ orphaned: number; removed: number }> {
  const orphans = (await orphaned.select(column).toArray()).map((row) => row[column]);
  const gone = prune ? orphans : await provenGone(orphans);
  if (gone.length > 0) await store.delete(feature, { filters: { root, [column]: gone } });
  return { orphaned: orphans.length, removed: gone.length };
}

/** A root's versions are ours to give: here, a hash of each field's content. */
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

async function updateDocuments(run: Run, files: readonly string[], skipped: Skipped[]): Promise<StepReport> {
  const { store, root } = run;
  async function* samples(): AsyncGenerator<RowInput<typeof Document>> {
    for (const path of files) {
      const document = await readDocument(root, path).catch((error: unknown) => {
        skipped.push({ path, reason: reasonOf(error) });
      });
      if (document) yield document;
    }
  }
  // Without the filter, the rows of every other root would be orphans.
  await using increment = await store.resolveUpdate(Document, { samples: samples(), globalFilters: { root } });
  for await (const documents of outstanding(increment)) await store.write(Document, documents);
  const orphans = await removeOrphans(run, Document, increment.orphaned, "path", (paths) =>
    missingFromListing(paths, skipped),
  );
  return { feature: Document.key, unit: "files", ...(await countsOf(increment)), ...orphans };
}

async function updateChunks(run: Run): Promise<StepReport> {
  const { store, root } = run;
  await using increment = await store.resolveUpdate(Chunk, { globalFilters: { root } });
  for await (const documents of outstanding(increment)) {
    const chunks = documents.flatMap(({ sections, ...document }) =>
      chunksOf(sections).map((chunk, index) => ({ ...document, ...chunk, chunk_id: `${document.path}#${index}` })),
    );
    // A document that shrank loses its other chunks in the same commit, and one with no prose is marked as done.
    await store.write(Chunk, chunks, { replaceChildren: documents });
  }
  const orphans = await removeOrphans(run, Chunk, increment.orphaned, "path", (paths) =>
    deletedUpstream(store, Document, root, "path", paths),
  );
  return { feature: Chunk.key, unit: "files", ...(await countsOf(increment)), ...orphans };
}

async function updateTerms(run: Run): Promise<StepReport> {
  const { store, root } = run;
  await using increment = await store.resolveUpdate(ChunkTerms, { globalFilters: { root } });
  for await (const chunks of outstanding(increment)) {
    const rows = chunks.map(({ text, ...chunk }) => ({ ...chunk, ...termsOf(text) }));
    await store.write(ChunkTerms, rows);
  }
  const orphans = await removeOrphans(run, ChunkTerms, increment.orphaned, "chunk_id", (ids) =>
    deletedUpstream(store, Chunk, root, "chunk_id", ids),
  );
  return { feature: ChunkTerms.key, unit: "chunks", ...(await countsOf(increment)), ...orphans };
}

/** An aggregation's increment has every member of each group, in no order, and each carries the group's versions. */
async function summarize(members: Frame<UpstreamRow<typeof FolderSummary>>): Promise<RowInput<typeof FolderSummary>[]> {
  type Member = UpstreamRow<typeof FolderSummary>;
  const groups = new Map<string, [Member, ...Member[]]>();
  for await (const member of members) {
    const group = groups.get(member.folder);
    if (group) group.push(member);
    else groups.set(member.folder, [member]);
  }
  return [...groups.values()].map((chunks) => {
    const { root, folder, metaxy_provenance_by_field } = chunks[0];
    const terms = chunks.flatMap((chunk) => chunk.terms);
    return {
      root,
      folder,
      metaxy_provenance_by_field,
      files: new Set(chunks.map((chunk) => chunk.path)).size,
      chunks: chunks.length,
      words: chunks.reduce((total, chunk) => total + chunk.words, 0),
      terms: commonest(terms, 5),
    };
  });
}

async function updateSummaries(run: Run): Promise<StepReport> {
  const { store, root } = run;
  await using increment = await store.resolveUpdate(FolderSummary, { globalFilters: { root } });
  const fresh = await summarize(increment.new);
  const stale = await summarize(increment.stale);
  if (fresh.length + stale.length > 0) await store.write(FolderSummary, [...fresh, ...stale]);
  const orphans = await removeOrphans(run, FolderSummary, increment.orphaned, "folder", (folders) =>
    deletedUpstream(store, ChunkTerms, root, "folder", folders),
  );
  return { feature: FolderSummary.key, unit: "folders", new: fresh.length, stale: stale.length, ...orphans };
}

export async function updateIndex(store: MetadataStore, listing: Listing, { prune = false } = {}): Promise<Report> {
  // A feature must exist before anything can read it, even if this folder gives it no rows.
  for (const feature of [Document, Chunk, ChunkTerms, FolderSummary]) {
    if (!(await store.hasFeature(feature))) await store.write(feature, []);
  }
  const run = { store, root: listing.root, prune };
  const skipped = [...listing.skipped];
  const steps = [
    await updateDocuments(run, listing.files, skipped),
    await updateChunks(run),
    await updateTerms(run),
    await updateSummaries(run),
  ];
  return { steps, skipped };
}
