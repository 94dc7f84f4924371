import { test } from "vitest";
import { pythonEnvironment } from "../../scripts/python/environment.js";
import { REPOSITORY } from "../support/cli.js";

const lint = await pythonEnvironment("lint");

test("every Python file passes ruff, which also demands type annotations", async ({ expect }) => {
  const { stdout } = await lint.run("ruff", ["check", "."], { cwd: REPOSITORY });
  expect(stdout).toContain("All checks passed");
});

test("every Python file is formatted", async ({ expect }) => {
  const { stdout } = await lint.run("ruff", ["format", "--diff", "."], { cwd: REPOSITORY });
  expect(stdout).toBe("");
});
