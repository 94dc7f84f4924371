/** DuckDB's C interface, loaded on first use. It moves whole vectors, where its JavaScript wrapper moves single values. */
import { createRequire } from "node:module";
import type * as Bindings from "@duckdb/node-bindings";
import { MetaxyError, messageOf } from "../model/errors.js";

let loaded: typeof Bindings | undefined;

export function duckdb(): typeof Bindings {
  try {
    loaded ??= createRequire(import.meta.url)("@duckdb/node-bindings") as typeof Bindings;
    return loaded;
  } catch (cause) {
    throw new MetaxyError(
      "MISSING_PACKAGE",
      `DuckDB cannot be loaded on ${process.platform}-${process.arch}: ${messageOf(cause).split("\n")[0]}. ` +
        "Reinstall metaxy-ts with its optional dependencies.",
      { cause },
    );
  }
}
