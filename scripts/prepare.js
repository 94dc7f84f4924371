/**
 * npm runs this on installing or packing a checkout, and also when `npx metaxy` is typed inside one, up to npm 10 every
 * time. That must be quick, so it gets only what is out of date.
 */
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";

const root = new URL("../", import.meta.url);
const has = (path) => existsSync(new URL(path, root));

function run(command) {
  // npm is a batch file on Windows, which only a shell can start.
  process.exitCode = spawnSync(command, { cwd: root, shell: true, stdio: ["ignore", 2, 2] }).status ?? 1;
}

// An installed copy, which npm prepares when a project links to it, has no sources and needs nothing.
if (has("src")) {
  if (process.env.npm_command === "exec") {
    await import("./install-missing.js");
    await import("./refresh-dist.js");
    if (!has("dist/integrations/ui/page")) run("npm run compile:page");
  } else {
    // Unlike an install, a pack has fetched no compiler.
    run(process.env.npm_command === "pack" ? "npm run build" : "npm run compile");
  }
}
