import { defineCommand } from "../command.js";
import { counted } from "../output/text.js";
import { argument, flag, text } from "../parameters.js";
import { FORMAT, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "metadata rebase",
  summary: "Carry a feature's rows over to another feature version without recomputing them",
  details:
    "For a change of definition that does not change the results. The rows are declared up to date with their " +
    "inputs as these are now, so rebase upstreams first, and only rows that were not stale.",
  examples: [
    "metaxy metadata rebase video/transcript --from 6d2f0c1be94a7735 --dry-run",
    "metaxy metadata rebase video/transcript --from 6d2f0c1be94a7735 --to 91c04e7a5b3d8f26",
  ],
  takes: {
    feature: argument("A feature key, such as video/transcript"),
    from: text("version")("The feature version that the rows have", { required: true }),
    to: text("version")("A pushed feature version, instead of the current one"),
    ...STORE,
    dryRun: flag("Only say what would be done"),
    ...FORMAT,
  },
  async run({ from, to, dryRun, ...input }, session): Promise<void> {
    const { out } = session;
    const key = await session.feature(input.feature);
    const store = await (dryRun ? session.storeOrEmpty(input.store) : session.store(input.store, "w"));
    const { toFeatureVersion, commit, ...counts } = await session.step(`Rebasing ${key}`, (call) =>
      store.rebaseStored(key, { ...call, fromFeatureVersion: from, toFeatureVersion: to, dryRun }),
    );
    if (input.format === "json") {
      out.json({ feature_key: key, from, to: toFeatureVersion, ...counts, commit: commit ?? null, dry_run: dryRun });
      return;
    }
    const { rebased, superseded, orphaned } = counts;
    out.print(
      `${key}: ${dryRun ? "would rebase" : "rebased"} ${counted(rebased, "row")} from ${from} to ${toFeatureVersion}.`,
    );
    if (superseded > 0) out.note(`Left out ${counted(superseded, "row")} with a newer row at ${toFeatureVersion}.`);
    if (orphaned > 0)
      out.warn(`Left out ${counted(orphaned, "row")} with no input. If an upstream changed too, rebase it first.`);
  },
});
