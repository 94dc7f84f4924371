import { defineCommand } from "../command.js";
import { flag } from "../parameters.js";
import { FORMAT } from "../shared-parameters.js";

export default defineCommand({
  name: "list features",
  aliases: ["feature"],
  summary: "List the project's features with their versions",
  examples: ["metaxy list features", "metaxy list features --all-projects --verbose --format json"],
  takes: { verbose: flag("Also what each field is computed from", { short: "v" }), ...FORMAT },
  async run({ verbose, format }, session) {
    const { graph } = await session.project();
    const keys = await session.projectFeatures();
    if (format === "json") {
      const { listedFeatureJson } = await import("../../src/json/features.js");
      const features = keys.map((key) => listedFeatureJson(graph, key, verbose));
      return session.out.json({ feature_count: features.length, features });
    }
    const { printFeatureList } = await import("../features/plain.js");
    printFeatureList(session.out, graph, keys, verbose);
  },
});
