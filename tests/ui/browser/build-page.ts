import { execFileSync } from "node:child_process";

/** In a process of its own, because under the test runner's NODE_ENV Vite would bundle React's development build. */
export default function buildPage() {
  execFileSync(process.execPath, ["node_modules/vite/bin/vite.js", "build", "integrations/ui/web"], {
    env: { ...process.env, NODE_ENV: "production" },
    stdio: "inherit",
  });
}
