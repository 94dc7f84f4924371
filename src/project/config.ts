/** Loads a project's settings: the file and its parents, then variables, then the caller's overrides. */
import { dirname, resolve } from "node:path";
import { z } from "zod";
import { emitWarning } from "../frame/warning.js";
import { check, isPlainObject, options } from "../model/arguments.js";
import { MetaxyError } from "../model/errors.js";
import { checkConverted, convert } from "./config/conform.js";
import { processEnvironment, withDotenv } from "./config/dotenv.js";
import { applyFile, requireConfig, searchForConfig } from "./config/files.js";
import { type ConfigValues, configForm } from "./config/form.js";
import { ProjectConfig } from "./config/project-config.js";
import { Settings } from "./config/settings.js";
import { locationIn } from "./config/store-types.js";
import { applyOverrides, expandVariables, refuseUnset } from "./config/variables.js";
import { statOf, type Warn } from "./text-file.js";

export { ProjectConfig, type StoreDescription } from "./config/project-config.js";

/** Settings that outrank the config file and the environment. */
export interface ConfigOverrides {
  readonly project?: string | undefined;
  readonly store?: string | undefined;
  readonly sync?: boolean | undefined;
  readonly locked?: boolean | undefined;
}

/** What `loadConfig` takes. */
export interface ConfigOptions {
  /** By default `METAXY_CONFIG`, else the nearest `metaxy.toml` at or above `cwd`. */
  readonly configFile?: string | undefined;
  /** By default, the working directory. */
  readonly cwd?: string | undefined;
  /** By default, `process.env`. */
  readonly env?: Readonly<Record<string, string | undefined>> | undefined;
  readonly overrides?: ConfigOverrides | undefined;
  /** By default, `process.emitWarning`. */
  readonly onWarning?: ((message: string) => void) | undefined;
}

export const configOptionsForm = options({
  configFile: z.string().min(1).optional(),
  cwd: z.string().optional(),
  env: z
    .custom<ConfigOptions["env"]>((env) => typeof env === "object" && env !== null, "Expected an object.")
    .optional(),
  overrides: options({
    project: z.string().optional(),
    store: z.string().optional(),
    sync: z.boolean().optional(),
    locked: z.boolean().optional(),
  }).default({}),
  onWarning: z.custom<Warn>((warn) => typeof warn === "function", "Expected a function.").optional(),
});

const OVERRIDABLE = Object.keys(configForm.shape).filter((key) => key !== "extend");

/** A config that says neither what nor where any store is has the native store `dev`, and may set its options. */
function addDefaultStore(settings: Settings): void {
  const dev = ["stores", "dev"];
  const [stores, entry, config] = [["stores"], dev, [...dev, "config"]].map((path) => settings.get(path) ?? {});
  if (!isPlainObject(stores) || !isPlainObject(entry) || !isPlainObject(config)) return;
  if (Object.keys(stores).some((name) => name !== "dev") || "type" in entry || locationIn(config) !== "") return;
  settings.set([...dev, "type"], "native", settings.main);
  settings.set([...dev, "config", "path"], ".metaxy", settings.main);
}

function typedStores(settings: Settings, { stores }: ConfigValues, warn: Warn): ConfigValues["stores"] {
  const entries = Object.entries(stores);
  for (const [name] of entries.filter(([, { type }]) => type === undefined)) {
    warn(
      `The store ${settings.place(["stores", name])} has no type, so it is left out. Add one, such as type = "native".`,
    );
  }
  return Object.fromEntries(entries.filter(([, { type }]) => type !== undefined));
}

/** Reads a project's settings without loading its features. With no config file it gives the defaults. */
export async function loadConfig(options: ConfigOptions = {}): Promise<ProjectConfig> {
  const call = check(configOptionsForm, options, "options of loadConfig");
  const warn = call.onWarning ?? emitWarning;
  const cwd = resolve(call.cwd ?? ".");
  if (!statOf(cwd)?.isDirectory())
    throw new MetaxyError("INVALID_ARGUMENT", `There is no folder at ${cwd}. Check cwd.`);
  const nearby = withDotenv(call.env ?? processEnvironment(), cwd, warn);
  const named = call.configFile ?? nearby.METAXY_CONFIG;
  const file = named
    ? requireConfig(resolve(cwd, named), call.configFile ? undefined : "METAXY_CONFIG")
    : searchForConfig(cwd);
  const root = file ? dirname(file) : cwd;
  const env = root === cwd ? nearby : withDotenv(nearby, root, warn);

  const settings = new Settings({ name: file ?? "the default config", folder: root });
  if (file) applyFile(settings, file, warn);
  addDefaultStore(settings);
  const variables = expandVariables(settings, env);
  const overridden = applyOverrides(settings, env, OVERRIDABLE);
  for (const [key, value] of Object.entries(call.overrides).filter(([, value]) => value !== undefined)) {
    settings.set([key], value, { name: "the overrides", folder: cwd });
    overridden.add(key);
  }
  // A store's variables are needed only when it is opened, and those of Python's extensions never.
  refuseUnset(settings, variables, ([key, name]) => key !== "stores" && (key !== "ext" || name === "typescript"));

  const values = checkConverted(configForm, convert(configForm, settings.values, settings, []), settings, []);
  const own = Object.entries(values.ext.typescript ?? {}).filter(([key]) => key !== "enable" && !overridden.has(key));
  return new ProjectConfig({
    file,
    cwd,
    env,
    warn,
    settings,
    variables,
    values: { ...values, ...Object.fromEntries(own), stores: typedStores(settings, values, warn) },
    pathOf: (key) => (own.some(([name]) => name === key) ? ["ext", "typescript", key] : [key]),
  });
}
