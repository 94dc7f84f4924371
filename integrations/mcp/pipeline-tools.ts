/** The tools that say what is out of date, why, and what a change will cost. */
import { z } from "zod";
import { snakeCase } from "../../src/json/snake-case.js";
import { statusJson } from "../../src/json/status.js";
import { MetaxyError } from "../../src/model/errors.js";
import { explain } from "../../src/pipeline/explain/explain.js";
import { explainAllFeatures } from "../../src/pipeline/explain/overview.js";
import { impact } from "../../src/pipeline/impact/impact.js";
import { featureStatuses } from "../../src/pipeline/status.js";
import { conditions, defineTool, flag, OFFSET, optional, STORE } from "./tool.js";

const SAMPLE_KEYS = 5;

const INCREMENT = {
  filters: conditions("SQL conditions on the feature's stored rows; those they hide count as new"),
  global_filters: conditions("SQL conditions on the stored rows and on every upstream"),
  stale_if: conditions("A stored row that meets any of these SQL conditions is stale"),
};

const resolveOptions = (input: z.output<z.ZodObject<typeof INCREMENT>>) => ({
  targetFilters: input.filters,
  globalFilters: input.global_filters,
  stalenessPredicates: input.stale_if,
});

export const PIPELINE_TOOLS = [
  defineTool({
    name: "status",
    description:
      "How many samples of each feature are missing (new), stale, orphaned or failed, with the first few IDs of each kind. " +
      "A feature with waiting_for is not final, even if it is up_to_date: those upstream features have to be run first. " +
      "With store_rows_from, store_rows counts the rows of that fallback store, and every other number this store's.",
    takes: {
      feature_keys: optional(z.array(z.string()).min(1), "By default, every feature of the project"),
      ...STORE,
      ...INCREMENT,
      ...OFFSET,
    },
    async run(input, call) {
      const { graph } = call.project;
      const own = graph.topologicalSort().filter((key) => graph.get(key).project === call.project.name);
      const keys = new Set(input.feature_keys?.map(call.feature) ?? own);
      const store = await call.store(input.store_name);
      const settings = { ...resolveOptions(input), sampleKeys: SAMPLE_KEYS, signal: call.signal };
      const statuses = await featureStatuses(store, [...keys], settings);
      const { items, nextOffset } = call.answers.page(statuses.map(statusJson), input.offset);
      return {
        needs_update: statuses.some(({ needsUpdate }) => needsUpdate),
        feature_count: statuses.length,
        features: items,
        next_offset: nextOffset,
      };
    },
  }),
  defineTool({
    name: "explain",
    description:
      "Why one sample is new, stale, orphaned, failed or up to date: the field, the chain of causes upstream, and the " +
      "sample's history. With all_features, its state in every feature that it reaches.",
    takes: {
      feature_key: optional(z.string(), "The sample's feature. Needed unless all_features is set"),
      id: z
        .record(z.string(), z.union([z.string(), z.number(), z.boolean()]))
        .describe("The value of each ID column, or of the group's or parent's columns. Give large integers as text"),
      all_features: flag("The sample's state across the graph"),
      ...STORE,
      ...INCREMENT,
      history_limit: z.int().min(0).max(100).default(20).describe("How many rows of the sample's history to return"),
      ...OFFSET,
    },
    async run({ feature_key, id, ...input }, call) {
      const { signal } = call;
      const feature = feature_key === undefined ? undefined : call.feature(feature_key);
      const settings = resolveOptions(input);
      if (input.all_features) {
        if (Object.values(settings).some((given) => given?.length))
          throw new MetaxyError("INVALID_ARGUMENT", "Filters are for one feature. Leave them out, or all_features.");
        const overview = await explainAllFeatures(await call.store(input.store_name), id, { feature, signal });
        const { items, nextOffset } = call.answers.page(overview.features.map(snakeCase), input.offset);
        return { id: overview.id, features: items, next_offset: nextOffset };
      }
      if (feature === undefined) throw new MetaxyError("INVALID_ARGUMENT", "Give feature_key, or set all_features.");
      const store = await call.store(input.store_name);
      return snakeCase(await explain(store, feature, id, { ...settings, historyLimit: input.history_limit, signal }));
    },
  }),
  defineTool({
    name: "impact",
    description:
      "What the code changes since the last push, per feature and field, and how many samples a run will recompute " +
      "and how many field-level lineage spares.",
    takes: { since: optional(z.string(), "A pushed project version, instead of the last"), ...STORE, ...OFFSET },
    async run({ since, store_name, offset }, { store, answers, signal }) {
      const { features, projectVersion, ...totals } = await impact(await store(store_name), { since, signal });
      const { items, nextOffset } = answers.page(features.map(snakeCase), offset);
      return { ...totals, project_version: projectVersion, features: items, next_offset: nextOffset };
    },
  }),
];
