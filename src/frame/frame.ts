import { resolve } from "node:path";
import { z } from "zod";
import { countOf, type Executor, embeddedExecutor, rowsOf } from "../engine/executor.js";
import type { Relation } from "../engine/relation.js";
import { withScratchFile } from "../engine/scratch.js";
import { check } from "../model/arguments.js";
import { recognizeAcrossCopies } from "../model/copies.js";
import type { Column } from "../model/data-type.js";
import type { UntypedRow } from "../model/feature-types.js";
import type { Parsed } from "../plan/bind.js";
import { describePlan } from "../plan/describe.js";
import { bindFilters, type Filters, parseFilters } from "../plan/filter.js";
import { conform, filter, limit, type Plan, requireColumn, select } from "../plan/plan.js";
import { type CallOptions, checkCallOptions } from "./call-options.js";
import { flatten } from "./flatten.js";
import { withoutMaps } from "./foreign-values.js";
import type { RowRules } from "./load-objects.js";
import type { ArrowTable, PolarsFrame } from "./peer-types.js";
import { loadArrow, loadPolars } from "./peers.js";
import { type ParsedBy, withStoredValues } from "./stored-values.js";
import { type Activity, streamRows } from "./stream.js";
import { toArrowTable } from "./to-arrow.js";

/** What a read of one table takes from storage, and what it leaves alone. */
export interface ScanReport {
  readonly table: string;
  readonly partsChosen: number;
  readonly partsSkipped: number;
  /** The size of the chosen parts. Within them, only the columns and row groups that are needed are read. */
  readonly bytesChosen: number;
  readonly bytesSkipped: number;
}

/** How a frame's rows would be computed now. */
export interface FrameExplanation {
  readonly plan: string;
  readonly scans: readonly ScanReport[];
  /** Whether cached results are used, and if not, why. */
  readonly cache?: string | undefined;
}

/** A plan, and a hold on whatever it reads. */
export interface OpenRows {
  readonly plan: Plan;
  readonly executor: Executor;
  readonly scans?: readonly ScanReport[];
  readonly cache?: string | undefined;
  /** The number of rows, if it is known without running the plan. */
  readonly rows?: number | undefined;
  /** Whether the rows come from a file, which holds a JSON column as text. */
  readonly foreign?: boolean;
  /** The feature whose schemas the rows have been through, if one has. */
  readonly parsedBy?: ParsedBy | undefined;
  /** Why the plan may not be shown, if it may not. */
  readonly planRefusal?: Error;
  /** Fires when a store is waiting for `release` in order to close. Its reason is the error for a stream that is cut short. */
  readonly closing?: AbortSignal;
  release(): void;
}

/** Opens the rows that pass the filters. A source takes them itself so that it can skip what cannot match. */
export interface FrameSource {
  /** `wanted` is what the rows are about to be checked against, for a source that has no types of its own. */
  (filters: readonly Parsed[], options: CallOptions, wanted?: RowRules): Promise<OpenRows>;
  /** Loads and checks all the rows, for a source that can say where in it a bad one is. It may decline. */
  load?(rules: RowRules, options: CallOptions): Promise<Relation | undefined>;
}

type Step = (plan: Plan) => Plan;

/** Throws `CLOSED`, or keeps a frame's source usable until the returned function is called. */
export type Hold = () => () => void;

const NO_HOLD: Hold = () => () => undefined;

const OWNER = "The frame";
const columnNames = z.array(z.string()).min(1, "Name at least one column.");

/** Rows that are computed when they are asked for, each time they are. Their order is unspecified. */
export class Frame<Row = UntypedRow> implements AsyncIterable<Row> {
  readonly #source: FrameSource;
  readonly #filters: readonly Parsed[];
  readonly #steps: readonly Step[];
  readonly #hold: Hold;

  /** @internal */
  constructor(source: FrameSource, filters: readonly Parsed[] = [], steps: readonly Step[] = [], hold = NO_HOLD) {
    this.#source = source;
    this.#filters = filters;
    this.#steps = steps;
    this.#hold = hold;
  }

