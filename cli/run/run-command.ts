import { setTimeout } from "node:timers/promises";
import { whenUnlocked } from "../../integrations/duckdb/when-unlocked.js";
import { toJson } from "../../src/json/values.js";
import { hasCode, MetaxyError } from "../../src/model/errors.js";
import type { Asset } from "../../src/pipeline/asset.js";
import { findAssets } from "../../src/pipeline/find-assets.js";
import { type RunOptions, type RunResult, runAssets } from "../../src/pipeline/run-assets.js";
import type { InputFor } from "../command.js";
import type command from "../commands/run.js";
import type { Session } from "../session.js";
import { progressText } from "./progress-bar.js";
import { didSomething, printSummary, runJson } from "./summary.js";

type RunInput = InputFor<typeof command>;

const DEFAULT_INTERVAL_MS = 2000;
const LONGEST_INTERVAL_MS = 24 * 86_400_000;

/** The store is open only for one run, so that a watch does not hold a DuckDB file's lock in between. */
async function runOnce(
  session: Session,
  assets: readonly Asset[],
  input: RunInput,
  settings: RunOptions,
): Promise<RunResult> {
  const project = await session.project();
  await using store = await (input.dryRun
    ? session.storeOrEmpty(input.store)
    : project.openStore(input.store, session.opening));
  return await session.step("Running", ({ signal }, report) =>
    runAssets(store, assets, { ...settings, signal, onEvent: progressText(report) }),
  );
}

/** Reports the first run, and then those that did something or whose errors are news. */
async function watch(
  session: Session,
  input: RunInput,
  run: (retryFailed: boolean) => Promise<RunResult>,
): Promise<void> {
  const warn = (message: string): void => session.out.warn(message);
  let troubles: string | undefined;
  try {
    for (let first = true; ; first = false) {
      const result = await (first ? run(input.retryFailed) : whenUnlocked(() => run(false), warn, session.signal));
      const json = runJson(result, false);
      const now = toJson(json.assets.map(({ error, failures }) => [error, failures]));
      if (first || didSomething(result) || (now !== troubles && !result.ok)) {
        if (input.format === "json") session.out.write(`${toJson(json)}\n`);
        else printSummary(session, result, false);
      }
      if (first) session.out.note("Watching for new and stale samples. Press Ctrl-C to stop.");
      troubles = now;
      if (!result.ok) session.exitCode = 1;
      await setTimeout(input.interval ?? DEFAULT_INTERVAL_MS, undefined, { signal: session.signal });
    }
  } catch (error) {
    const interrupted = hasCode(error, "ABORTED") || (error instanceof Error && error.name === "AbortError");
    if (!interrupted || !session.signal.aborted) throw error;
  }
}

export async function runCommand(input: RunInput, session: Session): Promise<void> {
  if (input.interval !== undefined && (!input.watch || input.interval > LONGEST_INTERVAL_MS))
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      "--interval is for --watch, and is at most 24d. Add the one, or change the other.",
    );
  const project = await session.project();
  const assets = findAssets(project.exported.map(({ value }) => value));
  const own = new Set(await session.projectFeatures());
  const features =
    input.features.length > 0
      ? await session.features({ features: input.features, allFeatures: false })
      : assets.map(({ feature }) => project.graph.get(feature).key).filter((key) => own.has(key));
  if (features.length === 0) {
    throw new MetaxyError(
      "INVALID_ASSET",
      "No entrypoint exports an asset of this project. Export asset(Feature, options, compute), or a class with @asset methods.",
    );
  }
  const { upstream, downstream, shard, limit, removeOrphans, dryRun, materializationId } = input;
  const settings = { features, upstream, downstream, shard, limit, removeOrphans, dryRun, materializationId };
  const run = (retryFailed: boolean): Promise<RunResult> =>
    runOnce(session, assets, input, { ...settings, retryFailed, globalFilters: input.globalFilter });
  if (input.watch) return watch(session, input, run);

  const result = await run(input.retryFailed);
  if (input.format === "json") session.out.json(runJson(result, dryRun));
  else printSummary(session, result, dryRun);
  if (!result.ok) session.exitCode = 1;
}
