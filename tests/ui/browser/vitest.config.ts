import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import common from "../../../vitest.config.js";

export default defineConfig({
  root: fileURLToPath(new URL("../../..", import.meta.url)),
  resolve: common.resolve,
  test: {
    include: ["tests/ui/browser/*.test.ts"],
    globalSetup: "tests/ui/browser/build-page.ts",
    maxWorkers: 2,
    testTimeout: 300_000,
    hookTimeout: 180_000,
    // Only a failing test waits this long.
    expect: { poll: { timeout: 120_000, interval: 100 } },
  },
});