  /** The same frame as a store hands it out: `hold` is taken as each consumption starts, and `change` applies to what it opens. @internal */
  guarded(hold: Hold, change: (opened: OpenRows) => OpenRows): Frame<Row> {
    const source: FrameSource = async (...request) => change(await this.#source(...request));
    return new Frame(source, this.#filters, this.#steps, hold);
  }

  /** Until `release`, `frame` can be consumed even if its store is asked to close. @internal */
  hold(): { readonly frame: Frame<Row>; release(): void } {
    return { release: this.#hold(), frame: new Frame(this.#source, this.#filters, this.#steps) };
  }

  /** Holds the frame from this very call on, before anything is awaited. @internal */
  async holding<T>(work: (frame: Frame<Row>) => Promise<T>): Promise<T> {
    const { frame, release } = this.hold();
    try {
      return await work(frame);
    } finally {
      release();
    }
  }

  /** The same frame, known to hold what this feature's schemas returned. @internal */
  parsedBy(parsedBy: ParsedBy | undefined): Frame<Row> {
    return this.guarded(this.#hold, (opened) => ({ ...opened, parsedBy }));
  }

  #then<Next>(step: Step): Frame<Next> {
    return new Frame(this.#source, this.#filters, [...this.#steps, step], this.#hold);
  }

  /** The rows for which all the filters hold. */
  filter(filters: Filters<Row>): Frame<Row> {
    const parsed = parseFilters(filters);
    if (this.#steps.length === 0) return new Frame(this.#source, [...this.#filters, ...parsed], [], this.#hold);
    return this.#then((plan) => filter(plan, bindFilters(parsed, plan.columns, OWNER)));
  }

  /** Only these columns, in this order. */
  select<const Name extends keyof Row & string>(
    ...columns: readonly (Name | readonly Name[])[]
  ): Frame<Pick<Row, Name>> {
    const names = check(columnNames, columns.flat(), "columns of select");
    return this.#then((plan) =>
      select(
        plan,
        names.map((name) => requireColumn(plan.columns, name, OWNER).name),
      ),
    );
  }

  /** At most this many rows. */
  limit(count: number): Frame<Row> {
    check(z.int().min(0), count, "limit");
    return this.#then((plan) => limit(plan, count));
  }

  async #open(options: CallOptions | undefined, wanted?: RowRules): Promise<OpenRows> {
    const opened = await this.#source(this.#filters, checkCallOptions(options), wanted);
    if (this.#steps.length === 0) return opened;
    try {
      return { ...opened, rows: undefined, plan: this.#steps.reduce((plan, step) => step(plan), opened.plan) };
    } catch (error) {
      opened.release();
      throw error;
    }
  }

  /** @internal */
  async loadedBySource(rules: RowRules, options: CallOptions): Promise<Relation | undefined> {
    return this.#filters.length + this.#steps.length === 0 ? this.#source.load?.(rules, options) : undefined;
  }

  /** @internal */
  using<T>(options: CallOptions | undefined, work: (opened: OpenRows) => Promise<T>, wanted?: RowRules): Promise<T> {
    return this.holding(async () => {
      const opened = await this.#open(options, wanted);
      try {
        return await work(opened);
      } finally {
        opened.release();
      }
    });
  }

  /** Once open, a stream is no longer a call that `close` waits for unconditionally, since its consumer may never come back. */
  #chunks(activity: Activity, options?: CallOptions): AsyncGenerator<Row[]> {
    const call = checkCallOptions(options);
    const open = (signal: AbortSignal): Promise<OpenRows> => this.holding(() => this.#open({ ...call, signal }));
    return streamRows(open, call.signal, activity) as AsyncGenerator<Row[]>;
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Row> {
    const activity = { steps: 0 };
    return flatten(this.#chunks(activity), activity);
  }

  /** Streams arrays of `size` rows; the last may be shorter. */
  async *batches(size: number, options?: CallOptions): AsyncGenerator<Row[]> {
    check(z.int().min(1), size, "batch size");
    let batch: Row[] = [];
    const activity = { steps: 0 };
    for await (const rows of this.#chunks(activity, options)) {
      for (const row of rows) {
        if (batch.push(row) < size) continue;
        activity.steps++;
        yield batch;
        batch = [];
      }
    }
    if (batch.length > 0) yield batch;
  }

  /** All the rows, in memory. */
  toArray(options?: CallOptions): Promise<Row[]> {
    return this.using(
      options,
      async ({ plan, executor, parsedBy }) => withStoredValues(await rowsOf(executor, plan), parsedBy) as Row[],
    );
  }

  /** The number of rows. */
  count(options?: CallOptions): Promise<number> {
    return this.using(options, async ({ plan, executor, rows }) => rows ?? countOf(executor, plan));
  }

  /** The names and types of the columns. */
  schema(): Promise<readonly Column[]> {
    return this.using(undefined, async ({ plan }) => plan.columns);
  }

  /** How the rows would be computed now, and which parts that would read. */
  explain(): Promise<FrameExplanation> {
    return this.using(undefined, async ({ plan, scans = [], cache, planRefusal }) => {
      if (planRefusal) throw planRefusal;
      return { plan: describePlan(plan), scans, ...(cache && { cache }) };
    });
  }

  /** Needs the package apache-arrow. */
  toArrow(options?: CallOptions): Promise<ArrowTable> {
    return this.holding(async (frame) => {
      const arrow = await loadArrow();
      return frame.using(options, ({ plan, executor }) => toArrowTable(arrow, plan, executor));
    });
  }

  /** Needs the package nodejs-polars. A record becomes a list of `{ key, value }`. */
  toPolars(options?: CallOptions): Promise<PolarsFrame> {
    // Polars has no maps, and its Parquet reader panics on some.
    const asLists = (plan: Plan): Plan =>
      conform(
        plan,
        plan.columns.map(({ name, type }) => ({ name, type: withoutMaps(type) })),
      );
    return this.#then(asLists).holding(async (frame) => {
      const polars = await loadPolars();
      return withScratchFile(".parquet", async (path) => {
        await frame.writeParquet(path, options);
        return polars.readParquet(path);
      });
    });
  }

  /** Writes one Parquet file, replacing any that is there. Resolves to the number of rows. */
  async writeParquet(path: string, options?: CallOptions): Promise<number> {
    const target = resolve(check(z.string().min(1), path, "path"));
    return this.using(options, ({ plan, executor }) => executor.writeParquet(plan, target));
  }
}

recognizeAcrossCopies(Frame, "Frame");

/** A frame of a plan over relations. `retain` keeps them each time the frame is consumed, and gives what lets them go. */
export function relationFrame<Row>(plan: Plan, retain: () => () => void, rows?: number): Frame<Row> {
  return new Frame(async (filters, { signal }) => ({
    plan: filter(plan, bindFilters(filters, plan.columns, OWNER)),
    rows: filters.length === 0 ? rows : undefined,
    executor: embeddedExecutor(signal),
    release: retain(),
  }));
}
