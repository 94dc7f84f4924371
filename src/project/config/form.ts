/** The keys of `metaxy.toml`. The top-level ones are Python Metaxy's, since it refuses any other. */
import { z } from "zod";
import { options } from "../../model/arguments.js";
import { projectName } from "../../model/definition.js";

const table = z.record(z.string(), z.unknown());
const texts = z.array(z.string().min(1), 'Expected a list, such as ["a", "b"].');

/** Under `[ext.typescript]`, which Python Metaxy passes over, these keys replace the top-level ones. */
const typescriptForm = options({
  project: projectName.optional(),
  store: z.string().min(1).optional(),
  entrypoints: texts.optional(),
  metaxy_lock_path: z.string().optional(),
  enable: z.boolean().optional(),
});

const selectionForm = options({
  projects: texts.nullish(),
  keys: z.array(z.union([z.string(), z.array(z.string())])).nullish(),
  all: z.boolean().nullish(),
}).refine(({ projects, keys, all }) => projects?.length || keys?.length || all, "Give projects, keys or all = true.");

export const configForm = options({
  store: z.string().min(1).default("dev"),
  stores: z.record(z.string(), options({ type: z.string().optional(), config: table.default({}) })).default({}),
  extend: z.string().nullable().default(null),
  entrypoints: texts.default([]),
  theme: z.string().default("default"),
  ext: z.object({ typescript: typescriptForm.optional() }).catchall(table).default({}),
  hash_truncation_length: z.int().min(8, "Expected at least 8.").optional(),
  enable_map_datatype: z.boolean().default(false),
  auto_create_tables: z.boolean().nullable().default(null),
  project: projectName.nullable().default(null),
  locked: z.boolean().nullable().default(null),
  sync: z.boolean().default(true),
  extra_features: z.array(selectionForm).default([]),
  metaxy_lock_path: z.string().nullable().default(null),
});

export type ConfigValues = z.output<typeof configForm>;
