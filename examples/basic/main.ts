import { init } from "metaxy-ts";
import { Article, Length } from "./features.js";

const project = await init();
await using store = await project.openStore();

// These texts are short enough to be their own versions. For files, use an etag or a checksum.
const { added, updated } = await store.importFile(Article, "articles.csv", {
  versionFrom: { title: "title", body: "body" },
});
console.log(`Articles: ${added} added, ${updated} updated.`);

await using increment = await store.resolveUpdate(Length);
const articles = [...(await increment.new.toArray()), ...(await increment.stale.toArray())];
const lengths = articles.map(({ article_id, body, metaxy_provenance_by_field }) => ({
  article_id,
  words: body.split(/\s+/).length,
  metaxy_provenance_by_field,
}));
await store.write(Length, lengths);

console.log(
  `Counted: ${
    lengths
      .map((it) => `${it.article_id} (${it.words} words)`)
      .sort()
      .join(", ") || "nothing"
  }.`,
);
