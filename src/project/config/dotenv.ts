/** `.env` files. A variable that is already set wins over them. */
import { join } from "node:path";
import { parse } from "dotenv";
import { sharedByCopies } from "../../model/copies.js";
import { MetaxyError } from "../../model/errors.js";
import { readTextFile, type Warn } from "../text-file.js";

export type Environment = Readonly<Record<string, string | undefined>>;

/** `${NAME}` or `${NAME:-default}`. */
export const VARIABLE = /\$\{([^{}:]+)(?::-([^}]*))?\}/g;
/** Values that each name the one before twice would otherwise fill the memory. */
const MAX_EXPANSION = 2 ** 20;
const QUOTED_WINDOWS_PATH = /^([^=\n]*=[ \t]*)"((?:[a-z]:|\.{1,2}|\\)\\[^"`\n]*)"/gim;

/** What earlier calls took from `.env` files, which must not outrank another project's. */
const exported = sharedByCopies("dotenv", () => new Map<string, string>());

export function lookUp(env: Environment, name: string): string | undefined {
  return Object.hasOwn(env, name) ? env[name] : undefined;
}

export function processEnvironment(): Environment {
  return Object.fromEntries(Object.entries(process.env).filter(([name, value]) => exported.get(name) !== value));
}

export function withDotenv(env: Environment, folder: string, warn: Warn): Environment {
  const file = join(folder, ".env");
  const text = readTextFile(file, "INVALID_CONFIG", warn);
  if (text === undefined) return env;
  const merged = { ...env };
  // In double quotes, the "\n" of "C:\new" would become a line break.
  for (const [name, value] of Object.entries(parse(text.replace(QUOTED_WINDOWS_PATH, "$1`$2`")))) {
    let length = 0;
    merged[name] ??= value.replace(VARIABLE, (whole, other: string, fallback?: string) => {
      const found = lookUp(merged, other) ?? fallback ?? whole;
      length += found.length;
      if (length <= MAX_EXPANSION) return found;
      throw new MetaxyError("INVALID_CONFIG", `${name} in ${file} grows past 1 MiB. Use fewer variables in it.`);
    });
  }
  return merged;
}

/** Lets the user's own code see what the `.env` files added. */
export function exportToProcess(env: Environment): void {
  const own = processEnvironment();
  for (const [name, value] of Object.entries(env)) {
    if (value === undefined || own[name] !== undefined) continue;
    process.env[name] = value;
    exported.set(name, value);
  }
}
