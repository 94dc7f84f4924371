import { z } from "zod";
import { currentScope } from "../model/active-graph.js";
import { check, options } from "../model/arguments.js";
import { MetaxyError, messageOf } from "../model/errors.js";
import { DEFAULT_PROJECT, FeatureGraph } from "../model/graph.js";
import { exportToProcess } from "./config/dotenv.js";
import { type ConfigOptions, configOptionsForm, loadConfig, type ProjectConfig } from "./config.js";
import { findEntrypoints } from "./discovery/entrypoints.js";
import { loadEntrypoints, refuseNestedInit } from "./discovery/load.js";
import { Project } from "./project.js";
import { readLock } from "./sharing/lock-file.js";

/** What `init` takes. */
export interface InitOptions extends ConfigOptions {
  /** False leaves the lock file unread, so that a damaged one can be written again. */
  readonly loadLock?: boolean | undefined;
}

const initForm = options({ ...configOptionsForm.shape, loadLock: z.boolean().default(true) });

function addLocked(graph: FeatureGraph, config: ProjectConfig): void {
  const { values, warn } = config.loaded;
  const locked = readLock(config.lockPath, warn);
  if (!locked && values.metaxy_lock_path !== null)
    warn(`There is no lock file at ${config.lockPath}. Run \`metaxy lock\`.`);
  try {
    for (const { definition } of locked?.values() ?? []) graph.add(definition, { onConflict: "ignore" });
  } catch (cause) {
    const message = `${config.lockPath} does not fit the features. ${messageOf(cause)} Or run \`metaxy lock\`.`;
    throw new MetaxyError("INVALID_LOCK_FILE", message, { cause });
  }
}

/**
 * Finds `metaxy.toml`, and loads the lock file and the features. The project's graph takes in the features that were
 * declared before, and becomes the active one.
 *
 * @example
 * const project = await init();
 * await using store = await project.openStore();
 */
export async function init(options: InitOptions = {}): Promise<Project> {
  refuseNestedInit();
  const { loadLock, ...configOptions } = check(initForm, options, "options of init");
  const config = await loadConfig(configOptions);
  if (configOptions.env === undefined) exportToProcess(config.loaded.env);

  const scope = currentScope();
  const graph = new FeatureGraph({ project: config.project, hashTruncationLength: config.hashTruncationLength });
  for (const definition of scope.graph?.definitions() ?? []) {
    graph.add(definition.project === DEFAULT_PROJECT ? (definition.origin ?? definition) : definition);
  }
  if (loadLock) addLocked(graph, config);
  const exported = await loadEntrypoints(
    graph,
    await findEntrypoints(config),
    config.project ?? DEFAULT_PROJECT,
    config.root,
  );
  scope.projectGraph = graph;
  return new Project(config, graph, exported);
}
