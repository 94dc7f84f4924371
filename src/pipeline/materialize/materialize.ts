/** The loop around `resolveUpdate`. Each commit is whole in itself, so after a kill the next run does only what is left. */

import { check } from "../../model/arguments.js";
import { abortError, MetaxyError } from "../../model/errors.js";
import type { Sample } from "../../model/feature-types.js";
import type { FeatureRef } from "../../model/keys.js";
import { onAbort } from "../../model/on-abort.js";
import { show } from "../../model/text.js";
import type { Plan } from "../../plan/plan.js";
import type { MetadataStore } from "../../store/metadata-store.js";
import { withdrawFailures } from "./commit.js";
import { Computation, type FailedInput, type UntypedCompute } from "./computation.js";
import type { ComputeOrNull } from "./compute-types.js";
import { Job } from "./job.js";
import { correctComputedColumns, storeRelisted } from "./listed-columns.js";
import { flagRegrouped, recordUnrecorded } from "./memberships.js";
import { type MaterializeOptions, materializeForm } from "./options.js";
import { preflight } from "./preflight.js";
import { previousRows } from "./previous-rows.js";
import { findLeftovers, removeOrphans, removePredecessors } from "./removal.js";
import { type Resolved, resolveJob } from "./resolved.js";
import { handOverRetired, retireLeftovers } from "./retired.js";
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
  /** The orphans that this run deleted. The others lack evidence, or have come back. */
  readonly removed: number;
  /** The rows written. 0 in a dry run. */
  readonly rows: number;
  /** The children that their parents no longer have. 0 in a dry run. */
  readonly retired: number;
  /** The first ten of the failed inputs. */
  readonly failures: readonly FailedInput[];
}

type Work = Pick<MaterializeResult, "computed" | "failed" | "failures" | "rows" | "retired">;

async function computeAll(job: Job, resolved: Resolved, compute: UntypedCompute, found: Survey): Promise<Work> {
  const { memberships, listing, relisted } = resolved;
  if (memberships) await recordUnrecorded(job, memberships);
  if (relisted) await correctComputedColumns(job, relisted);
  const stored = found.chosen > 0 ? await previousRows(job, found) : undefined;
  const previous = stored && memberships ? await flagRegrouped(job, memberships, stored) : stored;
  const computation = new Computation(job, resolved, compute, found.chosen);
  await computation.run(batchesOf(job, found.rows, previous));
  job.signal.throwIfAborted();
  const { computed, failed, failures, buffer } = computation;
  const updated = listing && relisted ? await storeRelisted(job, listing, relisted, resolved.commit) : 0;
  return { computed, failed, failures, rows: buffer.totals.rows + updated, retired: buffer.totals.retired };
}

/** What follows from the inputs that were computed. Resolves to the number of further children that it retired. */
async function tidyUp(job: Job, { listing }: Resolved, found: Survey, leftovers: Plan): Promise<number> {
  const retired = await retireLeftovers(job, leftovers);
  await handOverRetired(job);
  // Only a listing can tell that a root's failed sample has gone, so its record is withdrawn now.
  const outdated = listing?.covered(found.outdatedFailures);
  if (outdated) await withdrawFailures(job, outdated);
  return retired;
}

async function run(job: Job, compute: UntypedCompute): Promise<MaterializeResult> {
  job.signal.throwIfAborted();
  const { dryRun } = job.settings;
  await using resolved = await resolveJob(job);
  const found = await survey(job, resolved);
  const { stale, skipped, chosen } = found;
  if (chosen > 0) await preflight(job, found.keys);
  const predecessors = await removePredecessors(job, found.keys, chosen);
  const work: Work = dryRun
    ? { computed: chosen, failed: 0, failures: [], rows: 0, retired: 0 }
    : await computeAll(job, resolved, compute, found);
  const leftovers = await findLeftovers(job, resolved);
  const retired = dryRun ? 0 : await tidyUp(job, resolved, found, leftovers);
  const orphans = await removeOrphans(job, resolved, leftovers, predecessors);
  return {
    feature: job.spec.key,
    new: found.new,
    stale,
    skipped,
    remaining: found.new + stale - skipped - chosen,
    ...work,
    retired: predecessors.retired + work.retired + retired,
    ...orphans,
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
  const job = new Job(store, feature, settings, compute === null);
  const abort = (): void => job.stop(abortError(signal));
  if (signal?.aborted) abort();
  const running = run(job, computeOf(job, compute));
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
