/** What a purge leaves in a native store's directory, and what it does to those who use the store meanwhile. */
import { appendFileSync, cpSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { type MetadataStore, purge } from "metaxy-ts";
import pl from "nodejs-polars";
import { expect, test } from "vitest";
import { intercepted, isChange, isCommit, pausing, systemError } from "../support/disks.js";
import { expectRefusal, refusal, temporaryFolder } from "../support/stores.js";
import { emptyStore, everyRow, failAll, NATIVE, run, video } from "./videos.js";

/** It sorts last, so it ends the key range of each part that has it. Its notes and versions quote it. */
const SECRET = "zz-secret";
const erase = (store: MetadataStore) => purge(store, "video", { filters: { video_id: SECRET } });

const filesUnder = (root: string) =>
  readdirSync(root, { recursive: true, encoding: "utf8" })
    .filter((name) => statSync(join(root, name)).isFile())
    .map((name) => name.replaceAll("\\", "/"));

/** A file's name, its bytes and its decoded values. Polars decodes Parquet, so no code of the store is trusted. */
function contentsOf(root: string, name: string) {
  const bytes = readFileSync(join(root, name));
  const isParquet = bytes.subarray(0, 4).toString() === "PAR1";
  const whole = isParquet && bytes.subarray(0, bytes.lastIndexOf("PAR1") + 4);
  const values = whole ? pl.readParquet(whole).writeJSON({ format: "lines" }) : JSON.stringify(JSON.parse(`${bytes}`));
  return [name, bytes.toString("latin1"), values].join("\n");
}

const filesWithSecret = (root: string) => filesUnder(root).filter((name) => contentsOf(root, name).includes(SECRET));
const kindOf = (name: string) => name.replace(/^(log\/history|[a-z]+)\/.*?((\.checkpoint)?\.[a-z]+)$/, "$1 $2");

async function seeded(features: string[], options = {}) {
  const path = temporaryFolder();
  const store = await emptyStore({ ...NATIVE, path, ...options });
  await store.write("video", [video("a", "ann"), video(SECRET, "ann"), video("c", "bob")]);
  await run(store, features);
  return { store, path };
}

test("no file of the store holds anything of the erased rows, where files of every kind did before", async () => {
  const { store: first, path } = await seeded(["transcript", "chunk", "embedding", "voice", "profile"]);
  await first.write("video", [video(SECRET, "ann", `${SECRET}2`)], { idempotencyKey: `ingest ${SECRET}` });
  await failAll(first, "transcript", `cannot read ${SECRET}`);
  await first.close();
  const [damaged] = filesUnder(path).filter((name) => name.startsWith("tables/profile/"));
  appendFileSync(join(path, damaged), "x");

  const store = await emptyStore({ ...NATIVE, path, queryCache: { minRuns: 1 } });
  await store.repair();
  await store.optimize();
  for (let commit = 0; commit < 101; )
    ({ commit } = await store.writeMulti({}, { idempotencyKey: `filler ${commit}` }));
  await store.write("video", [video(SECRET, "ann", `${SECRET}3`)]);
  const query = `SELECT video_id, note FROM video WHERE video_id = '${SECRET}'`;
  const fill = async (from: MetadataStore) => {
    await from.aggregate("chunk", { groupBy: ["video_id"], metrics: { note: "max(note)" } }).toArray();
    await (await from.resolveUpdate("transcript")).close();
    return from.sql(query).toArray();
  };
  await fill(store);
  // Closing waits for the caches to reach the disk.
  await store.close();
  const reopened = await emptyStore({ ...NATIVE, path, queryCache: { minRuns: 1 } });
  expect(await fill(reopened)).toHaveLength(1);
  const logged = async () =>
    JSON.stringify(await reopened.sql("FROM system.query_log").toArray(), (_, it) =>
      typeof it === "bigint" ? `${it}` : it,
    );

  const before = filesWithSecret(path);
  expect([...new Set(before.map(kindOf))].sort()).toEqual([
    "cache .json",
    "cache .parquet",
    "detached .parquet",
    "log .checkpoint.json",
    "log .json",
    "log/history .json",
    "tables .parquet",
  ]);
  // Only a decoded row reads like this.
  expect(before.filter((name) => contentsOf(path, name).includes(`"note":"note of ${SECRET}"`))).not.toEqual([]);
  const live = await reopened.sql("SELECT count(*) AS parts FROM system.parts").toArray();
  expect(filesUnder(path).filter((name) => name.startsWith("tables/")).length).toBeGreaterThan(Number(live[0].parts));
  expect(await logged()).toContain(SECRET);

  await erase(reopened);
  expect(filesWithSecret(path)).toEqual([]);
  expect(await logged()).not.toContain(SECRET);
  await reopened.close();
  expect(filesWithSecret(path)).toEqual([]);

  const after = await emptyStore({ ...NATIVE, path });
  expect((await after.check()).problems).toEqual([]);
  expect(await after.read("embedding").count()).toBe(4);
  expect(await fill(after)).toEqual([]);
  // A retried write must not bring the sample back.
  await after.write("video", [video(SECRET, "ann")], { idempotencyKey: `ingest ${SECRET}` });
  expect(await after.read("video").count()).toBe(2);
});

test("an older reader is told that its snapshot expired, the past is refused, and a backup is not touched", async () => {
  const { store, path } = await seeded([]);
  const backup = temporaryFolder();
  const { commit } = await store.backup(backup);
  const { disk, reached, resume } = pausing((step) => step.path.endsWith(".parquet"));
  const reader = await emptyStore({ ...NATIVE, path, disk, mode: "r" });
  const reading = reader.read("video").toArray();
  await reached;
  await erase(store);
  resume();
  await expectRefusal(reading, "SNAPSHOT_EXPIRED", "snapshot expired");
  expect(await reader.read("video").count()).toBe(2);
  await expectRefusal(store.read("video", { asOf: commit }).toArray(), "HISTORY_UNAVAILABLE");
  expect(filesWithSecret(backup)).not.toEqual([]);
  expect(await (await emptyStore({ ...NATIVE, path: backup })).read("video").count()).toBe(3);
});

test("a derived row that is written while the purge is under way goes too", async () => {
  const { store, path } = await seeded([]);
  const { disk, reached, resume } = pausing(isCommit);
  const purging = erase(await emptyStore({ ...NATIVE, path, disk }));
  await reached;
  await run(store, ["transcript"]);
  resume();
  expect((await purging).rows).toBe(2);
  expect(await everyRow(store, "transcript")).toHaveLength(2);
  expect(filesWithSecret(path)).toEqual([]);
});

test("a purge whose disk fails at any commit or removal says so, and the next one finishes it", async () => {
  const { path: original } = await seeded(["voice"]);
  let failures = 0;
  for (let finished = false; !finished; failures++) {
    const path = temporaryFolder();
    cpSync(original, path, { recursive: true });
    let [armed, left] = [false, failures];
    const disk = intercepted((step, proceed) => {
      const counts = isCommit(step) || (step.name === "remove" && /tables[/\\]/.test(step.path));
      if (armed && counts) left--;
      return left < 0 && isChange(step) ? Promise.reject(systemError("EIO")) : proceed();
    });
    const failing = await emptyStore({ ...NATIVE, path, disk });
    armed = true;
    const attempt = erase(failing);
    finished = await attempt.then(Boolean, () => false);
    const store = await emptyStore({ ...NATIVE, path });
    if (!finished) {
      expect((await refusal(attempt)).message).toContain("EIO");
      await erase(store);
    }
    expect(filesWithSecret(path), `after ${failures} steps`).toEqual([]);
    expect(await run(store, ["voice"])).toEqual({ voice: 1 });
  }
  expect(failures).toBeGreaterThan(4);
});
