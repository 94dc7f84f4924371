/** Workloads, with real queries on a real store. */

import { setTimeout as sleep } from "node:timers/promises";
import type { MetadataStore, NativeStoreOptions } from "metaxy-ts";
import { Item, items, numberFrom, storeIn, writeVideos } from "./support/items.js";
import { figure, inFolder, median, megabytes, milliseconds, percentile, printTable } from "./support/measure.js";

const ROWS = 6_000_000;
const SECONDS = 10;
const SMALL_SLICES = 2 ** 20;
const BACKFILLS = 4;
const MAX_SPEED = 10_000_000;
const OVERHEAD_RUNS = 5;

type Options = Partial<NativeStoreOptions>;

async function fullResolve(store: MetadataStore, signal?: AbortSignal): Promise<void> {
  await (await store.resolveUpdate("leaf", { cache: false, signal })).close();
}

/** Repeats each job for as long as `measure` runs. */
async function during<T>(
  jobs: readonly ((signal: AbortSignal) => Promise<unknown>)[],
  measure: () => Promise<T>,
): Promise<T> {
  const stop = new AbortController();
  const loops = jobs.map(async (job) => {
    while (!stop.signal.aborted)
      await job(stop.signal).catch((error: unknown) => stop.signal.aborted || Promise.reject(error));
  });
  const result = await measure().finally(() => stop.abort());
  await Promise.all(loops);
  return result;
}

/** The bytes per second that each workload's queries get through, once they are under way. */
async function speeds(folder: string, options: Options, workloads: readonly string[]): Promise<number[]> {
  await using store = await storeIn(folder, { ...options, sliceBytes: SMALL_SLICES });
  const bytes = workloads.map(() => 0);
  const jobs = workloads.flatMap((workload, index) =>
    Array.from({ length: 2 }, () => async (signal: AbortSignal) => {
      let counted = 0;
      const onProgress = ({ bytesDone }: { bytesDone: number }): void => {
        bytes[index] = (bytes[index] ?? 0) + bytesDone - counted;
        counted = bytesDone;
      };
      await (await store.resolveUpdate("leaf", { cache: false, workload, signal, onProgress })).close();
    }),
  );
  return await during(jobs, async () => {
    await sleep(3000);
    bytes.fill(0);
    await sleep(SECONDS * 1000);
    return bytes.map((total) => total / SECONDS);
  });
}

async function pointReads(store: MetadataStore): Promise<number> {
  const times: number[] = [];
  for (const end = performance.now() + SECONDS * 1000; performance.now() < end; await sleep(Math.random() * 20)) {
    const filters = { id: Math.floor(Math.random() * ROWS) };
    times.push(await milliseconds(() => store.read("video", { filters }).toArray({ workload: "production" })));
  }
  return percentile(times, 0.95);
}

/** Without priorities, the point reads queue with the backfill, as they would with no workloads at all. */
function latencySettings(priorities: boolean): Options {
  const workloads: Options["workloads"] = priorities
    ? { all: { maxRequests: 2 }, production: { priority: -1 }, backfill: { maxRequests: 1 } }
    : { all: { maxRequests: 2 }, production: {} };
  return { workloads, sliceBytes: SMALL_SLICES, workload: priorities ? "backfill" : "production" };
}

async function latency(folder: string, priorities: boolean): Promise<{ idle: number; busy: number; merges: number }> {
  await using store = await storeIn(folder, latencySettings(priorities));
  const before = await pointReads(store);
  let written = 0;
  const write = (signal: AbortSignal): Promise<unknown> => store.write(Item, items(1000 * written++, 1000), { signal });
  const resolves = Array.from({ length: BACKFILLS }, () => (signal: AbortSignal) => fullResolve(store, signal));
  const busy = await during([...resolves, write], () => pointReads(store));
  const merges = await numberFrom(store, "SELECT value FROM system.events WHERE event = 'merges'");
  return { idle: Math.min(before, await pointReads(store)), busy, merges };
}

/** Each against a store whose slices are so large that every query is one request. The three take turns. */
async function overheads(folder: string): Promise<string[][]> {
  const settings: Options[] = [{ sliceBytes: Number.MAX_SAFE_INTEGER }, {}, { workloads: { other: {} } }];
  const times = settings.map((): number[] => []);
  for (let run = 0; run < OVERHEAD_RUNS; run++) {
    for (const [index, options] of settings.entries()) {
      await using store = await storeIn(folder, options);
      times[index]?.push(await milliseconds(() => fullResolve(store)));
    }
  }
  const [whole = 0, ...sliced] = times.map(median);
  return sliced.map((ms, index) => [
    `An uncontended resolve, ${index === 0 ? "by default" : "with a workload configured"}, against one request`,
    `${figure(ms / whole)}× (${figure(ms)} ms, ${figure(whole)} ms)`,
  ]);
}

export async function scheduling(): Promise<void> {
  await inFolder(async (folder) => {
    {
      await using store = await storeIn(folder);
      await writeVideos(store, folder, ROWS);
      await using increment = await store.resolveUpdate("leaf");
      await store.write("leaf", increment.new);
    }
    const weighted = { all: { maxRequests: 1 }, heavy: { weight: 3 }, light: { weight: 1 } };
    const [heavy = 0, light = 0] = await speeds(folder, { workloads: weighted }, ["heavy", "light"]);
    const [capped = 0] = await speeds(folder, { workloads: { slow: { maxSpeed: MAX_SPEED } } }, ["slow"]);
    const results = [
      ["Bytes of two backlogged workloads, weighted 3:1", `${figure(heavy / light)}:1`],
      [`Speed under a \`maxSpeed\` of ${megabytes(MAX_SPEED)}/s`, `${figure(capped / MAX_SPEED)}× the limit`],
      ...(await overheads(folder)),
    ];
    for (const priorities of [true, false]) {
      const { idle, busy, merges } = await latency(folder, priorities);
      const name = `95th percentile of a point read under load, ${priorities ? "with" : "without"} priority`;
      results.push([name, `${figure(busy / idle)}× idle (${figure(busy)} ms, ${figure(idle)} ms; ${merges} merges)`]);
    }
    printTable(`Scheduling, ${figure(ROWS)} rows`, ["Measure", "Result"], results);
  });
}
