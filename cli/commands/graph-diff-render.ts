import { defineCommand } from "../command.js";
import { argument, choice, optionalArgument } from "../parameters.js";
import { DRAWING, OUTPUT, STORE } from "../shared-parameters.js";

const FORMATS = ["terminal", "cards", "mermaid", "graphviz", "json", "yaml"] as const;

export default defineCommand({
  name: "graph-diff render",
  summary: "Draw what changed between two project versions",
  details: "Each side is a pushed project version, latest for the last one pushed, or current for the code as it is.",
  examples: ["metaxy graph-diff render latest", "metaxy graph-diff render latest current --format mermaid"],
  takes: {
    from: argument("The older side"),
    to: optionalArgument("The newer side, current by default"),
    ...STORE,
    format: choice(FORMATS)("What to draw for", { short: "f", default: "terminal" }),
    ...OUTPUT,
    ...DRAWING,
  },
  async run(input, session) {
    const { graphAt } = await import("../graph/snapshots.js");
    const { diagramOfDiff, diffDocument } = await import("../graph/of-diff.js");
    const { draw } = await import("../graph/draw.js");
    const { format, store } = input;
    const [before, after] = [await graphAt(session, input.from, store), await graphAt(session, input.to, store)];
    if (format !== "json" && format !== "yaml")
      return draw(session, diagramOfDiff(before, after, input), format, input);
    await session.printDocument(await diffDocument(before, after, format, input), input);
  },
});
