/** Lets Node import TypeScript, in ESM and CommonJS projects, with the paths of the project's tsconfig.json. */
import { createRequire, Module } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { sharedByCopies } from "../../model/copies.js";
import { MetaxyError, messageOf } from "../../model/errors.js";
import { foldersUpFrom } from "../folders.js";
import { isFile } from "../text-file.js";
import { manifestIn, packageAround } from "./packages.js";

/** By tsconfig.json. The hooks stay for the life of the process, since a feature file may import more at any time. */
const registered = sharedByCopies("loaders", () => new Map<string | undefined, Promise<void>>());

/** Lets `require("metaxy-ts")` find the running copy. Else tsx compiles the whole package to CommonJS, for a second one. */
async function offerToRequire(): Promise<void> {
  const index = new URL("../../index.js", import.meta.url);
  const filename = fileURLToPath(index);
  const { cache } = createRequire(index);
  // In a bundle, or run from source, that path is not the package's entry.
  if (cache[filename] || !import.meta.url.endsWith("/dist/src/project/discovery/typescript.js")) return;
  const exports = { ...(await import(index.href)) };
  cache[filename] = Object.assign(new Module(filename), { filename, exports, loaded: true });
}

async function register(tsconfig: string | undefined): Promise<void> {
  const [esm, commonJs] = await Promise.all([import("tsx/esm/api"), import("tsx/cjs/api"), offerToRequire()]);
  const before = process.env.TSX_TSCONFIG_PATH;
  try {
    // The CommonJS hook takes its tsconfig.json only from this variable.
    if (tsconfig) process.env.TSX_TSCONFIG_PATH = tsconfig;
    commonJs.register();
    // Without a namespace, so that the application and the entrypoints share their modules.
    esm.register({ tsconfig: tsconfig ?? false });
  } catch (cause) {
    registered.delete(tsconfig);
    const problem = `Cannot load TypeScript${tsconfig ? ` with ${tsconfig}` : ""}: ${messageOf(cause)}`;
    throw new MetaxyError("ENTRYPOINT_FAILED", problem, { cause });
  } finally {
    if (before === undefined) delete process.env.TSX_TSCONFIG_PATH;
    else process.env.TSX_TSCONFIG_PATH = before;
  }
}

/** Does nothing for JavaScript that no tsconfig.json governs. */
async function enableTypeScriptFor(file: string, root: string): Promise<void> {
  const installed = /[\\/]node_modules[\\/]/.test(file);
  const tsconfig =
    process.env.TSX_TSCONFIG_PATH ??
    foldersUpFrom(installed ? root : dirname(file))
      .map((folder) => join(folder, "tsconfig.json"))
      .find(isFile);
  if (/\.[cm]?js$/.test(file) && (installed || !tsconfig)) return;
  if (!registered.has(tsconfig)) registered.set(tsconfig, register(tsconfig));
  await registered.get(tsconfig);
}

function isCommonJsTypeScript(file: string): boolean {
  const folder = /\.tsx?$/.test(file) ? packageAround(dirname(file)) : undefined;
  return folder ? manifestIn(folder).type !== "module" : file.endsWith(".cts");
}

/** Resolves to the module's namespace, in which the exports of CommonJS are the default. */
export async function importModule(file: string, root: string): Promise<Record<string, unknown>> {
  await enableTypeScriptFor(file, root);
  // CommonJS that reaches Node through an import hook gets a `require` that cannot load ES modules.
  return isCommonJsTypeScript(file) ? { default: createRequire(file)(file) } : import(pathToFileURL(file).href);
}
