/**
 * Gathers outcomes so that many batches share a commit, which costs as much as thousands of rows.
 *
 * A buffer that fills quickly is committed while the next one fills. When time is what makes a commit due, the batch waits
 * for it instead: a write would get nowhere while a slow, synchronous `compute` keeps the event loop busy.
 */
import type { Column } from "../../model/data-type.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { PROVENANCE_BY_FIELD } from "../../model/system-columns.js";
import { show } from "../../model/text.js";
import { ATTEMPTS, ERROR, ERROR_NAME, ERROR_STACK } from "../../store/side-tables.js";
import { commit, type Delivery } from "./commit.js";
import type { Job } from "./job.js";
import { pick } from "./keys.js";
import type { Resolved } from "./resolved.js";
import type { Setback, Success } from "./results.js";
import type { Task } from "./tasks.js";

const MOST_BUFFERED_ROWS = 50_000;
const MOST_BUFFERED_BYTES = 2 ** 25;
const MOST_MESSAGE_LENGTH = 2000;
const MOST_STACK_LENGTH = 8000;
const VALUE_BYTES = 8;
const MOST_MEASURED_DEPTH = 4;

/** Takes a list's first item for all. */
function roughSize(value: unknown, depth = 0): number {
  if (typeof value === "string") return VALUE_BYTES + value.length;
  if (typeof value !== "object" || value === null || depth > MOST_MEASURED_DEPTH) return VALUE_BYTES;
  if (ArrayBuffer.isView(value)) return value.byteLength;
  if (Array.isArray(value)) return value.length * roughSize(value[0], depth + 1);
  let size = 0;
  for (const name in value) size += roughSize((value as UntypedRow)[name], depth + 1);
  return size;
}

const storable = (text: unknown, length: number): string =>
  (typeof text === "string" ? text : show(text)).slice(0, length).toWellFormed();

/** A message such as "fetch failed" says little without its cause. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return storable(error, MOST_MESSAGE_LENGTH);
  const { message, cause } = error;
  const explained = cause instanceof Error && !String(message).includes(cause.message);
  return storable(explained ? `${message}: ${cause.message}` : message, MOST_MESSAGE_LENGTH);
}

function identityOf({ keys }: Job, { record, provenance }: Task): UntypedRow {
  const identity = pick(record, keys);
  identity[PROVENANCE_BY_FIELD] = provenance;
  return identity;
}

function recordOf(job: Job, { task, error }: Setback, attempts: number): UntypedRow {
  const { name = "Error", stack = undefined } = error instanceof Error ? error : {};
  return {
    ...identityOf(job, task),
    [ERROR]: describeError(error),
    [ERROR_NAME]: storable(name, MOST_MESSAGE_LENGTH),
    [ERROR_STACK]: stack === undefined ? null : storable(stack, MOST_STACK_LENGTH),
    [ATTEMPTS]: attempts,
  };
}

const blank = (): Delivery => ({ rows: [], parents: [], failures: [] });

export class ResultBuffer {
  /** What has been committed. */
  readonly totals = { rows: 0, retired: 0 };
  #pending = blank();
  #bytes = 0;
  #lastCommit = performance.now();
  #timer: NodeJS.Timeout | undefined;
  #committing: Promise<void> | undefined;

  constructor(
    private readonly job: Job,
    private readonly resolved: Resolved,
    private readonly checker: { readonly columns: readonly Column[] },
  ) {}

  get #size(): number {
    const { rows, parents, failures } = this.#pending;
    return Math.max(rows.length, parents.length) + failures.length;
  }

  addSuccesses(successes: readonly Success[]): Promise<void> {
    const before = this.#pending.rows.length;
    for (const { task, rows } of successes) {
      for (const row of rows) this.#pending.rows.push(row);
      if (this.job.replaces) this.#pending.parents.push(identityOf(this.job, task));
    }
    this.#bytes += (this.#pending.rows.length - before) * roughSize(this.#pending.rows.at(-1));
    return this.#commitIfDue();
  }

  addFailures(setbacks: readonly Setback[], attempts: number): Promise<void> {
    const records = setbacks.map((setback) => recordOf(this.job, setback, attempts));
    for (const record of records) this.#pending.failures.push(record);
    this.#bytes += roughSize(records);
    return this.#commitIfDue();
  }

  get #isFull(): boolean {
    return this.#size >= MOST_BUFFERED_ROWS || this.#bytes >= MOST_BUFFERED_BYTES;
  }

  /** How long the pending outcomes may still wait. */
  get #patience(): number {
    return this.#lastCommit + this.job.settings.flushIntervalMs - performance.now();
  }

  async #commitIfDue(): Promise<void> {
    if (this.#isFull || this.#patience <= 0) await this.#committing;
    if (this.#size === 0) return;
    if (this.#isFull && this.#patience > 0) this.#commitAside();
    else if (this.#patience <= 0) await this.#commit();
    else this.#timer ??= setTimeout(() => this.#commitAside(), this.#patience);
  }

  #commitAside(): void {
    this.#commit().catch((error: unknown) => this.job.stop(error));
  }

  /** Once a commit has failed, so does every later one. */
  #commit(): Promise<void> {
    clearTimeout(this.#timer);
    const delivery = this.#pending;
    [this.#pending, this.#bytes, this.#timer] = [blank(), 0, undefined];
    this.#lastCommit = performance.now();
    this.#committing = Promise.resolve(this.#committing).then(async () => {
      const { rows, retired } = await commit(this.job, this.resolved, delivery, this.checker.columns);
      this.totals.retired += retired;
      this.totals.rows += rows;
      this.#lastCommit = performance.now();
    });
    return this.#committing;
  }

  /** Commits what is left. A run that has committed nothing still creates its feature, unless it was stopped. */
  async close(): Promise<void> {
    const untouched = !this.#committing && !this.job.signal.aborted;
    await (this.#size > 0 || untouched ? this.#commit() : this.#committing);
  }
}
