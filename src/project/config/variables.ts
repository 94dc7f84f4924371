/** What the environment does to a config: `${VAR}` in its values, and `METAXY_*` overrides. */
import { isPlainObject } from "../../model/arguments.js";
import { MetaxyError } from "../../model/errors.js";
import { show, sortedBy } from "../../model/text.js";
import { isTooDeep, type KeyPath, MAX_DEPTH } from "../toml.js";
import { type Environment, lookUp, VARIABLE } from "./dotenv.js";
import type { Settings, Source } from "./settings.js";

/** A `${VAR}` in the value at `path`. An unset one stays in the value as written. */
export interface VariableUse {
  readonly path: KeyPath;
  readonly name: string;
  readonly value: string | undefined;
}

const PREFIX = /^METAXY_/i;

export function expandVariables(settings: Settings, env: Environment): VariableUse[] {
  const uses: VariableUse[] = [];
  const visit = (value: unknown, path: KeyPath): void => {
    if (typeof value === "string") {
      const expanded = value.replace(VARIABLE, (whole, name: string, fallback?: string) => {
        const found = lookUp(env, name) ?? fallback;
        uses.push({ path, name, value: found });
        return found ?? whole;
      });
      if (expanded !== value) settings.set(path, expanded, settings.sourceOf(path));
    } else if (Array.isArray(value)) {
      for (const [index, item] of value.entries()) visit(item, [...path, index]);
    } else if (isPlainObject(value)) {
      for (const [key, item] of Object.entries(value)) visit(item, [...path, key]);
    }
  };
  for (const [key, value] of Object.entries(settings.values)) if (key !== "extend") visit(value, [key]);
  return uses;
}

/** The uses of unset variables that no override has replaced since. */
export function stillUnset(settings: Settings, uses: readonly VariableUse[]): VariableUse[] {
  return uses.filter(({ path, name, value }) => value === undefined && `${settings.get(path)}`.includes(`\${${name}}`));
}

export function refuseUnset(
  settings: Settings,
  uses: readonly VariableUse[],
  isNeeded: (path: KeyPath) => boolean,
): void {
  const unset = stillUnset(settings, uses).find(({ path }) => isNeeded(path));
  if (!unset) return;
  const { path, name } = unset;
  throw settings.error(path, `The variable ${name} is not set. Set it, add it to .env, or write \${${name}:-default}.`);
}

export function commaSeparated(text: string): string[] {
  // Not the commas of a glob's {a,b}.
  return (text.match(/(?:\{[^}]*\}|[^,])+/g) ?? []).map((item) => item.trim()).filter(Boolean);
}

function parseValue(text: string, key: string): unknown {
  try {
    if (/^\s*[[{]/.test(text)) return JSON.parse(text);
  } catch {
    // Text that only starts like JSON, such as a password.
  }
  return key === "entrypoints" ? commaSeparated(text) : text;
}

function merge(settings: Settings, path: KeyPath, value: unknown, source: Source): void {
  if (isPlainObject(value) && isPlainObject(settings.get(path))) {
    for (const [key, item] of Object.entries(value)) merge(settings, [...path, key], item, source);
  } else {
    settings.set(path, value, source);
  }
}

/** Variables ignore case, so a part of a name stands for the key that is there already, else for its lower case. */
function pathOf(settings: Settings, parts: readonly string[]): string[] {
  const path: string[] = [];
  for (const part of parts) {
    const holder = settings.get(path);
    const keys = isPlainObject(holder) ? Object.keys(holder) : [];
    path.push(
      keys.find((key) => key.toLowerCase().replaceAll("-", "_") === part) ??
        keys.find((key) => key.toLowerCase() === part) ??
        part,
    );
  }
  return path;
}

/** Returns the top-level keys that were overridden. Variables that start with none of `keys` serve other ends. */
export function applyOverrides(settings: Settings, env: Environment, keys: readonly string[]): Set<string> {
  const overridden = new Set<string>();
  for (const [name, text] of sortedBy(Object.entries(env), ([name]) => name.toUpperCase())) {
    const [key = "", ...rest] = name.replace(PREFIX, "").toLowerCase().split("__");
    if (!PREFIX.test(name) || !keys.includes(key) || text === undefined || (text === "" && rest.length === 0)) continue;
    const value = parseValue(text, rest.at(-1) ?? key);
    if (isTooDeep(value, rest.length)) {
      const problem = `The variable ${show(name)} is nested over ${MAX_DEPTH} levels deep. Correct it, or unset it.`;
      throw new MetaxyError("INVALID_CONFIG", problem);
    }
    merge(settings, pathOf(settings, [key, ...rest]), value, {
      name: `the variable ${name}`,
      folder: settings.main.folder,
    });
    overridden.add(key);
  }
  return overridden;
}
