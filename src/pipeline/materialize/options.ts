import { z } from "zod";
import { callShape } from "../../frame/call-options.js";
import type { Rows } from "../../frame/load-rows.js";
import { callback, LONGEST_TIMER_MS, options, unchecked } from "../../model/arguments.js";
import type { Row, Sample, UntypedRow } from "../../model/feature-types.js";
import type { Filters } from "../../plan/filter.js";
import type { ResolveOptions } from "../../store/resolve-options.js";
import type { ComputeContext } from "./compute-types.js";

/** What a function that lists a root's samples is given. */
export interface ListingContext extends ComputeContext {
  /** Says that the listing could not see the samples that match, so that their absence is no evidence. `[]` means all. */
  unseen(filters: Filters): void;
}

type FilterOptions<F> = Pick<
  ResolveOptions<Row<F>>,
  "filters" | "globalFilters" | "targetFilters" | "stalenessPredicates"
>;

/** How a feature is computed, in any run. */
export interface AssetOptions<F = unknown, Given = Sample<F>> extends FilterOptions<F> {
  /** For a root: all of its samples, or a function that lists them. What the list lacks is removed. */
  readonly samples?: Rows<Given> | ((context: ListingContext) => Rows<Given> | Promise<Rows<Given>>) | undefined;
  /** The most inputs in one call of `compute`. 100 by default. */
  readonly batchSize?: number | undefined;
  /** The most calls of `compute` at a time. 1 by default. */
  readonly concurrency?: number | undefined;
  /** How many more times a failed input is tried before it is recorded. 2 by default. */
  readonly retries?: number | undefined;
  /** The wait before the first retry. It doubles each time, up to a minute. 500 by default. */
  readonly retryDelayMs?: number | undefined;
  /** How long results may wait to be committed together. 1,000 by default; 0 commits each batch. */
  readonly flushIntervalMs?: number | undefined;
  /** Is given orphans before they are deleted, and retired children. After a crash, it may be given a row again. */
  readonly onOrphaned?: ((rows: Row<F>[], context: ComputeContext) => unknown) | undefined;
  readonly workload?: string | undefined;
}

/** One of `count` parts of the work. `index` starts at 0. */
export interface Shard {
  readonly index: number;
  readonly count: number;
}

/** What differs from one run to the next. */
export interface RunControls {
  /** The most inputs to compute. */
  readonly limit?: number | undefined;
  readonly shard?: Shard | undefined;
  /** Also try the inputs that have a recorded failure. */
  readonly retryFailed?: boolean | undefined;
  /** Also remove the orphans for which there is no evidence that their input is gone. */
  readonly removeOrphans?: boolean | undefined;
  /** Only count what would be done. */
  readonly dryRun?: boolean | undefined;
  /** Recorded in each row. By default, the store's. */
  readonly materializationId?: string | undefined;
  /** Ends the run with the code `ABORTED`, once what has been computed is committed. */
  readonly signal?: AbortSignal | undefined;
}

/** How far a run has come, in inputs. */
export interface MaterializeProgress {
  readonly total: number;
  readonly computed: number;
  readonly failed: number;
}

/** What `materialize` takes. */
export interface MaterializeOptions<F = unknown, Given = Sample<F>> extends AssetOptions<F, Given>, RunControls {
  /** Called before the first batch and after each. If it throws, the run ends with that error. */
  readonly onProgress?: ((progress: MaterializeProgress) => void) | undefined;
}

export const assetShape = {
  samples: unchecked<unknown>(),
  filters: unchecked<ResolveOptions["filters"]>(),
  globalFilters: unchecked<Filters>(),
  targetFilters: unchecked<Filters>(),
  stalenessPredicates: unchecked<Filters>(),
  batchSize: z.int().min(1).default(100),
  concurrency: z.int().min(1).default(1),
  retries: z.int().min(0).default(2),
  retryDelayMs: z
    .number()
    .min(0)
    .max(LONGEST_TIMER_MS / 2)
    .default(500),
  flushIntervalMs: z.number().min(0).max(LONGEST_TIMER_MS).default(1000),
  onOrphaned: callback<(rows: UntypedRow[], context: ComputeContext) => unknown>(),
  workload: callShape.workload,
};

export const controlShape = {
  limit: z.int().min(0).optional(),
  shard: options({ index: z.int().min(0), count: z.int().min(1) })
    .refine(({ index, count }) => index < count, "Shards are counted from 0, so the index must be less than the count.")
    .optional(),
  retryFailed: z.boolean().default(false),
  removeOrphans: z.boolean().default(false),
  dryRun: z.boolean().default(false),
  materializationId: z.string().optional(),
  signal: callShape.signal,
};

export const materializeForm = options({
  ...assetShape,
  ...controlShape,
  onProgress: callback<(progress: MaterializeProgress) => void>(),
});
export type Settings = z.output<typeof materializeForm>;
