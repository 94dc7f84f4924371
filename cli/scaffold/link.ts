/** Lets a new project run at once, with no download: it is linked to the packages that are running now. */

import { lstatSync, mkdirSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { findPackage } from "../../src/project/discovery/packages.js";

/** False if something has that name already. */
function makeRoom(path: string): boolean {
  mkdirSync(dirname(path), { recursive: true });
  return lstatSync(path, { throwIfNoEntry: false }) === undefined;
}

function linkBinary(modules: string): void {
  const path = join(modules, ".bin", process.platform === "win32" ? "metaxy.cmd" : "metaxy");
  if (!makeRoom(path)) return;
  if (process.platform === "win32") writeFileSync(path, '@node "%~dp0\\..\\metaxy-ts\\dist\\cli\\main.js" %*\r\n');
  else symlinkSync("../metaxy-ts/dist/cli/main.js", path);
}

/** Links what the folder does not find yet. Resolves to whether that included metaxy-ts. */
export function linkPackages(folder: string, own: string): boolean {
  const modules = join(folder, "node_modules");
  const lacksMetaxy = findPackage("metaxy-ts", folder) === undefined;
  const sources = {
    "metaxy-ts": own,
    zod: findPackage("zod", own),
    "@types/node": findPackage("@types/node", own),
  };
  for (const [name, source] of Object.entries(sources)) {
    const path = join(modules, name);
    if (source && !findPackage(name, folder) && makeRoom(path)) symlinkSync(realpathSync(source), path, "junction");
  }
  if (lacksMetaxy) linkBinary(modules);
  return lacksMetaxy;
}
