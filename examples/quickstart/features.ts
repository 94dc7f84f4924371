/** The graph: documents expand into chunks, each chunk gets its terms, and the terms add up per folder. */
import { BaseFeature, LineageRelationship } from "metaxy-ts";
import { z } from "zod";

// `root` is the folder that was indexed. As part of every ID, it lets one store hold any number of them.
const location = { root: z.string(), folder: z.string(), path: z.string() };

export class Document extends BaseFeature({
  key: "docs/document",
  idColumns: ["root", "path"],
  fields: ["prose", "code"],
  columns: {
    ...location,
    sections: z.array(z.object({ heading: z.string(), text: z.string() })),
    code_blocks: z.array(z.string()),
  },
}) {}

export class Chunk extends BaseFeature({
  key: "docs/chunk",
  idColumns: ["root", "chunk_id"],
  deps: [
    {
      feature: Document,
      select: ["folder", "sections"],
      lineage: LineageRelationship.expansion({ on: ["root", "path"] }),
    },
  ],
  // Only `prose` is listed, so a change to `code` stops at the document.
  fields: [{ key: "text", codeVersion: "1", deps: [{ feature: Document, fields: ["prose"] }] }],
  columns: { ...location, chunk_id: z.string(), heading: z.string(), text: z.string() },
}) {}

export class ChunkTerms extends BaseFeature({
  key: "docs/chunk_terms",
  idColumns: ["root", "chunk_id"],
  deps: [{ feature: Chunk, select: ["folder", "path", "text"] }],
  fields: [{ key: "terms", codeVersion: "1" }],
  columns: { ...location, chunk_id: z.string(), words: z.int(), terms: z.array(z.string()) },
}) {}

export class FolderSummary extends BaseFeature({
  key: "docs/folder_summary",
  idColumns: ["root", "folder"],
  deps: [{ feature: ChunkTerms, lineage: LineageRelationship.aggregation({ on: ["root", "folder"] }) }],
  fields: [{ key: "summary", codeVersion: "1" }],
  columns: {
    root: z.string(),
    folder: z.string(),
    files: z.int(),
    chunks: z.int(),
    words: z.int(),
    terms: z.array(z.string()),
  },
}) {}
