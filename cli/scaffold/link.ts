/** Lets a new project run at once, with no download: it is linked to the packages that are running now. */
import { existsSync, lstatSync, mkdirSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { foldersUpFrom } from "../../src/project/folders.js";

/** Where Node would find a package from this folder. */
export function installedFrom(folder: string, name: string): string | undefined {
  return foldersUpFrom(folder)
    .map((above) => join(above, "node_modules", name))
    .find((path) => existsSync(join(path, "package.json")));
}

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
  const lacksMetaxy = installedFrom(folder, "metaxy-ts") === undefined;
  const sources = {
    "metaxy-ts": own,
    zod: installedFrom(own, "zod"),
    "@types/node": installedFrom(own, "@types/node"),
  };
  for (const [name, source] of Object.entries(sources)) {
    const path = join(modules, name);
    if (source && !installedFrom(folder, name) && makeRoom(path)) symlinkSync(realpathSync(source), path, "junction");
  }
  if (lacksMetaxy) linkBinary(modules);
  return lacksMetaxy;
}
