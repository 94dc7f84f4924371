/** Plain objects in and out, against what Node needs to turn the same rows into JSON and back. */
import { BufferedMetadataWriter, type NativeStoreOptions } from "metaxy-ts";
import { Item, item, items, storeIn } from "./support/items.js";
import { figure, inFolder, median, megabytes, milliseconds, printTable } from "./support/measure.js";

const OBJECT_ROWS = 1_000_000;
const MEMORY_SAMPLES = 5;

export async function objects(runs: number): Promise<void> {
  const rows = items(0, OBJECT_ROWS);
  const times = new Map<string, number[]>();
  const time = async (name: string, work: () => Promise<unknown>): Promise<void> => {
    times.set(name, [...(times.get(name) ?? []), await milliseconds(work)]);
  };
  for (let run = 0; run < runs; run++) {
    await time("`JSON.parse(JSON.stringify(rows))`", async () => JSON.parse(JSON.stringify(rows)));
    await inFolder(async (folder) => {
      await using store = await storeIn(folder);
      await time("`write`, validated and committed", () => store.write(Item, rows));
      await time("`toArray`, with all ten system columns", () => store.read(Item).toArray());
      await time("`for await`, with all ten system columns", async () => {
        let size = 0;
        for await (const row of store.read(Item)) size += row.size;
        return size;
      });
    });
  }
  const [baseline = 0] = [...times.values()].map(median);
  const cells = [...times].map(([name, all]) => [
    name,
    figure((1000 * OBJECT_ROWS) / median(all)),
    `${figure(median(all) / baseline)}×`,
  ]);
  printTable(`Plain objects, ${figure(OBJECT_ROWS)} rows`, ["Step", "Rows per second", "Time, against JSON"], cells);
}

const DIRECT_WRITES = 100;
const NO_MERGES = { backgroundMerges: false, partsToDelayWrite: 1_000_000, partsToRefuseWrite: 1_000_000 };

function putAll(rows: number, options: Partial<NativeStoreOptions>): Promise<string[]> {
  return inFolder(async (folder) => {
    await using store = await storeIn(folder, options);
    const direct = await milliseconds(async () => {
      for (let number = 0; number < DIRECT_WRITES; number++) await store.write(Item, [item(number)]);
    });
    const peaks = new Array<number>(MEMORY_SAMPLES).fill(0);
    const buffered = await milliseconds(async () => {
      await using writer = new BufferedMetadataWriter(store);
      for (let number = 0; number < rows; number++) {
        await writer.put({ item: [item(number)] });
        const stretch = Math.floor((number * MEMORY_SAMPLES) / rows);
        if (number % 10_000 === 0) peaks[stretch] = Math.max(peaks[stretch] ?? 0, process.memoryUsage.rss());
      }
    });
    if ((await store.read(Item).count()) !== rows) throw new Error("The writer lost or doubled rows.");
    const gain = rows / buffered / (DIRECT_WRITES / direct);
    return [figure((1000 * rows) / buffered), `${figure(gain)}×`, peaks.map(megabytes).join(", ")];
  });
}

export async function singlePuts(rows: number): Promise<void> {
  printTable(
    `BufferedMetadataWriter, ${figure(rows)} puts of one row`,
    ["Merges", "Rows per second", "Against a `write` per row", "Peak memory in each fifth of the run"],
    [
      ["Left to another process", ...(await putAll(rows, NO_MERGES))],
      ["In this process", ...(await putAll(rows, {}))],
    ],
  );
}
