import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { duckdbFile, duckdbStore } from "../support/duckdb.js";
import { CLIPS, clip, clipFeatures } from "../support/store-suite.js";
import { expectRefusal, temporaryFolder } from "../support/stores.js";

const { graph, Clip } = clipFeatures();

const MANY_CLIPS = Array.from({ length: 5000 }, (_, id) => clip(`${id}`));

async function filled(database = duckdbFile(), rows = CLIPS) {
  const store = await duckdbStore({ database, graph });
  await store.write(Clip, rows);
  await store.close();
  return database;
}

/** Holds the file in another process, until the returned function is called. */
async function holdElsewhere(database: string, accessMode: "READ_ONLY" | "READ_WRITE") {
  const script = `const api = require(process.argv[1]), config = api.create_config();
    api.set_config(config, "access_mode", process.argv[3]);
    api.open(process.argv[2], config).then((held) => (process.stdin.on("end", () => api.close_sync(held)).resume(), console.log("open")));`;
  const bindings = createRequire(import.meta.url).resolve("@duckdb/node-bindings");
  const child = spawn(process.execPath, ["-e", script, bindings, database, accessMode], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  const closed = once(child, "close");
  const release = async () => {
    child.stdin.end();
    await closed;
  };
  onTestFinished(release);
  await Promise.race([once(child.stdout, "data"), closed]);
  return release;
}

test("a file that another process writes is refused with the remedy, until that process lets go", async () => {
  const database = await filled();
  const release = await holdElsewhere(database, "READ_WRITE");
  for (const mode of ["r", "w"] as const)
    await expectRefusal(duckdbStore({ database, mode }), "STORE_LOCKED", "locked by another process", "native store");
  await release();
  expect(await (await duckdbStore({ database, graph })).read(Clip).count()).toBe(3);
});

test("readers share a file and leave it as it was, also after a writer was turned away", async () => {
  const database = await filled();
  const before = readFileSync(database);
  await holdElsewhere(database, "READ_ONLY");
  const reader = await duckdbStore({ database, graph, mode: "r" });
  await expectRefusal(duckdbStore({ database }), "STORE_LOCKED");
  expect(await (await reader.resolveUpdate("label")).new.count()).toBe(3);
  await reader.close();
  expect(readFileSync(database).equals(before)).toBe(true);
});

test("a writer joins this process's reader of a file, under any of its names, and closing frees it", async () => {
  const database = await filled(join(temporaryFolder(), "new folder", "it's [a] * store.csv"));
  const link = join(dirname(database), "link.duckdb");
  symlinkSync(database, link);
  const reader = await duckdbStore({ database, graph, mode: "r" });
  expect(await reader.read(Clip).count()).toBe(3);
  const writer = await duckdbStore({ database: link, graph });
  await writer.write(Clip, [clip("d")]);
  await writer.close();
  expect(await reader.read(Clip).count()).toBe(4);
  await reader.close();
  await holdElsewhere(database, "READ_WRITE");
  await expectRefusal(duckdbStore({ database }), "STORE_LOCKED");
});

test("a writer is turned away while this process reads the file, and the read goes on", async () => {
  const database = await filled(duckdbFile(), MANY_CLIPS);
  const batches = (await duckdbStore({ database, graph, mode: "r" })).read(Clip).batches(2500);
  await batches.next();
  await expectRefusal(duckdbStore({ database }), "STORE_LOCKED", "this process");
  expect((await batches.next()).value).toHaveLength(2500);
  expect((await batches.next()).done).toBe(true);
  await (await duckdbStore({ database, graph })).write(Clip, CLIPS);
});

test("a read that was left unfinished does not keep a closed store's file locked", async () => {
  const database = await filled(duckdbFile(), MANY_CLIPS);
  const store = await duckdbStore({ database, graph });
  const batches = store.read(Clip).batches(10);
  await batches.next();
  await store.close();
  expect(await (await duckdbStore({ database, graph })).read(Clip).count()).toBe(5000);
  await expectRefusal(async () => {
    for await (const _ of batches);
  }, "CLOSED");
});

test("each store in memory is a database of its own", async () => {
  const [first, second] = [await duckdbStore({ graph }), await duckdbStore({ graph })];
  await first.write(Clip, CLIPS);
  expect(await second.hasFeature(Clip)).toBe(false);
});

test("what is no local DuckDB file is refused and left alone", async () => {
  const database = duckdbFile();
  await expectRefusal(duckdbStore({ database, mode: "r" }), "NOT_A_STORE", "There is no DuckDB database");
  expect(existsSync(database)).toBe(false);
  await expectRefusal(duckdbStore({ database: dirname(database) }), "NOT_A_STORE", "not a file");
  for (const content of ["", "id,name\n1,a\n", `SQLite format 3\0${"\0".repeat(20_000)}`]) {
    writeFileSync(database, content);
    await expectRefusal(duckdbStore({ database }), "NOT_A_STORE");
    expect(readFileSync(database, "utf8")).toBe(content);
  }
  await expectRefusal(duckdbStore({ database: "md:videos" }), "INVALID_ARGUMENT", "none is downloaded");
  await expectRefusal(duckdbStore({ tableprefix: "a" }), "INVALID_ARGUMENT", "tablePrefix");
});

test("a workload is refused, not ignored", async () => {
  const store = await duckdbStore({ graph });
  await expectRefusal(() => store.withWorkload("backfill"), "UNSUPPORTED_OPERATION");
  await expectRefusal(store.write(Clip, CLIPS, { workload: "backfill" }), "UNSUPPORTED_OPERATION");
});
