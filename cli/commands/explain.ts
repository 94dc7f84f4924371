import { defineCommand } from "../command.js";
import { flag, integer, optionalArgument, pairs, repeated } from "../parameters.js";
import { AS_OF, FORMAT, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "explain",
  summary: "Say why a sample is new, stale, orphaned, failed or up to date",
  details:
    "It names the field, follows it upstream to the root cause, and shows the sample's history. " +
    "The filters are those of `metadata status`.",
  examples: [
    "metaxy explain video/transcript --id video_id=cats",
    "metaxy explain --all-features --id video_id=cats --format json",
  ],
  takes: {
    feature: optionalArgument("A feature key. With --all-features, the feature whose sample it is"),
    id: pairs("column=value", "An ID column of the sample, or of its group or parent"),
    allFeatures: flag("The sample's state in every feature that it reaches"),
    ...STORE,
    filter: repeated("sql", "Only stored rows of the feature that meet this SQL condition"),
    globalFilter: repeated("sql", "The same for the feature and its upstreams"),
    staleIf: repeated("sql", "A stored row that meets this SQL condition is stale"),
    history: integer()("How many rows of the sample's history to show", { default: 20 }),
    ...AS_OF,
    ...FORMAT,
  },
  async run(input, session): Promise<void> {
    const { explainCommand } = await import("../govern/explain.js");
    await explainCommand(input, session);
  },
});
