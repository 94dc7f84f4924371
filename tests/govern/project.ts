/** The video pipeline as a project on disk, for the commands. */
import { join } from "node:path";
import { FeatureGraph, type FeatureSpec } from "metaxy-ts";
import { cliProject } from "../support/cli.js";
import { define, NATIVE } from "./videos.js";

/** An entrypoint that declares the pipeline with these code versions. */
export function featuresFile(versions: Record<string, string> = {}, more: readonly FeatureSpec[] = []) {
  const specs = define(new FeatureGraph({ project: "videos" }), versions)
    .definitions()
    .map(({ spec }) => spec.toJSON());
  return `import { FeatureDefinition, FeatureGraph, FeatureSpec } from "metaxy-ts";

for (const spec of ${JSON.stringify([...specs, ...more])})
  FeatureGraph.active().add(new FeatureDefinition({ spec: FeatureSpec.fromJSON(spec), project: "videos" }));
`;
}

export const CONFIG = `project = "videos"
entrypoints = ["features.js"]
hash_truncation_length = 16

[stores.dev]
type = "native"

[stores.dev.config]
path = ".metaxy"
hash_algorithm = "xxhash64"
`;

/** A project with the store `dev`, and `more` in its config. `native` are the options that open that store. */
export function videoProject(more = "", versions: Record<string, string> = {}) {
  const project = cliProject({ "metaxy.toml": CONFIG + more, "features.js": featuresFile(versions) });
  return { ...project, native: { ...NATIVE, path: join(project.folder, ".metaxy") } };
}
