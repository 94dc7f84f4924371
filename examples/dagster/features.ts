/** Reviews are scored one by one, and the scores add up per product. */
import { BaseFeature, LineageRelationship } from "metaxy-ts";
import { z } from "zod";

/** No asset computes it, so Dagster observes it. */
export class Product extends BaseFeature({
  key: "shop/product",
  description: "The catalogue, which another system writes.",
  idColumns: ["product_id"],
  columns: { product_id: z.string(), name: z.string() },
}) {}

export const reviewColumns = { review_id: z.string(), product_id: z.string(), site: z.string(), text: z.string() };

export class Review extends BaseFeature({
  key: "shop/review",
  description: "What customers wrote, from reviews.json.",
  idColumns: ["review_id"],
  fields: ["text"],
  columns: reviewColumns,
}) {}

export class Score extends BaseFeature({
  key: "review/score",
  description: "How favourable each review is.",
  idColumns: ["review_id"],
  deps: [Review],
  fields: [{ key: "score", codeVersion: "1", deps: [{ feature: Review, fields: ["text"] }] }],
  columns: {
    review_id: z.string(),
    product_id: z.string(),
    site: z.string(),
    score: z.int().describe("Words of praise, less words of blame."),
  },
}) {}

export class Rating extends BaseFeature({
  key: "product/rating",
  description: "Each product's mean score, over all sites.",
  idColumns: ["product_id"],
  deps: [
    { feature: Score, lineage: LineageRelationship.aggregation({ on: ["product_id"] }) },
    { feature: Product, rename: { name: "product_name" }, optional: true },
  ],
  fields: [{ key: "score", codeVersion: "1" }],
  columns: { product_id: z.string(), product_name: z.string().nullable(), reviews: z.int(), score: z.number() },
  metadata: { "dagster/attributes": { group_name: "reports", owners: ["team:analytics"] } },
}) {}
