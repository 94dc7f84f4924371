import { existsSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { contents, EVERY_ROW, Left, Piece, rows } from "../support/native-features.js";
import { age, commitUpTo, filesIn, logFile, newStore, partCount, storeAt } from "../support/native-stores.js";
import type { Moment } from "../support/store-worker.js";
import { temporaryFolder } from "../support/stores.js";
import { startWorker, type Worker } from "../support/workers.js";

function ownWorker(options?: Parameters<typeof startWorker>[0]) {
  const worker = startWorker(options);
  onTestFinished(async () => void (await worker.kill()));
  return worker;
}

function seeded(seed: number) {
  let state = seed;
  return (below: number) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % below;
  };
}

const SEED = Number(process.env.KILL_SEED ?? 20_011);

test(`writers and a merger that are killed lose and double nothing, and a reader sees whole commits (KILL_SEED=${SEED})`, async () => {
  const { store, path } = await newStore();
  await store.writeMulti({ left: [], right: [] });
  // So that the first checkpoint falls among the deaths.
  await commitUpTo(store, 80);
  const random = seeded(SEED);
  const workers: Worker[] = [];

  async function liveAndDie(name: string, lives: readonly number[]) {
    for (const [life, changes] of lives.entries()) {
      const worker = ownWorker();
      workers.push(worker);
      await worker.call("open", { path, backgroundMerges: true });
      await worker.call("dieAfter", changes);
      const work = name === "merger" ? worker.call("mergeForEver") : worker.call("writeForEver", `${name}${life}`);
      if (name === "merger") writing.finally(() => worker.kill()).catch(() => undefined);
      await expect(work).rejects.toThrow("SIGKILL");
      if (finished) return;
    }
  }

  let finished = false;
  const lives = (least: number) => [least + random(120), least + random(120)];
  const writing = Promise.all(["a", "b", "c", "d"].map((name) => liveAndDie(name, lives(60)))).finally(() => {
    finished = true;
  });
  const deaths = Promise.all([writing, liveAndDie("merger", [5 + random(40), 5 + random(40)])]);
  deaths.catch(() => undefined);

  const reader = await storeAt(path, { mode: "r" });
  let earlier: string[] = [];
  async function look() {
    const acknowledged = workers.flatMap((worker) => worker.lines());
    const { commit: asOf } = await store.writeMulti({});
    const read = (feature: string) => contents(reader, feature, { ...EVERY_ROW, asOf });
    const ids = [...(await read("left")), ...(await read("right"))].map((row) => row.split("=")[0]);
    const batches = [...new Set(ids.map((id) => id.split("/")[0]))];
    expect(ids.sort()).toEqual(batches.flatMap((batch) => [`${batch}/1`, `${batch}/2`, `${batch}/3`]).sort());
    expect(batches).toEqual(expect.arrayContaining([...acknowledged, ...earlier]));
    earlier = batches;
    return acknowledged;
  }
  while (!finished) await look();
  await deaths;

  expect((await look()).length).toBeGreaterThanOrEqual(8);
  age(filesIn(path));
  await (await storeAt(path, { gracePeriodMs: 0 })).optimize();
  await look();
  expect(await reader.check()).toMatchObject({ ok: true, partsChecked: 2 });
  expect(filesIn(path, "tables")).toHaveLength(2);
  expect(filesIn(path, "staging")).toEqual([]);
});

