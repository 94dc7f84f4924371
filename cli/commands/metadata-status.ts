import { defineCommand } from "../command.js";
import { flag, text } from "../parameters.js";
import { FALLBACKS, FORMAT, INCREMENT, SELECTION, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "metadata status",
  summary: "Count each feature's missing, stale and orphaned samples",
  details:
    "A root feature has no counts, since only you know its samples. Waiting for names the upstream features to run " +
    "first. Fallback gives the rows that are read from another store; every other column is about this one. " +
    "--assert-in-sync also fails on a feature that is empty because an upstream is yet to be written, " +
    "and on a root that has rows only at other versions.",
  examples: [
    "metaxy metadata status --all-features",
    `metaxy metadata status video/transcript --global-filter "language = 'en'" --verbose`,
    "metaxy metadata status --all-features --assert-in-sync --format json",
  ],
  takes: {
    ...SELECTION,
    ...STORE,
    ...INCREMENT,
    snapshotId: text("version")("Judge by a pushed project version, or latest, instead of the current code"),
    assertInSync: flag("Exit with 1 if a feature needs an update, was never written, is unknown or has an error"),
    verbose: flag("Also name the first samples of each kind", { short: "v" }),
    progress: flag("Also give the share of inputs that have a row"),
    ...FALLBACKS,
    ...FORMAT,
  },
  async run(input, session): Promise<void> {
    const { reportStatus } = await import("../metadata/status.js");
    await reportStatus(input, session);
  },
});
