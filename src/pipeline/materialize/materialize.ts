/** The loop around `resolveUpdate`. Each commit is whole in itself, so after a kill the next run does only what is left. */

import { check } from "../../model/arguments.js";
import { abortError, MetaxyError } from "../../model/errors.js";
import type { Sample } from "../../model/feature-types.js";
import type { FeatureRef } from "../../model/keys.js";
import { onAbort } from "../../model/on-abort.js";
import { show } from "../../model/text.js";
import type { Increment } from "../../store/increment.js";
import type { MetadataStore } from "../../store/metadata-store.js";
import { plansOf } from "../outstanding.js";
import { Computation, type FailedInput, type UntypedCompute } from "./computation.js";
import type { ComputeOrNull } from "./compute-types.js";
import { Job } from "./job.js";
import { resolveRoot } from "./listing.js";
import { type MaterializeOptions, materializeForm } from "./options.js";
import { previousRows } from "./previous-rows.js";
import { handOverRetired, removeOrphans, withdraw } from "./removal.js";
import { type Survey, survey } from "./survey.js";
import { batchesOf } from "./tasks.js";

/** What `materialize` found and did, or in a dry run would do. It counts inputs: samples, groups or parents. */
export interface MaterializeResult {
  readonly feature: string;
  readonly new: number;
  readonly stale: number;
  readonly orphaned: number;
  readonly computed: number;
  /** Given up on in this run. */
  readonly failed: number;
  /** Passed over because of a recorded failure. */
  readonly skipped: number;
  /** Left for a later run because of `limit`. */
  readonly remaining: number;
  /** The orphans that were deleted. The others lack evidence, and were kept. */
  readonly removed: number;
  /** The rows written. 0 in a dry run. */
  readonly rows: number;
  /** The children that their parents no longer have. 0 in a dry run. */
  readonly retired: number;
  /** The first ten of the failed inputs. */
  readonly failures: readonly FailedInput[];
}

type Work = Pick<MaterializeResult, "computed" | "failed" | "failures" | "rows" | "retired">;

function resolveDependent({ store, spec, settings, signal, action }: Job): Promise<Increment> {
  const { samples, filters, globalFilters, targetFilters, stalenessPredicates } = settings;
  if (samples !== undefined)
    throw new MetaxyError(
      "INVALID_ARGUMENT",
      `${action}: it has deps, which give it its inputs. Leave out \`samples\`.`,
    );
  return store.resolveUpdate(spec.key, { filters, globalFilters, targetFilters, stalenessPredicates, signal });
}

async function computeAll(job: Job, compute: UntypedCompute, found: Survey): Promise<Work> {
  if (job.settings.dryRun) return { computed: found.chosen, failed: 0, failures: [], rows: 0, retired: 0 };
  const previous = found.chosen > 0 ? await previousRows(job, found) : undefined;
  const computation = new Computation(job, compute, found.chosen);
  await computation.run(batchesOf(job, found.rows, previous));
  job.signal.throwIfAborted();
  const { computed, failed, failures, buffer } = computation;
  return { computed, failed, failures, ...buffer.totals };
}

async function carryOut(job: Job, compute: UntypedCompute): Promise<MaterializeResult> {
  job.signal.throwIfAborted();
  const listed = job.spec.isRoot ? await resolveRoot(job) : undefined;
  await using increment = listed?.increment ?? (await resolveDependent(job));
  const outstanding = await (listed?.outstanding() ?? plansOf(increment));
  const found = await survey(job, outstanding);
  const work = await computeAll(job, compute, found);
  if (!job.settings.dryRun) {
    await handOverRetired(job);
    // Only a listing can tell that a root's failed sample has gone, so its record is withdrawn now.
    const outdated = listed?.covered(found.outdatedFailures);
    if (outdated) await withdraw(job, (operation) => job.sideTable(operation, "failed"), outdated);
  }
  const { stale, skipped, chosen } = found;
  return {
    feature: job.spec.key,
    new: found.new,
    stale,
    skipped,
    remaining: found.new + stale - skipped - chosen,
    ...work,
    ...(await removeOrphans(job, outstanding.orphaned, listed)),
  };
}

function computeOf({ spec, action }: Job, given: unknown): UntypedCompute {
  if (typeof given === "function") return given as UntypedCompute;
  if (given === null && spec.isRoot) return (batch) => batch.map(() => ({}));
  const remedy = `Give a function from a batch of inputs to their results${spec.isRoot ? ", or null to store the samples as they are" : ""}.`;
  throw new MetaxyError("INVALID_ARGUMENT", `${action}: compute is ${show(given)}. ${remedy}`);
}

/**
 * Brings a feature up to date: hands `compute` batches of what is new or stale, writes the results as they come, records
 * the inputs that fail, and removes the orphans whose input is known to be gone.
 *
 * @example
 * await materialize(store, Transcript, (batch) => batch.map(({ row }) => ({ text: transcribe(row.path) })));
 */
export function materialize<F extends FeatureRef, Given extends Sample<F> = Sample<F>>(
  store: MetadataStore,
  feature: F,
  compute: NoInfer<ComputeOrNull<F, Given>>,
  options?: MaterializeOptions<NoInfer<F>, Given>,
): Promise<MaterializeResult>;
export async function materialize(
  store: MetadataStore,
  feature: FeatureRef,
  compute: unknown,
  options: unknown = {},
): Promise<MaterializeResult> {
  const settings = check(materializeForm, options, "options of materialize");
  const { context } = requireStore(store, "materialize");
  if (settings.dryRun) context.requireOpen();
  else context.requireWritable();
  const { signal } = settings;
  // A job's feature version is fixed, so the sync that may change it cannot wait for the resolve.
  const sync = context.dueSync();
  if (sync) await context.track(() => sync.run({ signal }));
  const job = new Job(store, feature, settings);
  const abort = (): void => job.stop(abortError(signal));
  if (signal?.aborted) abort();
  const running = carryOut(job, computeOf(job, compute));
  const stopListening = onAbort(signal, abort);
  const withdrawRequest = context.lifetime.beforeClose(async () => {
    job.stop(new MetaxyError("CLOSED", `${job.action}: its store was closed meanwhile. Await the run before closing.`));
    await running.catch(() => undefined);
  });
  try {
    return await running;
  } catch (error) {
    // Whatever a stop interrupted has an error of its own, which says less than the reason for the stop.
    throw job.signal.aborted && isInterruption(error) ? job.signal.reason : error;
  } finally {
    stopListening();
    withdrawRequest();
    job.release();
  }
}

const isInterruption = (error: unknown): boolean =>
  error instanceof Error && (error.name === "AbortError" || (error instanceof MetaxyError && error.code === "ABORTED"));

export function requireStore(store: MetadataStore, call: string): MetadataStore {
  if (store instanceof Object && "context" in store) return store;
  throw new MetaxyError("INVALID_ARGUMENT", `${call} takes an open store first, not ${show(store)}. Await openStore.`);
}
