import { stringify } from "smol-toml";
import { isPlainObject } from "../../model/arguments.js";
import { MetaxyError, messageOf } from "../../model/errors.js";
import { FeatureSelection } from "../../model/selection.js";
import { compareText, show, suggest } from "../../model/text.js";
import { pathProblem, resolveWritten } from "../folders.js";
import type { Warn } from "../text-file.js";
import { type KeyPath, mapValues, type Table } from "../toml.js";
import type { Environment } from "./dotenv.js";
import { type ConfigValues, configForm } from "./form.js";
import { isSecretName, Secrets } from "./secrets.js";
import type { Settings } from "./settings.js";
import { locationIn, pathKeyOf, storeTypeOf } from "./store-types.js";
import { stillUnset, type VariableUse } from "./variables.js";

/** A configured store, without secrets. */
export interface StoreDescription {
  readonly name: string;
  /** As the config spells it. */
  readonly type: string;
  readonly isDefault: boolean;
  readonly location: string;
  readonly fallbacks: readonly string[];
}

/** @internal Everything that loading found. It holds secrets. */
export interface LoadedConfig {
  readonly file: string | undefined;
  readonly cwd: string;
  readonly env: Environment;
  readonly warn: Warn;
  readonly settings: Settings;
  /** With `[ext.typescript]` applied, and without the stores that have no type. */
  readonly values: ConfigValues;
  readonly variables: readonly VariableUse[];
  /** Where a top-level key's value was written. */
  pathOf(key: keyof ConfigValues): KeyPath;
}

function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.filter((item) => item !== null).map(withoutNulls);
  return isPlainObject(value) ? mapValues(value, withoutNulls) : value;
}

/** A project's settings, from `metaxy.toml` and the environment. Nothing that it shows or prints holds a secret. */
export class ProjectConfig {
  /** Undefined if no config file was found. */
  readonly file: string | undefined;
  /** The config file's folder, else the working directory. */
  readonly root: string;
  readonly project: string | undefined;
  /** The name of the default store. */
  readonly store: string;
  readonly hashTruncationLength: number;
  /** Whether stores bring external features up to date before they are used. */
  readonly sync: boolean;
  /** Whether a sync fails when the lock file is out of date. */
  readonly locked: boolean;
  readonly lockPath: string;
  /** Features of other projects to load although nothing here depends on them. */
  readonly extraFeatures: FeatureSelection;
  readonly #loaded: LoadedConfig;
  readonly #secrets = new Secrets();

  /** @internal */
  constructor(loaded: LoadedConfig) {
    const { file, settings, values } = loaded;
    this.#loaded = loaded;
    this.file = file;
    this.root = settings.main.folder;
    this.project = values.project ?? undefined;
    this.store = values.store;
    // A file may also serve Python Metaxy, so it has Python's default.
    this.hashTruncationLength = values.hash_truncation_length ?? (file ? 8 : 16);
    this.sync = values.sync;
    this.locked = values.locked ?? false;
    this.lockPath = settings.resolve(
      loaded.pathOf("metaxy_lock_path"),
      values.metaxy_lock_path ?? "metaxy.lock",
      this.root,
    );
    this.extraFeatures = values.extra_features.reduce(
      (united, { projects, keys, all }, index) => {
        try {
          return united.union({ projects: projects ?? [], keys: keys ?? [], all: all ?? false });
        } catch (error) {
          throw settings.error(["extra_features", index, "keys"], messageOf(error));
        }
      },
      new FeatureSelection({ all: false }),
    );
    // In the environment, PWD is the working directory.
    for (const { name, value } of loaded.variables)
      if (value && isSecretName(name) && name !== "PWD") this.#secrets.add(value);
    // Masking collects the secrets, so that each is also hidden where else it turns up.
    this.toJSON();
  }

  /** @internal */
  get loaded(): LoadedConfig {
    return this.#loaded;
  }

  /** The default store first, then by name. */
  storeNames(): string[] {
    const names = Object.keys(this.#loaded.values.stores).sort(compareText);
    return [...names.filter((name) => name === this.store), ...names.filter((name) => name !== this.store)];
  }

  /** @internal */
  storeEntry(name: string): { readonly type: string; readonly config: Table } {
    const { stores } = this.#loaded.values;
    const entry = Object.hasOwn(stores, name) ? stores[name] : undefined;
    if (entry?.type !== undefined) return { type: entry.type, config: entry.config };
    const where = this.file ? `in ${this.file}` : "and no metaxy.toml to define one";
    throw new MetaxyError(
      "UNKNOWN_STORE",
      `There is no store ${show(name)} ${where}.${suggest(name, this.storeNames())}`,
    );
  }

  /** Tells where a store is without opening it. */
  describeStore(name: string = this.store): StoreDescription {
    const { type, config } = this.storeEntry(name);
    const { settings, variables } = this.#loaded;
    const written = locationIn(this.#secrets.mask(config) as Table);
    const pathKey = pathKeyOf(storeTypeOf(type), config);
    const isUnset = stillUnset(settings, variables).some(({ path }) => path[1] === name && path[3] === pathKey);
    const location =
      pathKey && !isUnset && !pathProblem(written)
        ? resolveWritten(settings.sourceOf(["stores", name, "config", pathKey]).folder, written)
        : written;
    const fallbacks = Array.isArray(config.fallback_stores) ? config.fallback_stores.map(String) : [];
    return { name, type, isDefault: name === this.store, location, fallbacks };
  }

  /** `describeStore` for every store. */
  describeStores(): StoreDescription[] {
    return this.storeNames().map((name) => this.describeStore(name));
  }

  /** @internal Hides every secret of the config in a message. */
  withoutSecrets(text: string): string {
    return this.#secrets.maskKnown(text);
  }

  /** The settings in force, under the keys of `metaxy.toml`. */
  toJSON(): Record<string, unknown> {
    const { values } = this.#loaded;
    return {
      ...mapValues<unknown, unknown>(configForm.shape, (_, key) => Reflect.get(values, key)),
      stores: mapValues(values.stores, ({ type, config }) => ({ type, config: this.#secrets.mask(config) })),
      ext: mapValues<unknown, unknown>(values.ext, (entry) => this.#secrets.mask(entry)),
      hash_truncation_length: this.hashTruncationLength,
    };
  }

  /** `toJSON` as the text of a config file. */
  toToml(): string {
    return stringify(withoutNulls(this.toJSON()));
  }
}
