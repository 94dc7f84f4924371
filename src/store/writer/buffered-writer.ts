import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { check, LONGEST_TIMER_MS, options } from "../../model/arguments.js";
import { hasCode, MetaxyError, messageOf } from "../../model/errors.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { MetadataStore, type RowsByFeature } from "../metadata-store.js";
import { Intake, isStream, type Piece, readStreams } from "./intake.js";
import { type Destination, Parcel } from "./parcel.js";
import { type Unfinished, unwatchEnd, watchEnd } from "./process-end.js";

/** What `new BufferedMetadataWriter` takes. */
export interface BufferedWriterOptions {
  /** Flush once this many rows wait, over all features. 50,000 by default. */
  readonly flushBatchSize?: number | undefined;
  /** Flush once a row has waited this long. 2,000 by default. */
  readonly flushIntervalMs?: number | undefined;
  /** `put` waits while this many rows are unwritten. Twice `flushBatchSize` by default; 0 means no bound. */
  readonly maxQueueSize?: number | undefined;
  /** How often a failed flush is tried again before the writer gives up. 5 by default. */
  readonly retries?: number | undefined;
  /** The pause before the first retry; each later one is twice as long. 200 by default. */
  readonly retryDelayMs?: number | undefined;
  /** Recorded in each row. By default, the store's. */
  readonly materializationId?: string | undefined;
}

/** What `flush` and `stop` take. */
export interface WaitOptions {
  /** Reject with the code `TIMEOUT` after this long; the writing goes on. By default, wait until it ends. */
  readonly timeoutMs?: number | undefined;
}

/** Each put that the engine holds takes memory, however few rows it has. */
const MOST_RELATIONS = 64;
const PUTS_PER_TURN = 256;
const LONGEST_RETRY_DELAY_MS = 30_000;
const duration = z.number().min(0).max(LONGEST_TIMER_MS);
const writerForm = options({
  flushBatchSize: z.int().min(1).default(50_000),
  flushIntervalMs: duration.default(2000),
  maxQueueSize: z.int().min(0).optional(),
  retries: z.int().min(0).default(5),
  retryDelayMs: duration.default(200),
  materializationId: z.string().optional(),
});
const waitForm = options({ timeoutMs: duration.optional() });
const storeForm = z.instanceof(MetadataStore, { error: "Expected an open store. Await openStore() first." });

const isFinal = (error: unknown): boolean =>
  hasCode(error, "SCHEMA_MISMATCH", "INVALID_ROW", "PRECISION_LOSS", "CLOSED");
const ignore = (): void => undefined;

/** Collects rows and writes them in the background, each flush as one commit. It starts on first use. */
export class BufferedMetadataWriter implements AsyncDisposable {
  readonly #settings: z.output<typeof writerForm>;
  readonly #capacity: number;
  readonly #destination: Destination;
  readonly #written = new Map<string, number>();
  readonly #withdraw: () => void;
  /** Full parcels, oldest first. The first is being written, unless the writer has failed. */
  readonly #queue: { readonly parcel: Parcel; readonly settled: Promise<void> }[] = [];
  readonly #streaming = new Set<Promise<void>>();
  #open = new Parcel();
  #unwritten = 0;
  #timer: NodeJS.Timeout | undefined;
  /** The latest put that had to wait or be checked. Later puts queue behind it, which keeps their order. */
  #admitting: Promise<void> | undefined;
  #failure: { readonly cause: unknown } | undefined;
  #stopped = false;
  #quickPuts = 0;

