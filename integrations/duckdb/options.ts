/** The DuckDB store's own options. Loaded with the package, so it imports no driver. */
import { z } from "zod";
import type { SqlStoreOptions } from "../sql-store/options.js";

/** What `openStore` takes for a DuckDB database with the tables that Python Metaxy uses. */
export interface DuckDBStoreOptions extends SqlStoreOptions {
  readonly type: "duckdb";
  /** A file, or `":memory:"` for a database that is thrown away on close. */
  readonly database: string;
  /**
   * The type of the `*_by_field` columns in tables that the store creates. `"map"` by default. Python Metaxy needs
   * `"struct"` unless it has `enable_map_datatype`.
   */
  readonly versionColumns?: "map" | "struct" | undefined;
}

export const duckdbShape = {
  database: z
    .string()
    .min(1)
    .refine(
      (path) => !path.includes("\0") && !/^(\w{2,}:\/\/|(md|motherduck|ducklake):)/i.test(path),
      "Expected a local file: a remote database needs an extension, and none is downloaded.",
    ),
  versionColumns: z.enum(["map", "struct"]).default("map"),
};
