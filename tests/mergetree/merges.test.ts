import { readFileSync, writeFileSync } from "node:fs";
import type { MetadataStore } from "metaxy-ts";
import { describe, expect, test, vi } from "vitest";
import type { Part } from "../../src/mergetree/format.js";
import { selectMerge } from "../../src/mergetree/merge-selector.js";
import { intercepted, isCommit, pausing, type Step, systemError } from "../support/disks.js";
import { contents, EVERY_ROW, Left, rows } from "../support/native-features.js";
import { age, filesIn, flipBit, newStore, partCount, storeAt } from "../support/native-stores.js";
import { refusal } from "../support/stores.js";

const part = (commit: number, rows: number, key = "id"): Part => ({
  name: `p${commit}`,
  feature_version: "v",
  rows,
  superseded: 0,
  bytes: rows * 50,
  sha256: "",
  modified: 0,
  level: 0,
  first_commit: commit,
  last_commit: commit,
  layout: "",
  keys: [{ name: key, range: null }],
});
const always = () => true;

describe("the merge selector", () => {
  /** Writes 10,000 parts. `choose` is asked after each write until it has no more merges. */
  function simulate(rowsOf: (commit: number) => number, choose: (parts: Part[]) => Part[] | undefined) {
    const parts: Part[] = [];
    let [written, merged, most] = [0, 0, 0];
    for (let commit = 1; commit <= 10_000; commit++) {
      written += rowsOf(commit);
      most = Math.max(most, parts.push(part(commit, rowsOf(commit))));
      for (let chosen = choose(parts); chosen; chosen = choose(parts)) {
        const rows = chosen.reduce((sum, it) => sum + it.rows, 0);
        expect(parts.splice(parts.indexOf(chosen[0]), chosen.length, part(commit, rows))).toEqual(chosen);
        merged += rows;
      }
    }
    return { most, amplification: (written + merged) / written };
  }

  const SIZES: [string, (commit: number) => number][] = [
    ["of 100 rows", () => 100],
    ["of scattered sizes", (commit) => 1 + ((commit * 7919) % 400)],
    ["that shrink", (commit) => 10_001 - commit],
    ["with a large one now and then", (commit) => (commit % 97 === 0 ? 20_000 : 10)],
  ];

  test.each(SIZES)("keeps parts few and rewriting low over 10,000 writes %s", (_, rowsOf) => {
    const { most, amplification } = simulate(rowsOf, (parts) => selectMerge(parts, always, false));
    expect(most).toBeLessThanOrEqual(50);
    expect(amplification).toBeLessThanOrEqual(10);
  });

  test("does so too when only crowded writers merge", () => {
    const { most, amplification } = simulate(
      () => 100,
      (parts) =>
        parts.length < 32 ? undefined : (selectMerge(parts, always, false) ?? selectMerge(parts, always, true)),
    );
    expect(most).toBeLessThanOrEqual(50);
    expect(amplification).toBeLessThanOrEqual(10);
  });

  test("never merges around a busy part or across a change of ID columns", () => {
    const [first, busy, third] = [part(1, 1), part(2, 1), part(3, 1)];
    expect(selectMerge([first, busy, third], always, true)).toBeDefined();
    expect(selectMerge([first, busy, third], (it) => it !== busy, true)).toBeUndefined();
    expect(selectMerge([first, part(2, 1, "other"), third], always, true)).toBeUndefined();
  });

  test("does not rewrite a large part for the sake of small ones", () => {
    const small = [2, 3, 4, 5, 6, 7].map((commit) => part(commit, 100));
    expect(selectMerge([part(1, 1_000_000), ...small], always, false)).toEqual(small);
  });
});

async function writeParts(store: MetadataStore, count: number) {
  for (let value = 0; value < count; value++) await store.write(Left, rows(value, "a"));
}
const eventually = (check: () => Promise<void>) => vi.waitFor(check, { timeout: 60_000, interval: 20 });