describe("with other processes", () => {
  let workers: Worker[];
  beforeAll(() => {
    workers = [startWorker(), startWorker(), startWorker()];
  });
  afterAll(() => Promise.all(workers.map((worker) => worker.kill())));

  /** Starts a call in a worker, and returns the function that lets it go on from where it paused. */
  async function stalled<T>(worker: Worker, moment: Moment, start: () => Promise<T>) {
    await worker.call("pauseAt", moment);
    const running = start();
    await Promise.race([worker.call("untilPaused"), running]);
    return () => worker.call("resume").then(() => running);
  }

  test.each(["before the draft", "before the link"] as const)(
    "a writer paused %s does not commit into the past when the log is pruned",
    async (moment) => {
      const { store, path } = await newStore();
      const [worker] = workers;
      await worker.call("open", { path });
      const finish = await stalled(worker, moment, () => worker.call("write", 1, ["slow"]));
      await commitUpTo(store, 200);
      expect(existsSync(logFile(path, 1))).toBe(false);
      expect(await finish()).toEqual({ commit: 201, rows: 1 });
      expect(await contents(await storeAt(path), "left", EVERY_ROW)).toEqual(["slow=1"]);
    },
  );

  test("a writer whose uncommitted part is swept writes it again", async () => {
    const { store, path } = await newStore();
    const [worker] = workers;
    await worker.call("open", { path });
    const finish = await stalled(worker, "before the link", () => worker.call("write", 1, ["slow"]));
    age(filesIn(path, "tables"));
    await store.optimize();
    expect(filesIn(path, "tables")).toEqual([]);
    await finish();
    expect(await contents(store, "left", EVERY_ROW)).toEqual(["slow=1"]);
  });

  test("a part that is committed while a clean-up is taking it for abandoned stays", async () => {
    const { store, path } = await newStore();
    const [writer, cleaner] = workers;
    for (const worker of [writer, cleaner]) await worker.call("open", { path });
    const finishWrite = await stalled(writer, "before the link", () => writer.call("write", 1, ["slow"]));
    age(filesIn(path, "tables"));
    const finishCleanUp = await stalled(cleaner, "before the link", () => cleaner.call("optimize"));
    await finishWrite();
    expect(await finishCleanUp()).toMatchObject({ filesRemoved: 0 });
    expect(await contents(store)).toEqual(["slow=1"]);
  });

  test("an increment is read to its end after its parts were merged and cleaned up", async () => {
    const { store, path } = await newStore();
    const ids = Array.from({ length: 9000 }, (_, index) => `id${index}`);
    for (const start of [0, 3000, 6000]) await store.write(Left, rows(1, ...ids.slice(start, start + 3000)));
    const parts = filesIn(path, "tables");
    const found: string[] = [];
    for await (const { id } of (await store.resolveUpdate(Piece)).new) {
      if (found.push(id) > 1) continue;
      await workers[0].call("open", { path, gracePeriodMs: 0 });
      await workers[0].call("optimize");
      expect(parts.filter(existsSync)).toEqual([]);
    }
    expect(found.sort()).toEqual(ids.sort());
  });

  test.each([
    [
      ["slow1", "slow2"],
      ["fast1", "fast2"],
    ],
    [["slow"], []],
    [[], ["fast"]],
  ])("re-expanding one parent into %j while another makes %j leaves the later set", async (slow, fast) => {
    const { store, path } = await newStore();
    await store.write(Left, rows(1, "parent"));
    const [first, second] = workers;
    for (const worker of [first, second]) await worker.call("open", { path });
    await first.call("expand", ["old"]);
    const finish = await stalled(first, "before the link", () => first.call("expand", slow));
    await second.call("expand", fast);
    await finish();
    expect((await store.read(Piece).toArray()).map(({ piece }) => piece).sort()).toEqual(slow);
    expect(await (await store.resolveUpdate(Piece)).new.count()).toBe(0);
  });

  test("two writes with one idempotency key make one commit", async () => {
    const { store, path } = await newStore();
    const [worker] = workers;
    await worker.call("open", { path });
    const finish = await stalled(worker, "before the link", () => worker.call("write", 1, ["a"], "key"));
    await store.write(Left, rows(1, "a"), { idempotencyKey: "key" });
    expect(await finish()).toEqual({ commit: 1, rows: 0 });
    expect(await contents(store, "left", EVERY_ROW)).toEqual(["a=1"]);
    expect(filesIn(path, "tables")).toHaveLength(1);
  });

  test.each(["before the first checkpoint", "before store.json"] as const)(
    "processes that meet %s create one store",
    async (moment) => {
      const path = join(temporaryFolder(), "new", "store");
      const opening = await Promise.all(workers.map((it) => stalled(it, moment, () => it.call("open", { path }))));
      await Promise.all(
        opening.map((finish, index) => finish().then(() => workers[index].call("write", index, [`w${index}`]))),
      );
      const store = await storeAt(path);
      expect(await contents(store)).toEqual(["w0=0", "w1=1", "w2=2"]);
      expect(await store.check()).toMatchObject({ ok: true, commit: 3 });
    },
  );
});

test("a process ends without waiting for its background merge", async () => {
  const { store, path } = await newStore();
  for (let value = 0; value < 11; value++) await store.write(Left, rows(value, "a"));
  const worker = ownWorker();
  await worker.call("open", { path, backgroundMerges: true });
  await expect(worker.call("writeAndLeave")).rejects.toThrow("The worker ended with 0.");
  expect(await partCount(store)).toBe(12);
  expect((await store.check()).ok).toBe(true);
});

test("a part that the system will not let grow fails its write only", async () => {
  const { store, path } = await newStore();
  const worker = ownWorker({ fileBlocks: 400 });
  await worker.call("open", { path });
  await expect(worker.call("writeMany", 100_000)).rejects.toMatchObject({ code: "IO_FAILED" });
  await worker.call("write", 1, ["small"]);
  expect(await contents(store)).toEqual(["small=1"]);
  expect(filesIn(path, "staging")).toEqual([]);
});
