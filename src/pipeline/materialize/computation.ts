/**
 * Calls `compute` on batches, so that an input that fails takes no other with it.
 *
 * A call that throws does not say which input is at fault, so its batch is halved until the culprits stand alone. They are
 * tried again after a pause, during which other batches take their turn.
 */
import { setImmediate, setTimeout } from "node:timers/promises";
import { hasCode, MetaxyError, present } from "../../model/errors.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { show } from "../../model/text.js";
import type { ComputeContext } from "./compute-types.js";
import type { Job } from "./job.js";
import { pick } from "./keys.js";
import type { Resolved } from "./resolved.js";
import { ResultBuffer } from "./result-buffer.js";
import { halves, ResultChecker, type Setback } from "./results.js";
import type { Task } from "./tasks.js";

export type UntypedCompute = (batch: readonly object[], context: ComputeContext) => unknown;

/** An input that was given up on. */
export interface FailedInput {
  readonly key: UntypedRow;
  /** What its last attempt threw. */
  readonly error: unknown;
}

const MOST_PAUSED_BATCHES = 100;
const LONGEST_PAUSE_MS = 60_000;
/** Keeps workers that failed together from coming back together. */
const JITTER = 0.25;
const FAILURES_SHOWN = 10;
/** This many results of a type that the table refuses, and none that it takes, put the fault with the code. */
const MAX_MISMATCHES = 10;

/** Lets a fixed number of holders in, in the order in which they came. */
class Turns {
  readonly #waiting: (() => void)[] = [];

  constructor(private free: number) {}

  async take(): Promise<void> {
    if (this.free > 0) this.free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
  }

  give(): void {
    const next = this.#waiting.shift();
    if (next) next();
    else this.free++;
  }
}

const isThenable = (value: unknown): boolean => typeof (value as PromiseLike<unknown> | undefined)?.then === "function";

/** Rejections become errors in the list. */
async function settled(results: readonly unknown[]): Promise<readonly unknown[]> {
  if (!results.some(isThenable)) return results;
  return (await Promise.allSettled(results)).map((it) => {
    if (it.status === "fulfilled") return it.value;
    return it.reason instanceof Error
      ? it.reason
      : new Error(typeof it.reason === "string" ? it.reason : show(it.reason));
  });
}

const isVoid = (value: unknown): boolean => value === null || Number.isNaN(value);

export class Computation {
  computed = 0;
  failed = 0;
  readonly failures: FailedInput[] = [];
  readonly buffer: ResultBuffer;
  readonly #checker: ResultChecker;
  readonly #calls: Turns;
  /** The inputs whose results did not fit the table before any did. They wait, untried, for the run to show why. */
  readonly #mismatches: Setback[] = [];

  constructor(
    private readonly job: Job,
    private readonly resolved: Resolved,
    private readonly compute: UntypedCompute,
    private readonly total: number,
  ) {
    this.#checker = new ResultChecker(job);
    this.buffer = new ResultBuffer(job, resolved, this.#checker);
    this.#calls = new Turns(job.settings.concurrency);
  }

  /** Whatever goes wrong stops the job. What has been computed by then is committed. */
  async run(batches: AsyncIterable<Task[]>): Promise<void> {
    const { job } = this;
    const open = new Turns(job.settings.concurrency + MOST_PAUSED_BATCHES);
    const running = new Set<Promise<void>>();
    try {
      this.#report();
      for await (const tasks of batches) {
        await open.take();
        await this.#calls.take();
        const work = this.#see(tasks)
          .catch((error: unknown) => job.stop(error))
          .finally(() => {
            running.delete(work);
            open.give();
          });
        running.add(work);
        if (job.signal.aborted) break;
      }
    } catch (error) {
      job.stop(error);
    }
    await Promise.all(running);
    await this.#settleMismatches().catch((error: unknown) => job.stop(error));
    await this.buffer.close();
  }

  #report(): void {
    this.job.settings.onProgress?.({ total: this.total, computed: this.computed, failed: this.failed });
  }