describe("background merges", () => {
  test("join small parts and clean up, and keep every row", async () => {
    const { store, path } = await newStore({ backgroundMerges: true, gracePeriodMs: 0 });
    await writeParts(store, 8);
    await eventually(async () => expect(filesIn(path, "tables").length).toBeLessThanOrEqual(3));
    expect(await contents(store)).toEqual(["a=7"]);
    expect(await contents(store, "left", EVERY_ROW)).toHaveLength(8);
  });

  test.each([
    ["reading its parts", ({ name, path }: Step) => name === "checksum" && path.includes("tables")],
    ["with its part written", ({ name, path }: Step) => name === "link" && path.includes("tables")],
  ])("are cancelled by close while %s, and leave nothing behind", async (_, moment) => {
    const { store, path } = await newStore();
    await writeParts(store, 8);
    let written = false;
    const steps: Step[] = [];
    const { disk, reached, resume } = pausing((step) => {
      written ||= isCommit(step);
      return written && moment(step);
    });
    const merging = await storeAt(path, {
      backgroundMerges: true,
      disk: intercepted((step, run) => {
        steps.push(step);
        return run();
      }, disk),
    });
    await merging.write(Left, rows(8, "a"));
    await reached;
    const closing = merging.close();
    setImmediate(resume);
    await closing;
    steps.length = 0;
    expect(await partCount(store)).toBe(9);
    expect(filesIn(path, "tables")).toHaveLength(9);
    expect(filesIn(path, "staging")).toEqual([]);
    expect(steps).toEqual([]);
  });
});

describe("too many parts", () => {
  test("do not pile up under writers that close at once", async () => {
    const { store, path } = await newStore();
    for (let value = 0; value < 40; value++) {
      const brief = await storeAt(path, { backgroundMerges: true, gracePeriodMs: 0 });
      await brief.write(Left, rows(value, "a"));
      await brief.close();
    }
    expect(await partCount(store)).toBeLessThan(32);
    expect(filesIn(path, "tables").length).toBeLessThan(32);
    expect(await contents(store, "left", EVERY_ROW)).toHaveLength(40);
  });

  test("make a write merge first", async () => {
    const { store } = await newStore({ partsToDelayWrite: 4 });
    await writeParts(store, 4);
    expect(await partCount(store)).toBe(4);
    await store.write(Left, rows(9, "a"));
    expect(await partCount(store)).toBe(2);
  });

  test("refuse a write only at the limit, and say why merges fail", async () => {
    let broken = true;
    const disk = intercepted((step, run) =>
      broken && step.name === "checksum" && step.path.includes("tables") ? Promise.reject(systemError("EIO")) : run(),
    );
    const { store } = await newStore({ disk, partsToDelayWrite: 2, partsToRefuseWrite: 4 });
    await writeParts(store, 4);
    const { code, message } = await refusal(store.write(Left, rows(9, "b")));
    expect(code).toBe("TOO_MANY_PARTS");
    expect(message).toMatch(/4 parts.*Nothing was written.*EIO/);
    broken = false;
    await store.write(Left, rows(8, "c"));
    expect(await contents(store)).toEqual(["a=3", "c=8"]);
  });
});

test("a merge refuses a damaged part, and takes it once it is restored", async () => {
  const { store, path } = await newStore();
  await writeParts(store, 2);
  const [file] = filesIn(path, "tables");
  const original = readFileSync(file);
  flipBit(file);
  expect((await refusal(store.optimize())).code).toBe("PART_DAMAGED");
  writeFileSync(file, original);
  expect(await store.optimize()).toMatchObject({ partsBefore: 2, partsAfter: 1 });
});

test("replaced parts stay for the grace period, counted from the merge", async () => {
  const { store, path } = await newStore();
  await writeParts(store, 2);
  age(filesIn(path, "tables"));
  expect(await store.optimize()).toMatchObject({ partsAfter: 1, filesRemoved: 0 });
  expect(await (await storeAt(path, { gracePeriodMs: 0 })).optimize()).toMatchObject({ filesRemoved: 2 });
  expect(filesIn(path, "detached")).toEqual([]);
});

