import { defineCommand } from "../command.js";
import { counted } from "../output/text.js";
import { duration, flag, restArguments } from "../parameters.js";
import { DESTRUCTIVE, FORMAT, STORE } from "../shared-parameters.js";

const REASONS = { superseded: "replaced by later rows", old_feature_version: "old feature version" };

export default defineCommand({
  name: "store vacuum",
  summary: "Discard old history for good",
  details: "The current rows stay. Afterwards, --as-of cannot reach the time before what was removed.",
  examples: [
    "metaxy store vacuum --older-than 30d --dry-run",
    "metaxy store vacuum raw/video --older-than 90d --old-feature-versions --yes",
  ],
  takes: {
    features: restArguments("Only these features, instead of all of the project's"),
    ...STORE,
    olderThan: duration("How old history must be, such as 12h or 30d; 0 means any age", { required: true }),
    supersededRows: flag("Remove rows that a later row of their sample replaced", { default: true }),
    oldFeatureVersions: flag("Remove feature versions other than the current one"),
    ...DESTRUCTIVE,
    ...FORMAT,
  },
  async run(input, session) {
    const { out } = session;
    const { olderThan, supersededRows, oldFeatureVersions, dryRun } = input;
    const features = await session.features({ features: input.features, allFeatures: input.features.length === 0 });
    const store = await session.existingStore(input.store, dryRun ? "r" : "w");
    const rule = { features, supersededRows, oldFeatureVersions };
    const cutoff = Date.now() - olderThan;
    // History that comes of age while the user decides was not in the plan.
    const vacuum = (label: string, planning: boolean) =>
      session.step(label, (call) =>
        store.vacuum({ ...call, ...rule, olderThanMs: Date.now() - cutoff, dryRun: planning }),
      );

    let result = await vacuum("Looking for old history", true);
    if (result.rows > 0) {
      const lines = result.removed.map((it) => [it.feature, it.featureVersion, it.rows, REASONS[it.reason]]);
      out.noteTable(["Feature", "Version", "Rows", "Reason"], lines);
      if (await session.confirm(`Remove ${counted(result.rows, "row")} for good?`, input)) {
        result = await vacuum("Removing old history", false);
      }
    }
    if (input.format === "plain") {
      return out.print(`${dryRun ? "Would remove" : "Removed"} ${counted(result.rows, "row")}.`);
    }
    const removed = result.removed.map(({ featureVersion, ...rest }) => ({ ...rest, feature_version: featureVersion }));
    out.json({ dry_run: dryRun, rows: result.rows, removed });
  },
});
