import { BaseFeature } from "metaxy-ts";
import { z } from "zod";

export class Article extends BaseFeature({
  key: "blog/article",
  idColumns: ["article_id"],
  fields: ["title", "body"],
  columns: { article_id: z.string(), title: z.string(), body: z.string() },
}) {}

export class Length extends BaseFeature({
  key: "blog/length",
  idColumns: ["article_id"],
  deps: [Article],
  // Only `body` is listed, so a new title recomputes nothing.
  fields: [{ key: "words", codeVersion: "1", deps: [{ feature: Article, fields: ["body"] }] }],
  columns: { article_id: z.string(), words: z.int() },
}) {}