describe("a read whose parts are merged meanwhile", () => {
  async function pausedRead() {
    const { disk, reached, resume } = pausing(({ name, path }) => name === "status" && path.includes("tables"));
    const { store, path } = await newStore({ disk, gracePeriodMs: 0 });
    await writeParts(store, 2);
    const reading = contents(store, "left", EVERY_ROW);
    await reached;
    return { store, path, finish: () => Promise.resolve(resume()).then(() => reading) };
  }

  test("keeps them from its own store's clean-up", async () => {
    const { store, finish } = await pausedRead();
    expect(await store.optimize()).toMatchObject({ partsAfter: 1, filesRemoved: 0 });
    expect(await finish()).toEqual(["a=0", "a=1"]);
  });

  test("fails, rather than miss rows, once another has cleaned them up", async () => {
    const { path, finish } = await pausedRead();
    await (await storeAt(path, { gracePeriodMs: 0 })).optimize();
    expect((await refusal(finish())).code).toBe("SNAPSHOT_EXPIRED");
  });
});

describe("of two changes that race", () => {
  type Act = (store: MetadataStore) => Promise<unknown>;
  const ACTS: Record<string, Act> = {
    merge: (store) => store.optimize(),
    "hard delete": (store) => store.delete(Left, { filters: { value: 2 }, soft: false }),
    "soft delete": (store) => store.delete(Left, { filters: { id: "a" } }),
    vacuum: (store) => store.vacuum({ olderThanMs: 0 }),
    write: (store) => store.write(Left, rows(3, "a")),
    drop: (store) => store.dropFeatureMetadata(Left).then(() => store.write(Left, rows(4, "z"))),
  };

  test.each([
    ["merge", "merge", "a=1 a=2 b=1"],
    ["merge", "write", "a=1 a=2 a=3 b=1"],
    ["merge", "hard delete", "a=1 b=1"],
    ["merge", "drop", "z=4"],
    ["hard delete", "merge", "a=1 b=1"],
    ["hard delete", "soft delete", "a=1 b=1"],
    ["hard delete", "vacuum", "b=1"],
    ["hard delete", "drop", "z=4"],
    ["soft delete", "write", "a=1 a=2 a=3 a=3! b=1"],
    ["soft delete", "hard delete", "a=1 a=1! b=1"],
    ["vacuum", "merge", "a=2 b=1"],
    ["vacuum", "hard delete", "a=1 b=1"],
    ["write", "drop", "a=3 z=4"],
  ])("a %s that is overtaken by a %s acts as if it came second", async (slow, fast, expected) => {
    const { store, path } = await newStore({ gracePeriodMs: 0 });
    await store.write(Left, rows(1, "a", "b"));
    await store.write(Left, rows(2, "a"));
    const { disk, reached, resume } = pausing(isCommit);
    const running = ACTS[slow](await storeAt(path, { disk }));
    await reached;
    await ACTS[fast](store);
    resume();
    await running;
    expect((await contents(store, "left", EVERY_ROW)).join(" ")).toBe(expected);
    expect((await store.check()).ok).toBe(true);
  });
});

test("a hard delete starts again if its parts are merged and cleaned up before it rewrites them", async () => {
  const { store, path } = await newStore({ gracePeriodMs: 0 });
  await writeParts(store, 2);
  let hashed = 0;
  // Both parts are hashed to be read, then one again to be rewritten.
  const { disk, reached, resume } = pausing(({ name }) => name === "checksum" && ++hashed === 3);
  const deleting = (await storeAt(path, { disk })).delete(Left, { filters: { value: 1 }, soft: false });
  await reached;
  expect(await store.optimize()).toMatchObject({ filesRemoved: 2 });
  resume();
  expect((await deleting).rows).toBe(1);
  expect(await contents(store, "left", EVERY_ROW)).toEqual(["a=0"]);
});
