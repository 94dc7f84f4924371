import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";

const project = new URL("..", import.meta.url);
const read = (path: string) => readFileSync(new URL(path, project), "utf8");

/** Runs JavaScript in a new process, in which "metaxy-ts" is the source. */
function run(code: string) {
  const input = code.replaceAll('"metaxy-ts"', JSON.stringify(new URL("src/index.ts", project)));
  return execFileSync(process.execPath, ["--import=tsx", "--input-type=module"], {
    cwd: project,
    input,
    encoding: "utf8",
  });
}

test("the README's first example prints what the README says", () => {
  const [, code, output] = read("README.md").match(/^```js\n(.*?)^```\n.*?^```text\n(.*?)^```/ms);
  expect(run(code)).toBe(output);
});

test("DuckDB is loaded when a store is used, not on import, and Polars is not loaded at all", () => {
  const output = run(`
    import { createRequire } from "node:module";
    import { BaseFeature, openStore } from "metaxy-ts";

    function printLoaded() {
      const files = [...process.report.getReport().sharedObjects, ...Object.keys(createRequire(import.meta.url).cache)];
      const names = ["@duckdb", "nodejs-polars"];
      console.log(JSON.stringify(names.filter((name) => files.some((file) => file.includes(name)))));
    }

    class Item extends BaseFeature({ key: "item", idColumns: ["id"] }) {}
    printLoaded();
    const store = await openStore({ type: "native", path: ":memory:" });
    await store.write(Item, [{ id: 1, metaxy_provenance_by_field: { default: "1" } }]);
    await store.close();
    printLoaded();
  `);
  expect(output).toBe('[]\n["@duckdb"]\n');
});

test("the lock file names no registry, so that it installs from any", () => {
  const packages: [string, { resolved?: string }][] = Object.entries(JSON.parse(read("package-lock.json")).packages);
  expect(packages.filter(([, { resolved }]) => resolved !== undefined).map(([path]) => path)).toEqual([]);
});
