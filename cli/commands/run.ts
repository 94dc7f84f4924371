import { defineCommand } from "../command.js";
import { conflict } from "../command-error.js";
import { duration, flag, integer, parsed, repeated, restArguments, text } from "../parameters.js";
import { FORMAT, STORE } from "../shared-parameters.js";

const shard = parsed("i/n", "a shard and the number of shards, from 0/4 to 3/4", (given) => {
  const [index, count] = /^(\d{1,9})\/(\d{1,9})$/.exec(given)?.slice(1).map(Number) ?? [];
  return index !== undefined && count !== undefined && index < count ? { index, count } : undefined;
});

export default defineCommand({
  name: "run",
  summary: "Compute what is new or stale, with the assets that the entrypoints export",
  details:
    "Assets run in dependency order, under one materialization id. A run can be stopped at any moment, and the next does " +
    "what is left. It exits with 1 if a sample failed in this run or an asset could not run.",
  examples: ["metaxy run", "metaxy run video/transcript --upstream --shard 0/4", "metaxy run --retry-failed"],
  takes: {
    features: restArguments("Feature keys. By default, every feature that has an asset"),
    upstream: flag("Also the assets that these features depend on"),
    downstream: flag("Also the assets that depend on these features"),
    ...STORE,
    globalFilter: repeated("sql", "Only inputs and stored rows that meet this SQL condition"),
    shard: shard("Only this part of the work, counted from 0"),
    limit: integer()("Compute at most this many inputs of each feature"),
    retryFailed: flag("Also try the samples that failed in earlier runs"),
    removeOrphans: flag("Also remove orphans with no evidence that their input is gone"),
    dryRun: flag("Only count what each asset would do with the store as it is"),
    watch: flag("Keep running, and compute whatever becomes new or stale"),
    interval: duration("With --watch, the pause between runs; 2s unless given"),
    materializationId: text("id")("Record this id in the rows instead of a new one"),
    ...FORMAT,
  },
  async run(input, session) {
    if (input.watch && input.dryRun) throw conflict("--watch", "--dry-run");
    const { runCommand } = await import("../run/run-command.js");
    await runCommand(input, session);
  },
});
