/** Finds the installed packages that declare features under a `metaxy` key in their package.json. */
import { readdirSync, readFileSync, realpathSync } from "node:fs";
import { basename, join } from "node:path";
import { z } from "zod";
import { check, isPlainObject, options } from "../../model/arguments.js";
import { projectName } from "../../model/definition.js";
import { postOrder } from "../../model/traversal.js";
import { foldersUpFrom } from "../folders.js";
import { isFile } from "../text-file.js";
import type { Table } from "../toml.js";

export interface FeaturePackage {
  readonly name: string;
  readonly folder: string;
  /** Undefined for the project's own package. */
  readonly project: string | undefined;
  readonly entrypoints: readonly string[];
}

const declarationForm = z.preprocess(
  (given) => (isPlainObject(given) ? given : { entrypoints: [given].flat() }),
  options({ entrypoints: z.array(z.string().min(1)), project: projectName.optional() }),
);

/** Empty if it is missing or damaged, which is for the package manager to report. */
export function manifestIn(folder: string): Table {
  try {
    const manifest: unknown = JSON.parse(readFileSync(join(folder, "package.json"), "utf8").replace(/^\uFEFF/, ""));
    return isPlainObject(manifest) ? manifest : {};
  } catch {
    return {};
  }
}

/** The nearest folder at or above this one that has a package.json. */
export function packageAround(folder: string): string | undefined {
  return foldersUpFrom(folder).find((above) => isFile(join(above, "package.json")));
}

/** The real folder of a package, found as Node finds it. */
export function findPackage(name: string, from: string): string | undefined {
  const folder = foldersUpFrom(from)
    .map((above) => join(above, "node_modules", name))
    .find((candidate) => isFile(join(candidate, "package.json")));
  return folder && realpathSync(folder);
}

/** `@acme/clips` is the project `acme-clips`. */
function projectNameOf(packageName: string): string {
  return packageName
    .replace(/^@/, "")
    .replace(/[^\w-]/g, "-")
    .replace(/_{2,}/g, "_");
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).filter((name) => !name.startsWith("."));
  } catch {
    return [];
  }
}

function everyInstalled(root: string): string[] {
  const names = foldersUpFrom(root).flatMap((above) => {
    const modules = join(above, "node_modules");
    return namesIn(modules).flatMap((name) =>
      name.startsWith("@") ? namesIn(join(modules, name)).map((inner) => `${name}/${inner}`) : name,
    );
  });
  return [...new Set(names)].sort().flatMap((name) => findPackage(name, root) ?? []);
}

/** Each after the packages that it depends on. If `project` names a package, only it and its dependencies count. */
export function featurePackages(root: string, project: string | undefined): FeaturePackage[] {
  const manifests = new Map<string, Table>();
  const manifestOf = (folder: string): Table => {
    if (!manifests.has(folder)) manifests.set(folder, manifestIn(folder));
    return manifests.get(folder) ?? {};
  };
  const realRoot = realpathSync(root);
  const own = packageAround(realRoot);
  const dependenciesOf = (folder: string): string[] =>
    ["dependencies", "optionalDependencies", "peerDependencies", ...(folder === own ? ["devDependencies"] : [])]
      .flatMap((kind) => Object.keys(manifestOf(folder)[kind] ?? {}))
      .flatMap((name) => findPackage(name, folder) ?? []);
  const declares = (folder: string): boolean => manifestOf(folder).metaxy !== undefined;

  const isOwnName = own !== undefined && projectNameOf(String(manifestOf(own).name)) === project;
  const named = isOwnName ? own : project && findPackage(project, realRoot);
  // A package that only shares the project's name, such as `docs`, is not the project.
  const folders =
    named && (isOwnName || declares(named))
      ? postOrder([named], dependenciesOf)
      : postOrder([...everyInstalled(realRoot), ...(own ? [own] : [])].filter(declares), dependenciesOf);
  return folders.filter(declares).map((folder) => {
    const manifest = manifestOf(folder);
    const name = String(manifest.name ?? basename(folder));
    const declared = check(
      declarationForm,
      manifest.metaxy,
      `"metaxy" in ${join(folder, "package.json")}`,
      "INVALID_CONFIG",
    );
    const implied = folder === own && project !== undefined ? undefined : projectNameOf(name);
    return { name, folder, entrypoints: declared.entrypoints, project: declared.project ?? implied };
  });
}
