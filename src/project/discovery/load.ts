/** Imports the entrypoints, and tells each feature its project and its class path. */
import { AsyncLocalStorage } from "node:async_hooks";
import { realpathSync } from "node:fs";
import { isPlainObject } from "../../model/arguments.js";
import { sharedByCopies } from "../../model/copies.js";
import { FeatureDefinition, isFeatureClass, type Origin, withUpstreamClasses } from "../../model/definition.js";
import { MetaxyError, messageOf } from "../../model/errors.js";
import type { FeatureGraph } from "../../model/graph.js";
import { isFile } from "../text-file.js";
import type { Entrypoint } from "./entrypoints.js";
import { importModule } from "./typescript.js";

/** A value that an entrypoint exports. */
export interface ExportedValue {
  readonly entrypoint: string;
  readonly name: string;
  readonly value: unknown;
}

interface Loaded {
  readonly exports: readonly (readonly [string, unknown])[];
  /** What importing the file added to the graph, exported or not. */
  readonly declared: readonly FeatureDefinition[];
}

/** Node runs a module only once, so a later `init()` needs to be told what it declared. */
const loadedFiles = sharedByCopies("entrypoints", () => new Map<string, Promise<Loaded>>());
const importing = sharedByCopies("importing", () => new AsyncLocalStorage<{ readonly name: string; done: boolean }>());

/** It would wait for the very import that is waiting for it. */
export function refuseNestedInit(): void {
  const entrypoint = importing.getStore();
  if (!entrypoint || entrypoint.done) return;
  throw new MetaxyError(
    "ENTRYPOINT_FAILED",
    `init() was called while the entrypoint ${entrypoint.name} was being loaded. ` +
      "List only files that declare features, and call init() from another file.",
  );
}

function exportsOf(namespace: Record<string, unknown>): (readonly [string, unknown])[] {
  // A CommonJS module's exports arrive as its default.
  const bundled = isPlainObject(namespace.default) ? namespace.default : {};
  const entries = Object.entries(bundled.__esModule ? bundled : { ...namespace, ...bundled });
  return entries.filter(([name]) => name !== "__esModule" && name !== "module.exports");
}

async function importInto(graph: FeatureGraph, { file, name }: Entrypoint, root: string): Promise<Loaded> {
  const before = new Set(graph.definitions());
  const state = { name, done: false };
  try {
    const namespace = await importing.run(state, () => graph.use(() => importModule(file, root)));
    return { exports: exportsOf(namespace), declared: graph.definitions().filter((it) => !before.has(it)) };
  } finally {
    state.done = true;
  }
}

function load(graph: FeatureGraph, entrypoint: Entrypoint, root: string): Promise<Loaded> {
  const loading = loadedFiles.get(entrypoint.file) ?? importInto(graph, entrypoint, root);
  loadedFiles.set(entrypoint.file, loading);
  loading.catch(() => loadedFiles.delete(entrypoint.file));
  return loading;
}

/** The script that Node was started with is still running, and its features are in the graph already. */
function isMainScript(file: string): boolean {
  const script = process.argv[1];
  return script !== undefined && isFile(script) && realpathSync(script) === file;
}

/** Puts each feature into the graph under the first entrypoint that leads to it. */
class Attribution {
  readonly #owners = new Map<string, Entrypoint>();
  readonly #named = new Set<string>();

  constructor(
    private readonly graph: FeatureGraph,
    private readonly project: string,
  ) {}

  add(entrypoint: Entrypoint, { exports, declared }: Loaded): void {
    const values = exports.map(([, value]) => value);
    const definitions = [...declared, ...values.filter((value) => value instanceof FeatureDefinition)];
    for (const definition of definitions) {
      if (definition.origin) this.#place(definition.origin, entrypoint);
      else this.graph.add(definition);
    }
    for (const feature of withUpstreamClasses(values.filter(isFeatureClass))) this.#place(feature, entrypoint);
    for (const [name, value] of exports) if (isFeatureClass(value)) this.#place(value, entrypoint, name);
  }

  #place(origin: Origin, entrypoint: Entrypoint, exportName?: string): void {
    const { key } = "spec" in origin ? origin.spec : origin;
    const owner = this.#owners.get(key);
    const project = (owner ?? entrypoint).project ?? this.project;
    const names =
      exportName !== undefined && !this.#named.has(key) && (owner ?? entrypoint).project === entrypoint.project;
    const definition = FeatureDefinition.from(
      origin,
      project,
      names ? `${entrypoint.name}#${exportName}` : entrypoint.name,
    );
    // Adding it under the project that it has so far refuses a second, different definition.
    const soFar = this.graph.has(key) ? this.graph.get(key).project : project;
    this.graph.add(FeatureDefinition.from(origin, soFar));
    if (!owner || names) this.graph.add(definition, { onConflict: "replace" });
    this.#owners.set(key, owner ?? entrypoint);
    if (names) this.#named.add(key);
  }
}

/** Resolves to the exported values, each once. */
export async function loadEntrypoints(
  graph: FeatureGraph,
  entrypoints: readonly Entrypoint[],
  project: string,
  root: string,
): Promise<ExportedValue[]> {
  const attribution = new Attribution(graph, project);
  const exported = new Map<unknown, ExportedValue>();
  for (const entrypoint of entrypoints.filter(({ file }) => !isMainScript(file))) {
    try {
      const loaded = await load(graph, entrypoint, root);
      attribution.add(entrypoint, loaded);
      for (const [name, value] of loaded.exports) {
        if (!exported.has(value)) exported.set(value, { entrypoint: entrypoint.name, name, value });
      }
    } catch (cause) {
      throw new MetaxyError("ENTRYPOINT_FAILED", `Cannot load ${entrypoint.file}: ${messageOf(cause)}`, { cause });
    }
  }
  return [...exported.values()];
}
