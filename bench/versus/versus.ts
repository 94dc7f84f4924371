/** metaxy-ts and Python Metaxy side by side: the same rows, the same questions, and a check that the answers agree. */
import { join } from "node:path";
import type { FeatureSpec } from "metaxy-ts";
import { type BenchGraph, GRAPHS, type GraphName, oneIn, type RowChoice, writeRootFile } from "../support/graphs.js";
import { figure, inFolder, megabytes, printTable } from "../support/measure.js";
import { Contender, type Outcome } from "./contender.js";
import type { StoreKind } from "./job.js";

export interface VersusSettings {
  readonly sizes: readonly number[];
  readonly graphs: readonly GraphName[];
  readonly peers: readonly StoreKind[];
  readonly runs: number;
}

/** Ours first. */
type Case = readonly [name: string, outcomes: readonly Outcome[]];

/** A Python store this much slower than the other in every case is not run at the next size. */
const HOPELESS = 1.5;

function requireAgreement([name, [ours, ...theirs]]: Case): void {
  for (const peer of theirs) {
    // The DuckDB store hashes with md5, so only its IDs can agree.
    const agrees =
      peer.ids === ours?.ids &&
      peer.orphaned === ours.orphaned &&
      (peer.store === "duckdb" || peer.hashes === ours.hashes);
    if (!agrees) throw new Error(`The increments differ in "${name}": ${JSON.stringify([ours, peer])}`);
  }
}

async function play(
  graph: BenchGraph,
  rows: number,
  peers: readonly StoreKind[],
  runs: number,
  folder: string,
): Promise<{ cases: Case[]; sizes: string }> {
  const ours = new Contender("native", graph, folder);
  let contenders = [ours, ...peers.map((store) => new Contender(store, graph, folder))];
  const each = async <T>(work: (contender: Contender) => Promise<T>): Promise<T[]> => {
    const results: T[] = [];
    for (const contender of contenders) {
      await work(contender).then(
        (result) => results.push(result),
        (error: { signal?: string }) => {
          if (contender === ours || error.signal !== "SIGKILL") throw error;
          console.log(
            `\nPython's ${contender.store} store was killed at ${figure(rows)} rows, most likely for lack of memory.`,
          );
          contenders = contenders.filter((other) => other !== contender);
        },
      );
    }
    return results;
  };
  const write = async (specs: readonly FeatureSpec[], choice?: RowChoice): Promise<void> => {
    const file = join(folder, "rows.parquet");
    for (const spec of specs) {
      await writeRootFile(graph, spec, rows, file, choice);
      await each((it) => it.perform({ action: "write", feature: spec.key, file }));
    }
  };
  const resolveAll = (): Promise<Outcome[]> => each((it) => it.resolve(runs));
  const firstRoot = graph.roots.slice(0, 1);

  await write(graph.roots);
  const first = await resolveAll();
  await each((it) => it.perform({ action: "fill" }));
  const sizes = await each(async (it) => `${it.store} ${megabytes(await it.bytesOnDisk())}`);
  const written = await resolveAll();
  // Python keeps nothing between calls, so asking it again would be the same measurement.
  const unchanged = [await ours.resolve(runs), ...written.slice(1)];
  await write(firstRoot, { included: oneIn(1000), changed: "true" });
  const scattered = await resolveAll();
  await write(firstRoot, { changed: oneIn(10) });
  const cases: Case[] = [
    ["Everything new", first],
    ["Target just written", written],
    ["Nothing changed", unchanged],
    ["0.1% changed", scattered],
    ["Root rewritten, 10% changed", await resolveAll()],
  ];
  cases.forEach(requireAgreement);
  return { cases, sizes: sizes.join(", ") };
}

const fastest = (outcomes: readonly Outcome[]): Outcome | undefined =>
  [...outcomes].sort((left, right) => left.ms - right.ms)[0];

function cellsOf([name, [ours, ...theirs]]: Case): string[] {
  const peer = fastest(theirs);
  if (!ours || !peer) return [name, figure(ours?.ms ?? 0), "", "", megabytes(ours?.peakBytes ?? 0), ""];
  const times = theirs
    .map(({ ms, store, runs }) => `${figure(ms)} (${store}${runs === 1 ? ", one run" : ""})`)
    .join(", ");
  return [
    name,
    figure(ours.ms),
    times,
    `${figure(peer.ms / ours.ms)}×`,
    megabytes(ours.peakBytes),
    megabytes(peer.peakBytes),
  ];
}

export async function versus({ sizes, graphs, peers, runs }: VersusSettings): Promise<void> {
  for (const name of graphs) {
    let contending = peers;
    for (const rows of sizes) {
      const { cases, sizes: onDisk } = await inFolder((folder) => play(GRAPHS[name], rows, contending, runs, folder));
      const header = ["Case", "metaxy-ts, ms", "Python, ms", "Faster by", "Our memory", "Python's"];
      printTable(`${name}, ${figure(rows)} rows`, header, cases.map(cellsOf));
      console.log(`\nOn disk, with roots and leaf written once: ${onDisk}.`);
      const isClose = (store: StoreKind, [, [, ...theirs]]: Case): boolean =>
        theirs.some((peer) => peer.store === store && peer.ms < HOPELESS * (fastest(theirs)?.ms ?? 0));
      // At small sizes fixed costs decide, which says nothing about large ones.
      if (rows >= 1_000_000) contending = contending.filter((store) => cases.some((it) => isClose(store, it)));
    }
  }
}
