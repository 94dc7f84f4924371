/** One DuckDB file, used by Python Metaxy and by us. */

import { describe, expect, test } from "vitest";
import { type PythonEnvironment, pythonEnvironment } from "../../scripts/python/environment.js";
import { duckdb } from "../../src/engine/bindings.js";
import { configWith, duckdbEntry } from "./config.js";
import {
  mediaProject,
  type NewSides,
  testColumnTypes,
  testDeletes,
  testHashes,
  testIncrements,
  testRootVersions,
} from "./shared-rows.js";
import { typescriptIn, usePython } from "./sides.js";

const [plain, withMaps] = await Promise.all([pythonEnvironment("metaxy"), pythonEnvironment("metaxy-map")]);

test("both sides run the same DuckDB release", async () => {
  for (const environment of [plain, withMaps]) {
    const { stdout } = await environment.run("python", ["-c", "import duckdb; print(duckdb.__version__)"]);
    expect(`v${stdout.trim()}`).toBe(duckdb().library_version());
  }
});

function sidesWith(environment: PythonEnvironment, settings = {}): NewSides {
  const pythonIn = usePython(environment);
  return async () => {
    const folder = mediaProject(configWith(duckdbEntry(), settings));
    return [pythonIn(folder), typescriptIn(folder)];
  };
}

describe("with Python's default settings, which mean structs", () => {
  const newSides = sidesWith(plain);
  testIncrements(newSides);
  testDeletes(newSides);
  testRootVersions(newSides);
  testColumnTypes(newSides);
});

describe("with enable_map_datatype and 16 digits", () => {
  const newSides = sidesWith(withMaps, { enable_map_datatype: true, hash_truncation_length: 16 });
  testHashes(newSides);
  testDeletes(newSides);
});
