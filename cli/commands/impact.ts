import { defineCommand } from "../command.js";
import { choice, text } from "../parameters.js";
import { OUTPUT, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "impact",
  summary: "Say what the working tree changes since the last push, and what that will cost",
  details:
    "For each feature and field: whether it changed directly, by inheritance or not at all, how many samples a run " +
    "will compute, and how many field-level lineage spares. It writes nothing to the store.",
  examples: ["metaxy impact", "metaxy impact --store prod --format markdown --output impact.md"],
  takes: {
    ...STORE,
    since: text("version")("Compare with this pushed project version instead of the last"),
    format: choice(["plain", "json", "markdown"])("How to print the result", { short: "f", default: "plain" }),
    ...OUTPUT,
  },
  async run(input, session): Promise<void> {
    session.refuseOtherProjects("impact");
    const { impact } = await import("../../src/pipeline/impact/impact.js");
    const { impactReport } = await import("../govern/impact-report.js");
    const store = await session.store(input.store, "r");
    const project = await session.projectName();
    const found = await session.step("Counting", (call) => impact(store, { ...call, project, since: input.since }));
    await session.printDocument(impactReport(found, input.format), input);
  },
});
