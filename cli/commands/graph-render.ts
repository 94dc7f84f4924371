import { defineCommand } from "../command.js";
import { conflict } from "../command-error.js";
import { choice } from "../parameters.js";
import { DRAWING, OUTPUT, SNAPSHOT } from "../shared-parameters.js";

export default defineCommand({
  name: "graph render",
  summary: "Draw the graph in the terminal, or as Mermaid or Graphviz",
  examples: [
    "metaxy graph render",
    "metaxy graph render --feature video/transcript --up 1 --type cards",
    "metaxy graph render --format mermaid --direction LR --output graph.mmd",
  ],
  takes: {
    format: choice(["terminal", "mermaid", "graphviz"])("What to draw for", { short: "f", default: "terminal" }),
    type: choice(["graph", "cards"])("In the terminal, a tree or a box per feature", { short: "t", default: "graph" }),
    ...OUTPUT,
    ...SNAPSHOT,
    ...DRAWING,
  },
  async run(input, session) {
    const { format, type } = input;
    if (type === "cards" && format !== "terminal") throw conflict("--type cards", `--format ${format}`);
    const { graphAt } = await import("../graph/snapshots.js");
    const { diagramOfGraph } = await import("../graph/of-graph.js");
    const { draw } = await import("../graph/draw.js");
    const diagram = diagramOfGraph(await graphAt(session, input.snapshot, input.store), input);
    await draw(session, diagram, type === "cards" ? type : format, input);
  },
});
