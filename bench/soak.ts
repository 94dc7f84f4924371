/** One process resolves, writes and merges for minutes, while writers around it are killed. Nothing may be lost or grow. */
import { deepStrictEqual, ok } from "node:assert";
import { spawn } from "node:child_process";
import { readdir } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import type { MetadataStore } from "metaxy-ts";
import { storeIn } from "./support/items.js";
import { bytesIn, figure, inFolder, megabytes, printTable } from "./support/measure.js";
import { BATCH_ROWS, SOAK_OPTIONS } from "./support/soak-settings.js";

const STRETCHES = 5;
const STRETCH_MS = 36_000;
const WRITERS = ["a", "b"];
const LONGEST_LIFE_MS = 4000;
const WORKER = fileURLToPath(new URL("soak-worker.ts", import.meta.url));

/** Resolves to the batches that the writer acknowledged before it was killed. */
function oneLife(folder: string, name: string): Promise<string[]> {
  const child = spawn(process.execPath, ["--import", "tsx", WORKER, folder, name], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  let printed = "";
  child.stdout.on("data", (chunk) => {
    printed += chunk;
  });
  child.stdout.once("data", () => setTimeout(() => child.kill("SIGKILL"), Math.random() * LONGEST_LIFE_MS));
  return new Promise((resolve, reject) =>
    child.on("close", (code, signal) =>
      signal === "SIGKILL"
        ? resolve(printed.split("\n").slice(0, -1))
        : reject(new Error(`A writer exited with ${code}.`)),
    ),
  );
}

async function livesUntil(end: number, folder: string, writer: string): Promise<string[][]> {
  const lives: string[][] = [];
  while (performance.now() < end) lives.push(await oneLife(folder, `${writer}${lives.length}`));
  return lives;
}

async function catchUp(store: MetadataStore): Promise<void> {
  await using increment = await store.resolveUpdate("leaf");
  await store.write("leaf", increment.new);
  await store.write("leaf", increment.stale);
  await store.aggregate("video", { groupBy: [{ block: "id // 1000" }], metrics: { n: "count(*)" } }).toArray();
}

async function stretch(store: MetadataStore, folder: string, end: number): Promise<string[]> {
  let [rounds, memory, files] = [0, 0, 0];
  for (; performance.now() < end; rounds++) {
    await catchUp(store);
    memory = Math.max(memory, process.memoryUsage.rss());
    files = Math.max(files, (await readdir("/dev/fd")).length);
  }
  const [live] = await store.sql("SELECT count(*) AS parts, sum(rows) AS rows FROM system.parts").toArray();
  const counts = [rounds, files, Number(live?.parts), Number(live?.rows)].map(figure);
  return [...counts, megabytes(memory), megabytes(await bytesIn(folder))];
}

async function verify(store: MetadataStore, acknowledged: readonly string[]): Promise<void> {
  const sizes = new Map<unknown, number>();
  for await (const { batch } of store.read("video", { withSampleHistory: true, columns: ["batch"] }))
    sizes.set(batch, (sizes.get(batch) ?? 0) + 1);
  ok(
    acknowledged.every((batch) => sizes.has(batch)),
    "An acknowledged batch was lost.",
  );
  deepStrictEqual(new Set(sizes.values()), new Set([BATCH_ROWS]), "A batch is partial or doubled.");
  await catchUp(store);
  await using left = await store.resolveUpdate("leaf", { cache: false });
  deepStrictEqual([await left.new.count(), await left.stale.count()], [0, 0], "An incremental resolve missed samples.");
  ok((await store.check()).ok, "The store is damaged.");
}

export function soak(): Promise<void> {
  return inFolder(async (folder) => {
    await using store = await storeIn(folder, SOAK_OPTIONS);
    const firstLife = await oneLife(folder, "first");
    const start = performance.now();
    const writing = Promise.all(WRITERS.map((name) => livesUntil(start + STRETCHES * STRETCH_MS, folder, name)));
    const watching = (async (): Promise<string[][]> => {
      const rows: string[][] = [];
      for (let at = 1; at <= STRETCHES; at++) rows.push(await stretch(store, folder, start + at * STRETCH_MS));
      return rows;
    })();
    const [written, rows] = await Promise.all([writing, watching]);
    const lives = [firstLife, ...written.flat()];
    await verify(store, lives.flat());
    const header = ["Resolves", "Most open files", "Parts", "Stored rows", "Peak memory", "Disk"];
    printTable(`Soak, in stretches of ${STRETCH_MS / 1000} s`, header, rows);
    console.log(`\n${lives.length} writers were killed. All ${lives.flat().length} acknowledged batches are whole.`);
  });
}
