/**
 * A version of a feature's rows that changes exactly when their content does.
 *
 * The content is the users' columns, and the versions that downstream features go by. When and by which run a row was
 * written is no part of it. Rows are hashed one by one and summed, so their order does not matter, and a native store takes
 * the sums of unchanged parts from its cache.
 */
import { createHash } from "node:crypto";
import { namesOf } from "../../src/model/data-type.js";
import { present } from "../../src/model/errors.js";
import { DATA_VERSION_BY_FIELD, isUserColumn } from "../../src/model/system-columns.js";
import type { Filter } from "../../src/plan/filter.js";
import { structKeysOf } from "../../src/plan/recipe.js";
import { duckdbDialect } from "../../src/sql/duckdb-dialect.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";

export interface Content {
  readonly rows: number;
  readonly version: string;
}

export const NO_CONTENT: Content = { rows: 0, version: "empty" };

/** As many hexadecimal digits as a signed 64-bit integer holds. */
const ROW_HASH_DIGITS = 15;
const VERSION_LENGTH = 32;

export async function contentOf(
  store: MetadataStore,
  feature: string,
  filters: readonly Filter[],
  signal: AbortSignal,
): Promise<Content> {
  const columns = namesOf(await store.read(feature).schema()).filter(isUserColumn);
  const values = [
    ...columns.sort().map((name) => duckdbDialect.quote(name)),
    // One by one, since stores keep them in different orders.
    ...structKeysOf(store.graph.get(feature).spec).map((key) => `${DATA_VERSION_BY_FIELD}['${key}']`),
  ];
  const row = `json_array(${values.join(", ")})`;
  const hash = `CAST('0x' || left(md5(${row}), ${ROW_HASH_DIGITS}) AS BIGINT)`;
  const metrics = { row_count: "count(*)", digest: `CAST(sum(${hash}) AS VARCHAR)` };
  const { row_count, digest } = present((await store.aggregate(feature, { metrics, filters, signal }).toArray())[0]);
  if (row_count === 0) return NO_CONTENT;
  const content = JSON.stringify([store.graph.featureVersion(feature), values, row_count, digest]);
  return {
    rows: Number(row_count),
    version: createHash("sha256").update(content).digest("hex").slice(0, VERSION_LENGTH),
  };
}
