/**
 * Carries out a removal beside other runs, which may bring a sample back at any moment.
 *
 * Rows go to `onOrphaned` in rounds. A round checks that its rows are still due and records their eviction, hands them over
 * for as long as nothing that it checked has changed, and then checks once more and removes what is still due. A row that
 * came back during its callback therefore stays, and is stale.
 */
import { countOf } from "../../engine/executor.js";
import type { Relation } from "../../engine/relation.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { COMMIT, HELPER_PREFIX, POSITION } from "../../model/system-columns.js";
import { joinOn } from "../../plan/expected.js";
import { compare, integer } from "../../plan/expr.js";
import type { Stamp } from "../../plan/given-rows.js";
import { column, distinct, filter, isEmpty, match, type Plan, rename, sort, without } from "../../plan/plan.js";
import type { Append, Snapshot } from "../../store/backend.js";
import { combine } from "../../store/change-parts.js";
import type { Operation } from "../../store/operation.js";
import { evictionsOf } from "./evict.js";
import type { Job } from "./job.js";
import { byKey } from "./keys.js";

/** Rows that are to go, as of one snapshot. */
export interface Due {
  /** Stored rows, each with its `COMMIT`. */
  readonly rows: Plan;
  /** Whether nothing has been written since that could change the answer. */
  stillHolds(now: Snapshot): Promise<boolean>;
}

export interface Removal {
  /** Has the job's keys, and whatever else `due` needs. */
  readonly candidates: Plan;
  /** The rows of some of the candidates that are to go, as the store is now. */
  due(operation: Operation, candidates: Plan): Promise<Due>;
  /** What removes those rows, which have a `POSITION` and no `COMMIT`. */
  appends(operation: Operation, rows: Plan, stamp: Stamp): Promise<readonly Append[]>;
}

export interface Removed {
  /** Samples, groups or parents. */
  readonly inputs: number;
  readonly rows: number;
}

type OnOrphaned = NonNullable<Job["settings"]["onOrphaned"]>;

/** The place of a row's key among those of the removal. */
const RANK = `${HELPER_PREFIX}key_rank`;
const MAX_ROUND_KEYS = 50_000;
const MAX_ROUND_GROWTH = 4;
const NOTHING: Removed = { inputs: 0, rows: 0 };

const sum = (left: Removed, right: Removed): Removed => ({
  inputs: left.inputs + right.inputs,
  rows: left.rows + right.rows,
});

async function measure(job: Job, { plan, rows }: Relation): Promise<Removed> {
  return { inputs: await countOf(job.unstoppableEngine, distinct(plan, job.keys)), rows };
}

async function dueRows(operation: Operation, removal: Removal, candidates: Plan): Promise<Due & { held: Relation }> {
  const { rows, stillHolds } = await removal.due(operation, candidates);
  const held = await operation.materialize(without(rows, [POSITION]));
  return { rows: held.plan, stillHolds, held };
}

/** Without the keys of which some row is not the one that was handed over: a parent's children are never parted. */
function unchanged(job: Job, rows: Plan, handed: Plan): Plan {
  const others = match("anti", rows, handed, [...new Set([...job.keys, ...job.spec.idColumns]), COMMIT], true);
  return match("anti", rows, others, job.keys, true);
}

/** `claimed` are the rows that a round evicted, and `confirmed` those of them for which `onOrphaned` returned. */
function settle(
  job: Job,
  removal: Removal,
  candidates: Plan,
  seen?: { claimed: Plan; confirmed: Plan },
): Promise<Removed> {
  return job.change(async (operation) => {
    const stamp = job.stamp(operation);
    const { rows, stillHolds } = await dueRows(operation, removal, candidates);
    const removed = await operation.compute(without(seen ? unchanged(job, rows, seen.confirmed) : rows, [COMMIT]));
    const appends = removed.rows > 0 ? await removal.appends(operation, removed.positioned, stamp) : [];
    // Once more, so that it is newer than any row that was written while the callback ran.
    const evictions = seen ? [await evictionsOf(job, operation, seen.claimed, stamp, "settled")] : [];
    const committed = await operation.snapshot.apply(combine([...evictions, { appends, stillHolds }]));
    return committed && measure(job, removed);
  });
}

class Rounds {
  #removed = NOTHING;
  #next = 0;
  #size: number;

