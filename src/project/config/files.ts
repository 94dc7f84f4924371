/** Finds the config file, and merges it with those that it extends. */
import { realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { isPlainObject } from "../../model/arguments.js";
import { MetaxyError } from "../../model/errors.js";
import { foldersUpFrom, pathProblem, resolveWritten } from "../folders.js";
import { isFile, readTextFile, statOf, type Warn } from "../text-file.js";
import { parseToml, type Table } from "../toml.js";
import type { Settings } from "./settings.js";

const CONFIG = "metaxy.toml";
const PYPROJECT = "pyproject.toml";

function readTable(file: string, warn: Warn): Table {
  const text = readTextFile(file, "INVALID_CONFIG", warn) ?? "";
  if (basename(file) !== PYPROJECT) return parseToml(text, file, { code: "INVALID_CONFIG" });
  // A fault in a file that has nothing to do with Metaxy is not ours to report.
  if (!text.includes("metaxy")) return {};
  const { tool } = parseToml(text, file, { code: "INVALID_CONFIG" });
  return isPlainObject(tool) && isPlainObject(tool.metaxy) ? tool.metaxy : {};
}

function configIn(folder: string): string | undefined {
  const [own, python] = [join(folder, CONFIG), join(folder, PYPROJECT)];
  if (isFile(own)) return own;
  if (isFile(python) && Object.keys(readTable(python, () => undefined)).length > 0) return python;
  if (!isFile(`${own}.txt`)) return undefined;
  throw new MetaxyError(
    "INVALID_CONFIG",
    `${own}.txt was saved with ".txt" added to its name. Rename it to ${CONFIG}.`,
  );
}

export function searchForConfig(cwd: string): string | undefined {
  for (const folder of foldersUpFrom(cwd)) {
    const file = configIn(folder);
    if (file) return file;
  }
  return undefined;
}

/** The config file that a user named, by its path or its folder. */
export function requireConfig(path: string, namedBy?: string): string {
  const stats = statOf(path);
  const file = stats?.isDirectory() ? configIn(path) : stats && path;
  if (file) return file;
  throw new MetaxyError(
    "INVALID_CONFIG",
    `There is no config file at ${path}${namedBy ? `, which ${namedBy} names` : ""}. Check the path.`,
  );
}

function parentOf(file: string, extend: unknown, chain: readonly string[]): string {
  const refuse = (problem: string): MetaxyError =>
    new MetaxyError("INVALID_CONFIG", `Invalid extend in ${file}: ${problem}`);
  if (typeof extend !== "string") throw refuse("Expected the path of one config file.");
  const problem = pathProblem(extend);
  if (problem) throw refuse(problem);
  const parent = requireConfig(resolveWritten(dirname(file), extend), `extend in ${file}`);
  if (!chain.some((child) => realpathSync(child) === realpathSync(parent))) return parent;
  throw refuse(`The files extend each other: ${[...chain, parent].join(" → ")}. Remove one extend.`);
}

/** Parents first. Lists are joined, tables merge one level deep, and otherwise the child wins. */
export function applyFile(settings: Settings, file: string, warn: Warn, children: readonly string[] = []): void {
  const table = readTable(file, warn);
  const chain = [...children, file];
  if (table.extend !== undefined) applyFile(settings, parentOf(file, table.extend, chain), warn, chain);
  const source = { name: file, folder: dirname(file) };
  for (const [key, value] of Object.entries(table)) {
    const inherited = settings.get([key]);
    if (Array.isArray(value) && Array.isArray(inherited)) {
      for (const item of value) settings.set([key, inherited.length], item, source);
    } else if (isPlainObject(value) && isPlainObject(inherited)) {
      for (const [name, entry] of Object.entries(value)) settings.set([key, name], entry, source);
    } else {
      settings.set([key], value, source);
    }
  }
}
