/** The options that every SQL store has. Loaded with the package, so it imports no driver. */
import { z } from "zod";
import type { CommonStoreOptions } from "../../src/open.js";

/** What `openStore` takes for every store that keeps its rows in a SQL database. */
export interface SqlStoreOptions extends CommonStoreOptions {
  /** Starts the name of every table, so that several stores can share a database. */
  readonly tablePrefix?: string | undefined;
  /** Whether a write creates its feature's table. True by default. Otherwise `metaxy schema apply` does. */
  readonly autoCreateTables?: boolean | undefined;
}

export const sqlStoreShape = {
  tablePrefix: z
    .string()
    .regex(/^[\w-]{0,50}$/, 'A prefix holds at most 50 letters, digits, "_" and "-".')
    .default(""),
  autoCreateTables: z.boolean().default(true),
};
