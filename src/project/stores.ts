/** Opens a store of the config by its name, together with its fallbacks. */

import { z } from "zod";
import { isPlainObject, options } from "../model/arguments.js";
import { MetaxyError, present } from "../model/errors.js";
import type { FeatureGraph } from "../model/graph.js";
import { didYouMean, show, showAll, snakeCaseName, suggest } from "../model/text.js";
import { openStore, type StoreOptions, storeForm } from "../open.js";
import type { MetadataStore } from "../store/metadata-store.js";
import { chooseProfile, workloadUnder } from "../store/profiles/profile.js";
import { checkConverted, convert, shapeOf } from "./config/conform.js";
import type { ProjectConfig } from "./config/project-config.js";
import type { Settings } from "./config/settings.js";
import { pathKeyOf, STORE_TYPES, type StoreType, storeTypeOf, typeSpellings } from "./config/store-types.js";
import { refuseUnset } from "./config/variables.js";
import { openOrStandIn } from "./stand-in.js";
import { type KeyPath, mapValues, type Table, tomlKey } from "./toml.js";

/** What the caller decides about a store, over its config. */
export interface Opening {
  readonly mode: "r" | "w";
  readonly workload?: string | undefined;
  readonly profile?: string | undefined;
  readonly materializationId?: string | undefined;
  /** Whether an empty store in memory stands in for one that has not been created. By default, if it has fallbacks. */
  readonly orEmpty?: boolean | undefined;
}

/** Options of `openStore` that are not for a config file to set. */
const FOR_CODE_ONLY = ["type", "graph", "mode", "name", "fallbackStores", "disk"];
/** Python Metaxy's switches for what is always automatic here. */
const WITHOUT_EFFECT = ["versioning_engine", "auto_cast_struct_for_map"];
const PYTHON_DUCKDB_KEYS = ["config", "extensions", "ducklake"];
const PYTHON_HASH_ALGORITHM = "xxhash32";

const fallbacksForm = z.array(z.string(), 'Expected a list of store names, such as ["prod"].').default([]);

function typeOf(config: ProjectConfig, name: string): StoreType {
  const { type } = config.storeEntry(name);
  const known = storeTypeOf(type);
  if (known) return known;
  const remedy = didYouMean(type, typeSpellings()) || ` The types here are ${showAll(STORE_TYPES)}.`;
  throw config.loaded.settings.error(
    ["stores", name, "type"],
    `metaxy-ts has no store of type ${show(type)}.${remedy}`,
  );
}

function fallbacksOf(config: ProjectConfig, name: string, dependents: readonly string[]): string[] {
  const { settings } = config.loaded;
  const path = ["stores", name, "config", "fallback_stores"];
  const names = checkConverted(fallbacksForm, config.storeEntry(name).config.fallback_stores, settings, path);
  const chain = [...dependents, name];
  for (const fallback of names) {
    if (!config.storeNames().includes(fallback)) {
      const others = config.storeNames().filter((other) => other !== name);
      throw settings.error(path, `There is no store ${show(fallback)}.${suggest(fallback, others)}`);
    }
    if (chain.includes(fallback)) {
      throw settings.error(
        path,
        `The stores fall back on each other: ${[...chain, fallback].join(" → ")}. Remove one of them.`,
      );
    }
  }
  return names;
}

/** Each text among the TLS options is PEM, or else a path. */
function withResolvedPaths(tls: Table, settings: Settings, at: KeyPath): Table {
  return mapValues(tls, (value, key) =>
    typeof value === "string" && !/-----BEGIN|\n/.test(value) ? settings.resolve([...at, key], value) : value,
  );
}

