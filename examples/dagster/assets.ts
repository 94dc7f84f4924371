/** Nothing here is about Dagster: `metaxy run` runs the same assets. */
import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { asset } from "metaxy-ts";
import { z } from "zod";
import { Rating, Review, reviewColumns, Score } from "./features.js";

export * from "./features.js";

const PRAISE = /\b(good|great|love|quiet|sturdy)\b/gi;
const BLAME = /\b(bad|broke|leaks|loud|slow)\b/gi;

async function listReviews() {
  const json = await readFile(new URL("reviews.json", import.meta.url), "utf8");
  const listed = z.array(z.object(reviewColumns)).parse(JSON.parse(json.trim()));
  // The version covers every column, so that a review which moves to another product counts as changed.
  return listed.map((review) => ({
    ...review,
    metaxy_provenance_by_field: { text: createHash("sha256").update(JSON.stringify(review)).digest("hex") },
  }));
}

/** Stands in for a model. */
function scoreOf(text: string): number {
  if (text.trim() === "") throw new RangeError("The review has no text.");
  return (text.match(PRAISE)?.length ?? 0) - (text.match(BLAME)?.length ?? 0);
}

export const reviews = asset(Review, { samples: listReviews }, null);

export const scores = asset(Score, { retries: 0 }, (batch) =>
  batch.map(({ row: { product_id, site, text } }) => ({ product_id, site, score: scoreOf(text) })),
);

export const ratings = asset(Rating, {}, (batch) =>
  batch.map(({ rows }) => ({
    product_name: rows[0].product_name ?? null,
    reviews: rows.length,
    score: rows.reduce((total, { score }) => total + score, 0) / rows.length,
  })),
);