  /** Sees a batch through all its attempts. It starts with a turn. */
  async #see(tasks: readonly Task[]): Promise<void> {
    await this.#retry(await this.#inTurn(async () => this.#holdMismatches(await this.#attempt(this.#storable(tasks)))));
  }

  /** Whether this code has given a row that the table takes, so that a result which it refuses is its own input's fault. */
  get #hasFitted(): boolean {
    return this.resolved.hasRows || this.#checker.columns.length > 0;
  }

  /** Gives back the other setbacks. */
  #holdMismatches(setbacks: Setback[]): Setback[] {
    if (this.#hasFitted) return setbacks;
    const isMismatch = ({ error }: Setback): boolean => hasCode(error, "SCHEMA_MISMATCH");
    for (const setback of setbacks.filter(isMismatch)) this.#mismatches.push(setback);
    if (this.#mismatches.length >= MAX_MISMATCHES) throw present(this.#mismatches[0]).error;
    return setbacks.filter((it) => !isMismatch(it));
  }

  async #settleMismatches(): Promise<void> {
    const { job } = this;
    const [first] = this.#mismatches;
    if (!first || job.signal.aborted) return;
    if (!this.#hasFitted) throw first.error;
    for (let at = 0; at < this.#mismatches.length; at += job.settings.batchSize)
      await this.#retry(this.#mismatches.slice(at, at + job.settings.batchSize));
  }

  async #retry(failed: readonly Setback[]): Promise<void> {
    const { settings, signal } = this.job;
    let setbacks = failed;
    for (let retry = 0; setbacks.length > 0 && retry < settings.retries && !signal.aborted; retry++) {
      const pause = Math.min(
        settings.retryDelayMs * 2 ** Math.min(retry, 64),
        Math.max(settings.retryDelayMs, LONGEST_PAUSE_MS),
      );
      await setTimeout(pause * (1 + JITTER * Math.random()), undefined, { signal });
      await this.#calls.take();
      const again = setbacks.map(({ task }) => task);
      setbacks = await this.#inTurn(() => this.#attempt(again));
    }
    // An input that failed while the run was stopping may have failed because of that.
    if (setbacks.length === 0 || signal.aborted) return;
    this.#count(setbacks);
    await this.buffer.addFailures(setbacks, settings.retries + 1);
    this.#report();
  }

  /** The job is stopped before the turn is passed on, so that no further batch starts. */
  async #inTurn(work: () => Promise<Setback[]>): Promise<Setback[]> {
    try {
      const setbacks = await work();
      if (!this.job.signal.aborted) this.#report();
      // Lets signals and timers through, even if `compute` never waits.
      await setImmediate();
      return setbacks;
    } catch (error) {
      this.job.stop(error);
      return [];
    } finally {
      this.#calls.give();
    }
  }

  #count(setbacks: readonly Setback[]): void {
    this.failed += setbacks.length;
    for (const { task, error } of setbacks.slice(0, FAILURES_SHOWN - this.failures.length))
      this.failures.push({ key: pick(task.record, this.job.keys), error });
  }

  /** Neither a row nor a failure can be stored under a null key, so such an input fails in every run. */
  #storable(tasks: readonly Task[]): readonly Task[] {
    return tasks.filter((task) => {
      const name = this.job.keys.find((it) => isVoid(task.record[it]));
      if (name === undefined) return true;
      const problem = `An input's ${show(name)} is ${task.record[name]}, so no row can be tied to it. Exclude such rows with the dep's \`filters\`.`;
      this.#count([{ task, error: new MetaxyError("INVALID_ROW", problem) }]);
      return false;
    });
  }

  async #attempt(tasks: readonly Task[]): Promise<Setback[]> {
    const { context, action } = this.job;
    if (tasks.length === 0 || context.signal.aborted) return [];
    let returned: unknown;
    try {
      // Frozen, because results are matched with inputs by position.
      returned = await this.compute(Object.freeze(tasks.map(({ input }) => input)), context);
    } catch (error) {
      if (tasks.length === 1) return tasks.map((task) => ({ task, error }));
      const found: Setback[][] = [];
      for (const half of halves(tasks)) found.push(await this.#attempt(half));
      return found.flat();
    }
    const results = Array.isArray(returned) ? await settled(returned) : undefined;
    if (results?.length !== tasks.length) {
      const gave = results ? `${results.length} results` : show(returned);
      throw new MetaxyError(
        "INVALID_ASSET",
        `${action}: compute gave ${gave} for ${tasks.length} inputs. Return an array with one result per input.`,
      );
    }
    const { successes, setbacks } = await this.#checker.sort(tasks, results);
    await this.buffer.addSuccesses(successes);
    this.computed += successes.length;
    return setbacks;
  }
}
