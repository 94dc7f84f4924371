/** `aggregate` after a write of 0.1% of the rows, with the cache against without. */
import { deepStrictEqual } from "node:assert";
import { join } from "node:path";
import { FeatureGraph, FeatureSpec, openStore, scanFile } from "metaxy-ts";
import { GRAPHS, writeRootFile } from "./support/graphs.js";
import { figure, inFolder, median, milliseconds, printTable } from "./support/measure.js";

const ROUNDS = 7;
const COLUMNS =
  "'speaker-' || hash(i) % 1000 AS speaker, (hash(i, 1) % 500)::BIGINT AS words, i % 3600 / 8 AS duration";
const QUERY = {
  groupBy: ["speaker"],
  metrics: { n: "count(*)", words: "sum(words)", mean: "avg(duration)", longest: "max(duration)" },
};

const bySpeaker = (rows: Record<string, unknown>[]): Map<unknown, unknown> =>
  new Map(rows.map((row) => [row.speaker, row]));

export async function run(rows: number): Promise<void> {
  const graph = new FeatureGraph();
  const clip = new FeatureSpec({ key: "clip", idColumns: ["id"], fields: ["audio"] });
  graph.add(clip);
  const few = Math.ceil(rows / 1000);

  await inFolder(async (folder) => {
    const store = await openStore({ type: "native", path: join(folder, "store"), graph, backgroundMerges: false });
    const write = async (count: number, id: string): Promise<void> => {
      const file = join(folder, "rows.parquet");
      await writeRootFile({ ...GRAPHS.simple, columns: `${id} AS id, ${COLUMNS}` }, clip, count, file);
      await store.write(clip, scanFile(file));
    };
    const measure = async (label: string, idInRound: (round: number) => string): Promise<string[]> => {
      const [cached, uncached]: [number[], number[]] = [[], []];
      for (let round = 0; round < ROUNDS; round++) {
        await write(few, idInRound(round));
        const answers: Record<string, unknown>[][] = [];
        for (const [cache, times] of [
          [true, cached],
          [false, uncached],
        ] as const) {
          times.push(
            await milliseconds(async () => answers.push(await store.aggregate(clip, { ...QUERY, cache }).toArray())),
          );
          // Waits for the states to reach the disk, so that writing them does not slow the other side down.
          await store.sql("FROM system.aggregation_cache").count();
        }
        // Durations are eighths, so even their sums are exact.
        deepStrictEqual(...(answers.map(bySpeaker) as [unknown, unknown]));
      }
      const [fast, slow] = [median(cached), median(uncached)];
      return [label, figure(fast), figure(slow), `${figure(slow / fast)}×`];
    };

    try {
      await write(rows, "i");
      await store.aggregate(clip, QUERY).toArray();
      printTable(
        `aggregate on ${figure(rows)} rows, in 1,000 groups`,
        ["After", "Cached, ms", "cache: false, ms", "Ratio"],
        [
          await measure("appending 0.1%", (round) => `i + ${rows + round * few}`),
          await measure("updating 0.1%, scattered over every group", (round) => `i * 1000 + ${round}`),
        ],
      );
    } finally {
      await store.close();
    }
  });
}
