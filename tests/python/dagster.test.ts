import { join } from "node:path";
import { test } from "vitest";
import { pythonEnvironment } from "../../scripts/python/environment.js";
import { builtBinary, REPOSITORY } from "../support/cli.js";
import { temporaryFolder } from "../support/stores.js";

const [dagster, lint] = await Promise.all([pythonEnvironment("dagster"), pythonEnvironment("lint")]);
const PACKAGE = "integrations/dagster";
const TESTS = "tests/python/dagster";

test("the package, installed by path, passes its tests against Dagster", async ({ expect }) => {
  builtBinary();
  const installed = temporaryFolder();
  const offline = ["--no-deps", "--no-index", "--no-build-isolation"];
  await dagster.run("python", ["-m", "pip", "install", ...offline, "--target", installed, join(REPOSITORY, PACKAGE)]);
  const { stdout } = await dagster.run("python", ["-m", "pytest", "-q", "-p", "no:cacheprovider", TESTS], {
    cwd: REPOSITORY,
    env: { PYTHONPATH: installed },
  });
  expect(stdout).toMatch(/^\d+ passed(, \d+ warnings?)? in /m);
});

test("the package, its example and its tests pass mypy", async ({ expect }) => {
  const settings = ["--strict", "--cache-dir", ".cache/mypy", "--python-executable", dagster.program("python")];
  const { stdout } = await lint.run("mypy", [...settings, PACKAGE, "examples/dagster", TESTS], { cwd: REPOSITORY });
  expect(stdout).toContain("Success");
});
