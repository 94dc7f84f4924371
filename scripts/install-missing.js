/**
 * Installs the locked packages unless they are all there, so that `npm start` and `npm test` work in a fresh clone.
 * Plain JavaScript, since it runs before anything that could compile TypeScript is installed.
 */
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const root = new URL("../", import.meta.url);

function readJson(path) {
  const file = new URL(path, root);
  return existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : undefined;
}

function isInstalled() {
  // npm writes this file last, so an interrupted install lacks it.
  if (!existsSync(new URL("node_modules/.package-lock.json", root))) return false;
  return Object.entries(readJson("package-lock.json").packages).every(
    ([path, { version, optional }]) => path === "" || optional || readJson(`${path}/package.json`)?.version === version,
  );
}

if (!isInstalled()) {
  console.error("Installing the packages in package-lock.json…");
  // Scripts are left out: no dependency needs one, and the only one here builds dist/, which is not needed yet.
  const command = "npm install --no-save --include=dev --include=optional --ignore-scripts --no-audit --no-fund";
  // npm is a batch file on Windows, which only a shell can start.
  const { status } = spawnSync(command, { cwd: root, shell: true, stdio: ["ignore", process.stderr, process.stderr] });
  process.exitCode = status ?? 1;
}
