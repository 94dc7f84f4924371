import { defineCommand } from "../command.js";
import { FORMAT, SELECTION } from "../shared-parameters.js";

export default defineCommand({
  name: "describe features",
  aliases: ["feature"],
  summary: "Show features' IDs, columns, fields and dependencies",
  examples: ["metaxy describe feature video/transcript", "metaxy describe features --all-features --format json"],
  takes: { ...SELECTION, ...FORMAT },
  async run(input, session) {
    const keys = await session.features(input);
    const { graph } = await session.project();
    if (input.format === "json") {
      const { featureJson } = await import("../../src/json/features.js");
      const features = keys.map((key) => featureJson(graph, key));
      return session.out.json(features.length === 1 ? features[0] : { features });
    }
    const { printFeatures } = await import("../features/plain.js");
    printFeatures(session.out, graph, keys);
  },
});
