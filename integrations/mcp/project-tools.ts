/** The tools that read the config and the graph, and open no store. */

import { z } from "zod";
import { listedFeatureJson } from "../../src/json/features.js";
import type { FeatureGraph } from "../../src/model/graph.js";
import type { ProjectConfig } from "../../src/project/config.js";
import { featuresOfProject } from "../../src/project/features.js";
import { mapValues, type Table } from "../../src/project/toml.js";
import { defineTool, FEATURE, flag, OFFSET, optional } from "./tool.js";

/** Python Metaxy's tool differs from its command in these two properties. */
function listed(graph: FeatureGraph, key: string, verbose: boolean): object {
  const { source, is_external: _, ...shared } = listedFeatureJson(graph, key, verbose);
  return { ...shared, import_path: source };
}

/** Under a profile, the profiles are left out: their filters can name the very samples that they hide. */
function storesOf(config: ProjectConfig, profile: string | undefined): object {
  const stores = config.toJSON().stores as Record<string, { readonly type: string; readonly config: Table }>;
  if (profile === undefined && Object.values(stores).every((it) => it.config.profile === undefined)) return stores;
  return mapValues(stores, (it) => ({ ...it, config: { ...it.config, profiles: undefined } }));
}

export const PROJECT_TOOLS = [
  defineTool({
    name: "get_config",
    description: "The project's configuration in force, with secrets masked.",
    takes: {},
    run: (_, { project: { config }, profile }) => ({
      ...config.toJSON(),
      stores: storesOf(config, profile),
      config_file: config.file ?? null,
    }),
  }),
  defineTool({
    name: "list_features",
    description: "The features, with their versions and fields. Start here to learn the keys that other tools take.",
    takes: {
      project: optional(z.string(), "Only this project's features"),
      verbose: flag("Also what each feature and field is computed from"),
      ...OFFSET,
    },
    run({ project, verbose, offset }, { project: { graph }, answers }) {
      const features = featuresOfProject(graph, project).map((key) => listed(graph, key, verbose));
      const { items, nextOffset } = answers.page(features, offset);
      return { feature_count: features.length, features: items, next_offset: nextOffset };
    },
  }),
  defineTool({
    name: "get_feature",
    description: "One feature's spec: its ID columns, its deps with their lineage and filters, and its fields.",
    takes: FEATURE,
    run: ({ feature_key }, call) => call.project.graph.get(call.feature(feature_key)).spec.toJSON(),
  }),
  defineTool({
    name: "list_stores",
    description: "The names and types of the configured stores, the default one first.",
    takes: {},
    run: (_, { project }) => project.config.describeStores().map(({ name, type }) => ({ name, type })),
  }),
  defineTool({
    name: "get_store",
    description: "One store's type and location, with secrets masked.",
    takes: { store_name: z.string().describe("A name from list_stores") },
    run({ store_name }, { project }) {
      const { name, type, location } = project.config.describeStore(store_name);
      return `[${name}] ${type.split(".").at(-1)}(${location})`;
    },
  }),
];
