import { defineCommand } from "../command.js";
import { flag, integer } from "../parameters.js";
import { FORMAT, SELECTION, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "metadata errors",
  summary: "List the samples that failed, with their errors",
  details:
    "By default, of every feature of the project. `metaxy run` skips these samples until their inputs change, or " +
    "--retry-failed is given.",
  examples: ["metaxy metadata errors", "metaxy metadata errors video/transcript --verbose --limit 3"],
  takes: {
    ...SELECTION,
    ...STORE,
    limit: integer()("At most this many samples of each feature. Without it, 20, or all in JSON"),
    verbose: flag("Also show each error's stack", { short: "v" }),
    ...FORMAT,
  },
  async run(input, session) {
    const { listFailures } = await import("../run/list-failures.js");
    const allFeatures = input.allFeatures || input.features.length === 0;
    const keys = await session.features({ ...input, allFeatures });
    await listFailures(session, await session.storeOrEmpty(input.store), keys, input);
  },
});