/** The options of `openStore` that a store's config stands for. */
function optionsOf(config: ProjectConfig, name: string, opening: Opening): Table {
  const { settings, values, variables } = config.loaded;
  refuseUnset(settings, variables, ([key, store]) => key === "stores" && store === name);
  const base = ["stores", name, "config"];
  const type = typeOf(config, name);
  const form = present(storeForm(type));
  const shape = Object.fromEntries(Object.entries(shapeOf(form)).filter(([key]) => !FOR_CODE_ONLY.includes(key)));
  const lacks = (key: string): boolean => !Object.keys(shape).some((option) => snakeCaseName(option) === key);
  const { type: spelling, config: written } = config.storeEntry(name);
  // A store that is written for Python Metaxy has its default, which is to create no tables.
  const isPythonClass = spelling !== type;
  const unsupported = PYTHON_DUCKDB_KEYS.find((key) => type === "duckdb" && key in written && lacks(key));
  if (unsupported)
    throw settings.error([...base, unsupported], "Only Python Metaxy has this option. Use a store without it.");

  const kept = Object.entries(written).filter(([key]) => !(WITHOUT_EFFECT.includes(key) && lacks(key)));
  const writable = options({ ...shape, fallbackStores: fallbacksForm });
  const { fallbackStores: _, ...own } = convert(writable, Object.fromEntries(kept), settings, base) as Table;
  const pathKey = pathKeyOf(type, own);
  const result = {
    ...(config.file && { hashAlgorithm: PYTHON_HASH_ALGORITHM }),
    ...("autoCreateTables" in shape && { autoCreateTables: values.auto_create_tables ?? !isPythonClass }),
    // In a DuckDB table with maps, Python Metaxy cannot soft-delete without that switch.
    ...("versionColumns" in shape && isPythonClass && !values.enable_map_datatype && { versionColumns: "struct" }),
    ...own,
    ...(pathKey && { [pathKey]: settings.resolve([...base, pathKey], String(own[pathKey])) }),
    ...(isPlainObject(own.tls) && { tls: withResolvedPaths(own.tls, settings, [...base, "tls"]) }),
    type,
  };
  const checked = checkConverted(form, result, settings, base);
  const { mode, workload, profile = checked.profile, materializationId } = opening;
  if (profile !== undefined)
    workloadUnder(chooseProfile(checked.profiles, profile, `The store ${show(name)}`), workload);
  if (workload !== undefined && !("workload" in shape)) {
    throw new MetaxyError("INVALID_WORKLOAD", `The store ${show(name)} has no workloads. Leave the workload out.`);
  }
  return {
    ...result,
    name,
    mode,
    profile,
    ...(workload !== undefined && { workload }),
    ...(materializationId !== undefined && { materializationId }),
  };
}

/** A store's checked options, without its fallbacks, for a command that need not open it. */
export function storeOptionsOf(config: ProjectConfig, name: string, opening: Partial<Opening> = {}): StoreOptions {
  return optionsOf(config, name, { mode: "r", ...opening }) as unknown as StoreOptions;
}

interface StorePlan {
  readonly options: Table;
  readonly fallbacks: readonly string[];
}

/** Each store of the chain once, after its fallbacks. All are checked before any is opened. */
function planChain(config: ProjectConfig, first: string, opening: Opening): Map<string, StorePlan> {
  const plans = new Map<string, StorePlan>();
  const visit = (name: string, dependents: readonly string[]): void => {
    const own = optionsOf(config, name, name === first ? opening : { mode: "r" });
    const fallbacks = fallbacksOf(config, name, dependents);
    for (const fallback of fallbacks) if (!plans.has(fallback)) visit(fallback, [...dependents, name]);
    plans.set(name, { options: own, fallbacks });
  };
  visit(first, []);
  return plans;
}

function inConfigsWords(error: unknown, config: ProjectConfig, name: string, first: string): unknown {
  if (!(error instanceof MetaxyError)) return error;
  const masked = config.withoutSecrets(error.message);
  const intro = name === first ? "" : `Cannot open ${show(name)}, a fallback of the store ${show(first)}. `;
  const message = intro + masked.replace("[stores.<name>.", () => `[stores.${tomlKey(name)}.`);
  // A cause that quotes a secret would print it under the message.
  return message === error.message
    ? error
    : new MetaxyError(error.code, message, masked === error.message ? { cause: error } : {});
}

/** The fallbacks are open for reading, and close with the store. */
export async function openNamedStore(
  config: ProjectConfig,
  graph: FeatureGraph,
  first: string,
  opening: Opening,
): Promise<MetadataStore> {
  const opened = new Map<string, MetadataStore>();
  for (const [name, plan] of planChain(config, first, opening)) {
    const fallbackStores = plan.fallbacks.map((fallback) => present(opened.get(fallback)));
    try {
      const options = { ...plan.options, graph, fallbackStores } as unknown as StoreOptions;
      const mayBeAbsent = name === first && (opening.orEmpty ?? fallbackStores.length > 0);
      opened.set(name, await (mayBeAbsent ? openOrStandIn(options) : openStore(options)));
    } catch (error) {
      await Promise.allSettled([...opened.values()].map((store) => store.close()));
      throw inConfigsWords(error, config, name, first);
    }
  }
  const store = present(opened.get(first));
  for (const fallback of opened.values())
    if (fallback !== store) store.context.lifetime.afterClose(() => fallback.close());
  return store;
}
