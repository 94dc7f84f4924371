/** How a tool is declared, and what it is given. */
import { z } from "zod";
import type { Project } from "../../src/project/project.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import type { Answers } from "./answer.js";

export interface Call {
  readonly project: Project;
  /** The profile that every store is opened under, if the server was given one. */
  readonly profile: string | undefined;
  readonly answers: Answers;
  /** Aborted when the client cancels the call, or goes. */
  readonly signal: AbortSignal;
  /** The key of a feature of the graph, written `a/b` or `a__b`. */
  feature(text: string): string;
  /** A store of the config, by default the server's, open for reading until the call ends. */
  store(name: string | undefined): Promise<MetadataStore>;
}

export interface Tool<Shape extends z.ZodRawShape = z.ZodRawShape> {
  readonly name: string;
  /** For the model that chooses among the tools. */
  readonly description: string;
  readonly takes: Shape;
  run(input: z.output<z.ZodObject<Shape>>, call: Call): unknown;
}

export const defineTool = <Shape extends z.ZodRawShape>(tool: Tool<Shape>): Tool => tool;

/** Clients that were written for Python Metaxy's tools send null for what they leave out. */
export const optional = <Form extends z.ZodType>(form: Form, description: string) =>
  form
    .nullish()
    .describe(description)
    .transform((value) => value ?? undefined);

export const flag = (description: string, byDefault = false) => z.boolean().default(byDefault).describe(description);
export const conditions = (description: string) => optional(z.array(z.string()), description);

export const FEATURE = { feature_key: z.string().describe("A feature's key, such as raw/video") };
export const STORE = { store_name: optional(z.string(), "A name from list_stores. By default, the server's store") };
export const OFFSET = { offset: z.int().min(0).default(0).describe("The next_offset of the previous answer") };
