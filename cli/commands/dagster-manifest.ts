import { defineCommand } from "../command.js";
import { OUTPUT } from "../shared-parameters.js";

export default defineCommand({
  name: "dagster manifest",
  summary: "Describe the project's features and assets as JSON, from which Dagster's assets are defined",
  details: "It runs no asset. Keep it in a file to load Dagster's definitions without starting Node.",
  examples: ["metaxy dagster manifest", "metaxy dagster manifest --output manifest.json"],
  takes: { ...OUTPUT },
  async run(input, session) {
    const [{ manifestOf }, { findAssets }, { toJson }, { ownPackage }] = await Promise.all([
      import("../../integrations/dagster/manifest.js"),
      import("../../src/pipeline/find-assets.js"),
      import("../../src/json/values.js"),
      import("../../src/project/own-package.js"),
    ]);
    const { graph, name, exported } = await session.project();
    const manifest = manifestOf({
      graph,
      project: (await session.projectName()) ?? name,
      features: await session.projectFeatures(),
      computed: findAssets(exported.map(({ value }) => value)).map(({ feature }) => feature),
      metaxyVersion: ownPackage().version,
    });
    await session.printDocument(`${toJson(manifest, 2)}\n`, input);
  },
});