  /** `keys` are those of the candidates, in order. */
  constructor(
    private readonly job: Job,
    private readonly removal: Removal,
    private readonly keys: Relation,
    private readonly onOrphaned: OnOrphaned,
  ) {
    this.#size = job.settings.batchSize;
  }

  async run(): Promise<Removed> {
    while (this.#next < this.keys.rows) {
      this.job.signal.throwIfAborted();
      await this.job.holding(() => this.#round());
    }
    return this.#removed;
  }

  #claim(keys: Plan, candidates: Plan): Promise<Due> {
    const { job } = this;
    return job.change(async (operation) => {
      const { rows, stillHolds } = await dueRows(operation, this.removal, candidates);
      const evictions = await evictionsOf(job, operation, rows, job.stamp(operation), "pending");
      const ranked = await operation.compute(joinOn("inner", rows, keys, job.keys, true));
      const committed = await operation.snapshot.apply({ ...evictions, stillHolds });
      return committed && { rows: job.keep(ranked).plan, stillHolds };
    });
  }

  async #round(): Promise<void> {
    const { job, removal } = this;
    const { batchSize, flushIntervalMs } = job.settings;
    const [first, end] = [this.#next, this.#next + this.#size];
    const before = (rows: Plan, rank: number): Plan => filter(rows, compare("<", column(rows, RANK), integer(rank)));
    const all = rename(this.keys.positioned, (name) => (name === POSITION ? RANK : name));
    const keys = filter(before(all, end), compare(">=", column(all, RANK), integer(first)));
    const candidates = await job.compute(match("semi", removal.candidates, keys, job.keys, true));
    const claim = await this.#claim(keys, candidates);

    const sorted = sort(without(claim.rows, [COMMIT]), [RANK, ...job.spec.idColumns]);
    const deadline = performance.now() + flushIntervalMs;
    let confirmed = first;
    this.#next = end;
    try {
      for await (const batch of byKey(job, sorted, batchSize)) {
        job.signal.throwIfAborted();
        if (confirmed > first && (performance.now() >= deadline || !(await job.glance(claim.stillHolds)))) {
          this.#next = confirmed;
          break;
        }
        await this.#handOver(batch.flat());
        confirmed = Number(batch.at(-1)?.[0][RANK]) + 1;
      }
    } finally {
      const seen = { claimed: claim.rows, confirmed: before(claim.rows, confirmed) };
      if (!isEmpty(claim.rows)) this.#removed = sum(this.#removed, await settle(job, removal, candidates, seen));
    }
    this.#resize(this.#next - first);
  }

  /** A row with none of its IDs, as after their renaming, would tell the callback nothing. */
  async #handOver(ranked: readonly UntypedRow[]): Promise<void> {
    const { spec, context } = this.job;
    const rows = ranked.filter((row) => spec.idColumns.some((name) => row[name] !== null));
    if (rows.length > 0)
      await this.onOrphaned(
        rows.map(({ [RANK]: _, ...row }) => row),
        context,
      );
  }

  /** A row that is evicted but not reached is computed again if it comes back, so a round takes on about what it can finish. */
  #resize(reached: number): void {
    const { batchSize, flushIntervalMs } = this.job.settings;
    const growth = reached === this.#size && flushIntervalMs > 0 ? MAX_ROUND_GROWTH : 1;
    this.#size = Math.max(batchSize, Math.min(reached * growth, MAX_ROUND_KEYS));
  }
}

/** Resolves to what was removed, or in a dry run would be. */
export async function carryOut(job: Job, given: Removal): Promise<Removed> {
  const candidates = await job.compute(given.candidates);
  const removal = { ...given, candidates };
  const { dryRun, onOrphaned } = job.settings;
  if (isEmpty(candidates)) return NOTHING;
  if (!dryRun && !onOrphaned) return settle(job, removal, candidates);
  const { found, keys } = await job.read(async (operation) => {
    const { held } = await dueRows(operation, removal, candidates);
    const sorted = await operation.compute(sort(distinct(held.plan, job.keys), job.keys));
    return { found: { inputs: sorted.rows, rows: held.rows }, keys: job.keep(sorted) };
  });
  return dryRun || !onOrphaned ? found : new Rounds(job, removal, keys, onOrphaned).run();
}
