import { defineCommand } from "../command.js";
import { FORMAT, SNAPSHOT } from "../shared-parameters.js";

export default defineCommand({
  name: "describe graph",
  summary: "Show the graph's size, depth, roots and leaves",
  examples: ["metaxy describe graph", "metaxy describe graph --snapshot latest --store prod"],
  takes: { ...SNAPSHOT, ...FORMAT },
  async run({ snapshot, store, format }, session) {
    const { graphAt } = await import("../graph/snapshots.js");
    const { shapeOf } = await import("../graph/shape.js");
    const { graph, project, version, keys } = await graphAt(session, snapshot, store);
    const { depth, roots, leaves } = shapeOf(graph, keys);
    if (format === "json") {
      return session.out.json({
        project,
        project_version: version,
        feature_count: keys.length,
        graph_depth: depth,
        root_features: roots,
        leaf_features: leaves,
      });
    }
    session.out.facts([
      ["Project", project ?? "all"],
      ["Version", version ?? undefined],
      ["Features", String(keys.length)],
      ["Depth", String(depth)],
      ["Roots", roots.join(", ")],
      ["Leaves", leaves.join(", ")],
    ]);
  },
});