  constructor(store: MetadataStore, options: BufferedWriterOptions = {}) {
    const { context, graph } = check(storeForm, store, "store of BufferedMetadataWriter");
    context.requireWritable();
    this.#settings = check(writerForm, options, "options of BufferedMetadataWriter");
    const { maxQueueSize = 2 * this.#settings.flushBatchSize, materializationId } = this.#settings;
    this.#capacity = maxQueueSize || Number.POSITIVE_INFINITY;
    this.#destination = { store: context, graph, intake: new Intake(context, graph), materializationId };
    this.#withdraw = context.lifetime.beforeClose(async () => void (await this.stop()));
  }

  /** The rows committed so far, by feature key. */
  get numWritten(): Record<string, number> {
    return Object.fromEntries(this.#written);
  }

  /** Whether the writer has given up. */
  get hasError(): boolean {
    return this.#failure !== undefined;
  }

  /** Checks and buffers rows, waiting while the buffer is full. If it rejects, none of them was taken. */
  async put(rows: RowsByFeature): Promise<void> {
    this.#requireWorking();
    if (this.#stopped)
      throw new MetaxyError("CLOSED", "Cannot put rows: the writer, or its store, has been stopped. Make a new one.");
    const pieces = this.#destination.intake.copy(rows);
    if (!pieces.some(isStream)) return pieces.length > 0 ? await this.#take(pieces) : undefined;
    // Read before it takes its place in the order: a stream may be slow, or may itself use this writer.
    const streaming = readStreams(pieces).then((read) => this.#take(read));
    this.#streaming.add(streaming);
    await streaming.finally(() => this.#streaming.delete(streaming));
  }

  #take(pieces: readonly Piece<unknown>[]): Promise<void> | undefined {
    const { intake } = this.#destination;
    if (!this.#admitting && this.#unwritten < this.#capacity && intake.areFamiliar(pieces)) {
      this.#buffer(pieces);
      // A loop of puts that never waits would keep timers and the running flush from their turn.
      return ++this.#quickPuts % PUTS_PER_TURN === 0 ? setImmediate() : undefined;
    }
    const admitted = this.#admit(pieces, this.#admitting);
    const turn = admitted.catch(ignore).then(() => {
      if (this.#admitting === turn) this.#admitting = undefined;
    });
    this.#admitting = turn;
    return turn.then(() => admitted);
  }

  async #admit(pieces: readonly Piece<unknown>[], earlier: Promise<void> | undefined): Promise<void> {
    await earlier;
    while (this.#unwritten >= this.#capacity && !this.#failure) {
      if (this.#queue.length === 0) this.#seal();
      await this.#queue[0]?.settled;
    }
    this.#requireWorking();
    const { intake } = this.#destination;
    this.#buffer(intake.areFamiliar(pieces) ? pieces : await intake.check(pieces));
  }

  #buffer(pieces: readonly Piece[]): void {
    const parcel = this.#open;
    this.#unwritten -= parcel.rows;
    for (const piece of pieces) parcel.add(piece);
    this.#unwritten += parcel.rows;
    if (!this.#timer) {
      watchEnd(this.#atEnd);
      this.#timer = setTimeout(() => this.#seal(), this.#settings.flushIntervalMs).unref();
    }
    if (parcel.rows >= this.#settings.flushBatchSize || parcel.relations >= MOST_RELATIONS) this.#seal();
  }

  #seal(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const parcel = this.#open;
    if (parcel.isEmpty) return;
    this.#open = new Parcel();
    const settled = (this.#queue.at(-1)?.settled ?? Promise.resolve()).then(() => this.#deliver(parcel));
    this.#queue.push({ parcel, settled });
  }

  /** Never rejects: a failure is kept for the next call. */
  async #deliver(parcel: Parcel): Promise<void> {
    const { retries, retryDelayMs } = this.#settings;
    for (let retried = 0; !this.#failure; retried++) {
      try {
        await parcel.commit(this.#destination);
        return this.#delivered(parcel);
      } catch (cause) {
        if (retried >= retries || isFinal(cause)) this.#failure = { cause };
        else await sleep(Math.min(retryDelayMs * 2 ** retried, LONGEST_RETRY_DELAY_MS));
      }
    }
  }

  #delivered(parcel: Parcel): void {
    for (const [key, count] of parcel.counts) this.#written.set(key, (this.#written.get(key) ?? 0) + count);
    this.#queue.shift();
    this.#unwritten -= parcel.rows;
    parcel.release();
    if (this.#queue.length === 0 && this.#open.isEmpty) unwatchEnd(this.#atEnd);
  }

  #requireWorking(): void {
    if (!this.#failure) return;
    const { cause } = this.#failure;
    const problem = `The writer has given up, and holds ${this.#unwritten} unwritten rows. Get them back with takeUnwritten().`;
    throw new MetaxyError("WRITER_FAILED", `${problem} The cause: ${messageOf(cause)}`, { cause });
  }

  readonly #atEnd: Unfinished = {
    finish: () => this.#seal(),
    describeLoss: () => {
      const reason = this.#failure ? messageOf(this.#failure.cause) : "Await its stop() before ending the process.";
      const rows = this.#unwritten;
      return rows > 0 ? `A BufferedMetadataWriter ended with ${rows} rows unwritten. ${reason}` : undefined;
    },
  };

  async #drain(): Promise<void> {
    if (this.#stopped) await Promise.allSettled(this.#streaming);
    await this.#admitting;
    this.#seal();
    await this.#queue.at(-1)?.settled;
  }

  /** Resolves once every earlier put is committed. */
  async flush(options: WaitOptions = {}): Promise<void> {
    const { timeoutMs } = check(waitForm, options, "options of flush");
    const draining = this.#drain();
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>((_, reject) => {
      const problem = `The rows were not written within ${timeoutMs} ms. They are still being written: call flush() again to wait.`;
      if (timeoutMs !== undefined) timer = setTimeout(() => reject(new MetaxyError("TIMEOUT", problem)), timeoutMs);
    });
    await Promise.race([draining, late]).finally(() => clearTimeout(timer));
    this.#requireWorking();
  }

  /** Takes no more rows, and writes what is left. Resolves to `numWritten`. */
  async stop(options: WaitOptions = {}): Promise<Record<string, number>> {
    check(waitForm, options, "options of stop");
    this.#stopped = true;
    void this.#drain().then(this.#withdraw);
    await this.flush(options);
    return this.numWritten;
  }

  /** Once the writer has given up: hands over the rows that it holds, in the form that `put` and `writeMulti` take. */
  async takeUnwritten(): Promise<Record<string, UntypedRow[]>> {
    if (!this.#failure) return {};
    await this.#drain();
    const taken = this.#queue.splice(0);
    const found = new Map<string, UntypedRow[]>();
    try {
      for (const { parcel } of taken) await parcel.collect(found);
    } catch (error) {
      this.#queue.unshift(...taken);
      throw error;
    }
    for (const { parcel } of taken) parcel.release();
    this.#unwritten = 0;
    unwatchEnd(this.#atEnd);
    this.#withdraw();
    return Object.fromEntries(found);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
  }
}
