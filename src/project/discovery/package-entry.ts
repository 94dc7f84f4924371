/** The file that `import "name/subpath"` would load from a folder. Node 20 offers this only from the current module. */
import { createRequire } from "node:module";
import { join } from "node:path";
import { isPlainObject } from "../../model/arguments.js";
import { findPackage, manifestIn } from "./packages.js";

const CONDITIONS = ["node", "import", "default"];
const SPECIFIER = /^((?:@[\w.-]+\/)?\w[\w.-]*)(\/.+)?$/;

function targetOf(entry: unknown): string | undefined {
  if (typeof entry === "string") return entry;
  const conditional = isPlainObject(entry) ? Object.entries(entry).filter(([key]) => CONDITIONS.includes(key)) : [];
  return (Array.isArray(entry) ? entry : conditional.map(([, value]) => value)).map(targetOf).find(Boolean);
}

function exportedFile(exports: unknown, subpath: string): string | undefined {
  const bySubpath =
    isPlainObject(exports) && Object.keys(exports).some((key) => key.startsWith(".")) ? exports : { ".": exports };
  if (subpath in bySubpath) return targetOf(bySubpath[subpath]);
  for (const pattern of Object.keys(bySubpath).sort((left, right) => right.indexOf("*") - left.indexOf("*"))) {
    const [start = "", end] = pattern.split("*");
    if (end === undefined || !subpath.startsWith(start) || !subpath.endsWith(end)) continue;
    return targetOf(bySubpath[pattern])?.replaceAll("*", () =>
      subpath.slice(start.length, subpath.length - end.length),
    );
  }
  return undefined;
}

export function packageEntry(specifier: string, from: string): string | undefined {
  const [, name, subpath = ""] = SPECIFIER.exec(specifier) ?? [];
  const folder = name && findPackage(name, from);
  if (!folder) return undefined;
  const exported = exportedFile(manifestIn(folder).exports, `.${subpath}`);
  if (exported) return join(folder, exported);
  try {
    return createRequire(join(from, "package.json")).resolve(specifier);
  } catch {
    return undefined;
  }
}
