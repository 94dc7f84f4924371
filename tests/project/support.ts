/** Projects in temporary folders, loaded in this process with an environment of their own. */
import { mkdirSync, realpathSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { FeatureGraph, FeatureSpec, type FeatureSpecInput, type InitOptions, init, loadConfig } from "metaxy-ts";
import { temporaryFolder } from "../support/stores.js";

export type Files = Record<string, string | Uint8Array>;

export function folderWith(files: Files) {
  const folder = realpathSync(temporaryFolder());
  const path = (...names: string[]) => join(folder, ...names);
  const write = (more: Files) => {
    for (const [name, content] of Object.entries(more)) {
      mkdirSync(dirname(path(name)), { recursive: true });
      writeFileSync(path(name), content);
    }
  };
  write(files);
  const warnings: string[] = [];
  const settings = ({ cwd = ".", ...rest }: InitOptions) => ({
    env: {},
    onWarning: (message: string) => warnings.push(message),
    cwd: path(cwd),
    ...rest,
  });
  return {
    folder,
    path,
    write,
    warnings,
    config: (options: InitOptions = {}) => loadConfig(settings(options)),
    /** `features` are declared before `init`, as by an import. */
    init(options: InitOptions = {}, features = []) {
      const graph = new FeatureGraph();
      for (const feature of features) graph.add(feature);
      return graph.use(() => init(settings(options)));
    },
  };
}

export const spec = (key: string, rest: Partial<FeatureSpecInput> = {}) =>
  new FeatureSpec({ key, idColumns: ["id"], ...rest });

export const versioned = (key: string, codeVersion: string, deps: string[] = []) =>
  spec(key, { deps, fields: [{ key: "value", codeVersion }] });

export const samples = (...ids: string[]) => ids.map((id) => ({ id, metaxy_provenance_by_field: { value: "1" } }));

/** The error of a call that must fail. */
export const failure = (call: Promise<unknown>) =>
  call.then(
    () => Promise.reject(new Error("The call succeeded.")),
    (error) => error,
  );
