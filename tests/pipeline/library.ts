/** Books, and a feature of each lineage on them. It loads nothing of the test runner, so child processes can use it. */
import { BaseFeature, FeatureGraph, LineageRelationship } from "metaxy-ts";
import { z } from "zod";

export type CodeVersions = Partial<Record<"text" | "cover" | "length" | "shade" | "word", string>>;

export function library(versions: CodeVersions = {}) {
  const graph = new FeatureGraph();
  const field = <const Key extends keyof CodeVersions>(key: Key) => ({ key, codeVersion: versions[key] ?? "1" });
  return graph.use(() => {
    class Book extends BaseFeature({
      key: "book",
      idColumns: ["id"],
      fields: [field("text"), field("cover")],
      columns: { id: z.string(), shelf: z.string().nullable(), text: z.string(), cover: z.string() },
    }) {}
    const reading = (name: "text" | "cover") => [{ feature: Book, fields: [name] }];
    class Review extends BaseFeature({
      key: "review",
      idColumns: ["id"],
      deps: [{ feature: Book, filters: ["cover <> 'banned'"] }],
      fields: [
        { ...field("length"), deps: reading("text") },
        { ...field("shade"), deps: reading("cover") },
      ],
      columns: { id: z.string(), length: z.int().min(0), shade: z.string() },
    }) {}
    class Shelf extends BaseFeature({
      key: "shelf",
      idColumns: ["shelf"],
      deps: [{ feature: Book, lineage: LineageRelationship.aggregation({ on: ["shelf"] }) }],
      fields: [{ key: "texts", deps: reading("text") }],
      columns: { shelf: z.string(), texts: z.array(z.string()) },
    }) {}
    // A word is its own ID, so it can move from one book to another.
    class Word extends BaseFeature({
      key: "word",
      idColumns: ["word"],
      deps: [{ feature: Book, lineage: LineageRelationship.expansion({ on: ["id"] }) }],
      fields: [{ ...field("word"), deps: reading("text") }],
      columns: { word: z.string(), id: z.string() },
    }) {}
    return { graph, Book, Review, Shelf, Word };
  });
}

export function book(id: string, text = id, { shelf = "top" as string | null, cover = "red" } = {}) {
  // The ID is in the version, since a group's provenance does not cover its members' IDs.
  return { id, shelf, text, cover, metaxy_provenance_by_field: { text: `${id}:${text}`, cover } };
}

export const wordsOf = (text: string) => text.split(" ").filter(Boolean);

export const review = (batch) => batch.map(({ row }) => ({ length: row.text.length, shade: row.cover }));
export const shelve = (batch) => batch.map(({ rows }) => ({ texts: rows.map((row) => row.text) }));
export const split = (batch) => batch.map(({ row }) => wordsOf(row.text).map((word) => ({ word })));
