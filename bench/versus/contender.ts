/** One store under test. Every job runs in a new process, so nothing is warm but the operating system's file cache. */
import { cp, mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { embeddedExecutor, rowsOf, typedQuery } from "../../src/engine/executor.js";
import { text } from "../../src/plan/expr.js";
import type { BenchGraph } from "../support/graphs.js";
import { bytesIn, median } from "../support/measure.js";
import { inNode, inPython } from "../support/processes.js";
import type { Job, Measurement, Step, StoreKind } from "./job.js";

/** A run longer than this is not repeated. */
const LONG_RUN_MS = 10_000;

export interface Outcome extends Measurement {
  readonly store: StoreKind;
  readonly runs: number;
  /** Digests of the new and the stale rows: of their IDs, and of their IDs with their provenance. */
  readonly ids: string;
  readonly hashes: string;
}

export type Side = "ours" | "python";

export interface Setup extends Pick<Job, "connectionString"> {
  /** By default ours runs the native store, and Python the others. */
  readonly side?: Side;
}

export class Contender {
  readonly #path: string;

  constructor(
    readonly store: StoreKind,
    private readonly graph: BenchGraph,
    folder: string,
    private readonly setup: Setup = {},
  ) {
    this.#path = join(folder, store);
  }

  async perform(step: Step): Promise<Measurement> {
    await mkdir(this.#path, { recursive: true });
    const specs = [...this.graph.roots, this.graph.leaf].map((spec) => spec.toJSON());
    const { side = this.store === "native" ? "ours" : "python", ...place } = this.setup;
    const job: Job = { ...step, ...place, store: this.store, path: this.#path, specs };
    return side === "ours" ? inNode("versus/worker.ts", job) : inPython("versus/worker.py", job);
  }

  /** Each run starts with the cache that the first one found. */
  async resolve(runs: number): Promise<Outcome> {
    const [cache, saved, output] = [join(this.#path, "cache"), `${this.#path}.cache`, `${this.#path}.result`];
    const replace = async (from: string, to: string): Promise<void> => {
      if (this.store !== "native") return;
      await rm(to, { recursive: true, force: true });
      await mkdir(from, { recursive: true });
      await cp(from, to, { recursive: true });
    };
    await replace(cache, saved);
    const first = await this.perform({ action: "resolve", output });
    const all = [first];
    while (all.length < runs && first.ms < LONG_RUN_MS) {
      await replace(saved, cache);
      all.push(await this.perform({ action: "resolve" }));
    }
    const ids = this.graph.leaf.idColumns.join(", ");
    return {
      store: this.store,
      runs: all.length,
      ms: median(all.map(({ ms }) => ms)),
      peakBytes: median(all.map(({ peakBytes }) => peakBytes)),
      orphaned: first.orphaned,
      ids: await digest(output, ids),
      hashes: await digest(output, `${ids}, metaxy_provenance`),
    };
  }

  bytesOnDisk(): Promise<number> {
    return bytesIn(this.#path);
  }
}

async function digest(output: string, columns: string): Promise<string> {
  const sql = (files: readonly string[]): string =>
    `SELECT ${files.map((file, index) => `(SELECT count(*) || ':' || coalesce(sum(hash(${columns})), 0) FROM read_parquet(${file})) AS d${index}`).join(", ")}`;
  const params = ["new", "stale"].map((state) => text(`${output}.${state}.parquet`));
  return JSON.stringify(await rowsOf(embeddedExecutor(), await typedQuery({ sql, params, tables: [] })));
}
