/** A config's raw values, and where each came from: errors name that place, and paths are relative to it. */
import { isPlainObject } from "../../model/arguments.js";
import { MetaxyError } from "../../model/errors.js";
import { pathProblem, resolveWritten } from "../folders.js";
import { type KeyPath, showKeyPath, type Table } from "../toml.js";

export interface Source {
  /** A file's path, or words such as "the variable METAXY_STORE". */
  readonly name: string;
  readonly folder: string;
}

const startsWith = (path: KeyPath, prefix: KeyPath): boolean => prefix.every((key, at) => key === path[at]);

export class Settings {
  // Without a prototype, so that no key of a user's is special.
  readonly values: Table = Object.create(null);
  readonly #sources: { readonly path: KeyPath; readonly source: Source }[] = [];

  constructor(readonly main: Source) {}

  get(path: KeyPath): unknown {
    return path.reduce<unknown>(
      (holder, key) =>
        typeof holder === "object" && holder && Object.hasOwn(holder, key) ? Reflect.get(holder, key) : undefined,
      this.values,
    );
  }

  /** Makes the tables on the way, in place of whatever else is there. */
  set(path: KeyPath, value: unknown, source: Source): void {
    let holder: object = this.values;
    for (const [at, key] of path.entries()) {
      const known = this.get(path.slice(0, at + 1));
      const fits = typeof path[at + 1] === "number" ? Array.isArray(known) : isPlainObject(known);
      const next = at === path.length - 1 ? value : fits ? known : Object.create(null);
      if (next !== known || at === path.length - 1) this.#sources.push({ path: path.slice(0, at + 1), source });
      Object.defineProperty(holder, key, { value: next, enumerable: true, writable: true, configurable: true });
      holder = next;
    }
  }

  sourceOf(path: KeyPath): Source {
    return this.#sources.findLast((entry) => startsWith(path, entry.path))?.source ?? this.main;
  }

  /** "stores.dev.type in /app/metaxy.toml". */
  place(path: KeyPath): string {
    return `${showKeyPath(path)} in ${this.sourceOf(path).name}`;
  }

  error(path: KeyPath, problem: string): MetaxyError {
    return new MetaxyError("INVALID_CONFIG", `Invalid ${this.place(path)}: ${problem}`);
  }

  /** Resolves the file path that was written at `path`. */
  resolve(path: KeyPath, written: string, folder = this.sourceOf(path).folder): string {
    const problem = pathProblem(written);
    if (problem) throw this.error(path, problem);
    return resolveWritten(folder, written);
  }
}
