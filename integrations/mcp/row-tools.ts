/** The tools that return rows. */

import { z } from "zod";
import { countOf, rowsOf } from "../../src/engine/executor.js";
import type { Frame } from "../../src/frame/frame.js";
import { BIGINT } from "../../src/model/data-type.js";
import { MetaxyError } from "../../src/model/errors.js";
import { column, conform, isEmpty, limit, type Plan, requireColumn, select } from "../../src/plan/plan.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import { rowLimitOf } from "../../src/store/profiles/results.js";
import { type Call, conditions, defineTool, FEATURE, flag, optional, STORE } from "./tool.js";

const LIMIT = { limit: z.int().min(0).max(1000).default(50).describe("At most this many rows") };

const known = (rows: Plan, name: string): string => requireColumn(rows.columns, name, "The feature").name;

function sorted(input: Plan, names: readonly string[], descending: boolean | readonly boolean[]): Plan {
  if (typeof descending !== "boolean" && descending.length !== names.length)
    throw new MetaxyError("INVALID_ARGUMENT", "Give descending one value, or one for each column of sort_by.");
  const order = names.map((name, at) => ({
    by: column(input, known(input, name)),
    descending: typeof descending === "boolean" ? descending : descending[at] === true,
  }));
  return order.length === 0 || isEmpty(input) ? input : { kind: "sort", input, order, columns: input.columns };
}

/** JSON has all the digits of any integer, so none is refused for being too large for a number. */
const exactly = (rows: Plan): Plan =>
  conform(
    rows,
    rows.columns.map(({ name, type }) => ({ name, type: type.kind === "integer" ? BIGINT : type })),
  );

interface Rows {
  readonly columns: readonly string[];
  readonly rows: readonly unknown[];
  readonly total_rows: number;
  readonly has_more: boolean;
}

function firstRows(
  store: MetadataStore,
  frame: Frame,
  wanted: number,
  { answers, signal }: Call,
  shape = (rows: Plan): Plan => rows,
): Promise<Rows> {
  const allowed = rowLimitOf(store.context);
  return frame.using({ signal }, async ({ plan, executor }) => {
    const shaped = shape(plan);
    // One row more than is wanted tells whether there are others. Where a profile forbids that row, a count does.
    const found = await rowsOf(executor, exactly(limit(shaped, Math.min(wanted + 1, allowed))));
    const seen = found.length === allowed ? await countOf(executor, limit(shaped, allowed + 1)) : found.length;
    const { items: rows } = answers.page(found.slice(0, wanted).map((row) => answers.row(row)));
    const columns = shaped.columns.map(({ name }) => name);
    return { columns, rows, total_rows: rows.length, has_more: seen > rows.length };
  });
}

export const ROW_TOOLS = [
  defineTool({
    name: "get_metadata",
    description:
      "A feature's rows: by default each live sample's latest row at the current feature version. " +
      "total_rows counts the rows returned; to count all, use sql.",
    takes: {
      ...FEATURE,
      ...STORE,
      columns: optional(z.array(z.string()), "Only these columns"),
      filters: conditions("SQL conditions that a row must all meet, such as duration > 60"),
      with_feature_history: flag("Rows of every feature version"),
      with_sample_history: flag("Every row written for a sample, not only the latest"),
      include_soft_deleted: flag("Also the samples that are marked as deleted"),
      allow_fallback: flag("Use a fallback store's rows where this store has none", true),
      sort_by: optional(z.union([z.array(z.string()), z.string()]), "Columns to sort by"),
      descending: z
        .union([z.boolean(), z.array(z.boolean())])
        .default(false)
        .describe("One value, or one for each column of sort_by"),
      ...LIMIT,
    },
    async run({ columns = [], sort_by = [], ...input }, call) {
      const key = call.feature(input.feature_key);
      const store = await call.store(input.store_name);
      const frame = store.read(key, {
        filters: input.filters,
        withFeatureHistory: input.with_feature_history,
        withSampleHistory: input.with_sample_history,
        includeSoftDeleted: input.include_soft_deleted,
        allowFallback: input.allow_fallback,
      });
      return firstRows(store, frame, input.limit, call, (rows) => {
        const first = limit(sorted(rows, [sort_by].flat(), input.descending), input.limit + 1);
        const names = columns.map((name) => known(rows, name));
        return names.length > 0 ? select(first, names) : first;
      });
    },
  }),
  defineTool({
    name: "sql",
    description:
      "Runs one SELECT, in DuckDB's dialect, over features' current rows and the system.* tables. " +
      "A feature's table is its key with __ for / and _ for -. It reads no files and changes nothing.",
    takes: { query: z.string().describe("One SELECT"), ...STORE, ...LIMIT },
    async run({ query, store_name, limit: wanted }, call) {
      const store = await call.store(store_name);
      return firstRows(store, store.sql(query), wanted, call);
    },
  }),
];
