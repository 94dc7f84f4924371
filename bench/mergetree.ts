/** The native store under many small writes, and at size. */
import { readFileSync } from "node:fs";
import { Item, items, numberFrom, storeIn, writeVideos } from "./support/items.js";
import { figure, inFolder, median, megabytes, milliseconds, printTable } from "./support/measure.js";
import { inNode } from "./support/processes.js";

const WRITES = 10_000;
const ROWS_PER_WRITE = 100;
const EDGE = 1000;
const OPENINGS = 41;
const MERGED_PARTS = 5;

/** Each opening goes as far as planning a read, which needs the whole state. The two stores take turns. */
async function openingTimes(folders: readonly string[]): Promise<number[]> {
  const times = folders.map((): number[] => []);
  for (let run = 0; run < OPENINGS; run++) {
    for (const [index, folder] of folders.entries()) {
      const open = async (): Promise<void> => {
        await using store = await storeIn(folder, { mode: "r" });
        await store.read(Item).explain();
      };
      times[index]?.push(await milliseconds(open));
    }
  }
  return times.map(median);
}

export async function smallWrites(): Promise<void> {
  await inFolder(async (folder) => {
    await using store = await storeIn(folder);
    await using young = await storeIn(`${folder}/young`);
    for (let write = 0; write < 100; write++) await young.write(Item, items(write * ROWS_PER_WRITE, ROWS_PER_WRITE));
    await young.close();
    const times: number[] = [];
    let mostParts = 0;
    for (let write = 0; write < WRITES; write++) {
      const rows = items(write * ROWS_PER_WRITE, ROWS_PER_WRITE);
      times.push(await milliseconds(() => store.write(Item, rows)));
      if (write % 50 === 0)
        mostParts = Math.max(mostParts, (await store.read(Item).explain()).scans[0]?.partsChosen ?? 0);
    }
    const event = (name: string): Promise<number> =>
      numberFrom(store, `SELECT value FROM system.events WHERE event = '${name}'`);
    const amplification = async (unit: string): Promise<string> =>
      figure(1 + (await event(`${unit}_merged`)) / (await event(`${unit}_written`)));
    const mean = (some: number[]): number => some.reduce((sum, ms) => sum + ms) / some.length;
    const [first, last] = [mean(times.slice(0, EDGE)), mean(times.slice(-EDGE))];
    const results = [
      [
        "Live parts at the end, and the most seen",
        `${await numberFrom(store, "SELECT count(*) FROM system.parts")}, ${mostParts}`,
      ],
      ["Write amplification, in rows and in bytes", `${await amplification("rows")}, ${await amplification("bytes")}`],
      [
        "The last 1,000 writes against the first",
        `${figure(last / first)}× (${figure(last)} ms, ${figure(first)} ms each)`,
      ],
    ];
    await store.close();
    const [old = 0, fresh = 0] = await openingTimes([folder, `${folder}/young`]);
    results.push([
      "Opening, against a store of 100 writes",
      `${figure(old / fresh)}× (${figure(old)} ms, ${figure(fresh)} ms)`,
    ]);
    printTable(`${figure(WRITES)} writes of ${ROWS_PER_WRITE} rows with scattered IDs`, ["Measure", "Result"], results);
  });
}

/** What the process has asked the system to read. Only Linux tells. */
function bytesReadSoFar(): number {
  return process.platform === "linux"
    ? Number(/rchar: (\d+)/.exec(readFileSync("/proc/self/io", "utf8"))?.[1])
    : Number.NaN;
}

export async function largeTable(rows: number): Promise<void> {
  await inFolder(async (folder) => {
    await using store = await storeIn(folder, { backgroundMerges: false });
    for (let part = 0; part < MERGED_PARTS; part++)
      await writeVideos(store, folder, rows, { included: `i % ${MERGED_PARTS} = ${part}` });
    const merge = await inNode<{ ms: number; peakBytes: number }>("merge-worker.ts", folder);
    const stored = await numberFrom(store, "SELECT sum(bytes) FROM system.parts");
    const shareRead = async (filters: string): Promise<string> => {
      const before = bytesReadSoFar();
      const found = await store.read("video", { filters }).toArray();
      if (found.length !== 1) throw new Error(`Expected one row for ${filters}, found ${found.length}.`);
      return `${figure((100 * (bytesReadSoFar() - before)) / stored)}% of ${megabytes(stored)}`;
    };
    const byId = await shareRead(`id = ${rows >> 1}`);
    const [{ metaxy_provenance: provenance } = {}] = await store.read("video", { filters: "id = 7" }).toArray();
    printTable(
      `One table of ${figure(rows)} rows`,
      ["Measure", "Result"],
      [
        [
          `Merging ${MERGED_PARTS} interleaved parts: peak memory, time`,
          `${megabytes(merge.peakBytes)}, ${figure(merge.ms / 1000)} s`,
        ],
        ["Bytes read for one row, by ID", byId],
        ["Bytes read for one row, by another column", await shareRead(`metaxy_provenance = '${provenance}'`)],
      ],
    );
  });
}
