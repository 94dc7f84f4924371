import { existsSync } from "node:fs";
import type { MetadataStore } from "metaxy-ts";
import { afterEach, describe, expect, test, vi } from "vitest";
import { contents, EVERY_ROW, Left, Piece, Right, rows } from "../support/native-features.js";
import { commitUpTo, filesIn, logFile, newStore, storeAt } from "../support/native-stores.js";
import { refusal } from "../support/stores.js";

const DAY_MS = 24 * 3_600_000;
const day = (number: number) => new Date(Date.UTC(2030, 0, 1) + number * DAY_MS);
const setClock = (number: number) => vi.setSystemTime(day(number));
afterEach(() => void vi.useRealTimers());

/** Commits 1 to 4, each on the day of its number. */
async function fourDays() {
  const { store, path } = await newStore({ gracePeriodMs: 0 });
  const changes = [
    () => store.write(Left, rows(1, "a", "b")),
    () => store.write(Left, [...rows(20, "a"), ...rows(2, "a", "c")]),
    () => store.delete(Left, { filters: { id: "b" } }),
    () => store.write(Left, rows(4, "a", "b")),
  ];
  for (const [index, change] of changes.entries()) {
    setClock(index + 1);
    await change();
  }
  setClock(5);
  return { store, path };
}
const BY_COMMIT = ["a=1 b=1", "a=2 b=1 c=2", "a=2 c=2", "a=4 b=4 c=2"];
const asOf = async (store: MetadataStore, moment: number | Date, options = {}) =>
  (await contents(store, "left", { asOf: moment, ...options })).join(" ");

describe("asOf", () => {
  test("gives the same answers, by commit and by time, after merges and after the log is pruned", async () => {
    const { store, path } = await fourDays();
    async function expectAnswers(from: MetadataStore) {
      for (const [index, expected] of BY_COMMIT.entries())
        for (const moment of [index + 1, day(index + 1), day(index + 1.9)])
          expect(await asOf(from, moment), `as of ${moment}`).toBe(expected);
      expect(await asOf(from, 2, EVERY_ROW)).toBe("a=1 a=2 a=20 b=1 c=2");
      expect(await (await from.resolveUpdate(Piece, { asOf: 3 })).new.count()).toBe(2);
      expect((await refusal(asOf(from, day(0.5)))).code).toBe("FEATURE_NOT_FOUND");
    }
    await expectAnswers(store);
    await store.optimize();
    await commitUpTo(store, 200);
    expect(existsSync(logFile(path, 4))).toBe(false);
    expect(filesIn(path, "tables")).toHaveLength(1);
    await expectAnswers(await storeAt(path));
  });

  test("follows commit order when the clock goes back", async () => {
    const { store } = await fourDays();
    setClock(0);
    await store.write(Left, rows(5, "a"));
    expect(await contents(store)).toContain("a=5");
    expect(await asOf(store, day(3))).toBe(BY_COMMIT[2]);
  });

  test("refuses a commit that has not been made", async () => {
    const { store } = await fourDays();
    expect((await refusal(asOf(store, 5))).message).toContain("the latest is 4");
  });

  test("is refused before a vacuum's horizon and unchanged from it on, also after a checkpoint", async () => {
    const { store, path } = await fourDays();
    const rule = { olderThanMs: 2.5 * DAY_MS };
    expect((await store.vacuum({ ...rule, dryRun: true })).rows).toBe(2);
    expect(await asOf(store, 1)).toBe(BY_COMMIT[0]);
    expect((await store.vacuum(rule)).rows).toBe(2);
    await store.optimize();
    await commitUpTo(store, 100);
    const reopened = await storeAt(path);
    expect((await refusal(asOf(reopened, 1))).code).toBe("HISTORY_UNAVAILABLE");
    expect((await refusal(asOf(reopened, 4, EVERY_ROW))).code).toBe("HISTORY_UNAVAILABLE");
    for (const commit of [2, 3, 4]) expect(await asOf(reopened, commit)).toBe(BY_COMMIT[commit - 1]);
  });

  test.each([
    ["hard delete", (store: MetadataStore) => store.delete(Left, { filters: [], soft: false })],
    ["drop", (store: MetadataStore) => store.dropFeatureMetadata(Left)],
  ])("is refused before a %s, for that feature only", async (_, remove) => {
    const { store } = await fourDays();
    const { commit } = await store.write(Right, rows(1, "r"));
    await remove(store);
    await store.write(Left, rows(7, "z"));
    expect((await refusal(asOf(store, commit))).code).toBe("HISTORY_UNAVAILABLE");
    expect(await contents(store, "right", { asOf: commit })).toEqual(["r=1"]);
  });
});

test("a hard delete rewrites only the parts that hold its rows", async () => {
  const { store, path } = await newStore({ gracePeriodMs: 0 });
  const parts: string[] = [];
  for (const batch of [rows(1, "a", "z"), rows(2, "b", "m"), rows(3, "m"), rows(4, "c", "y")]) {
    await store.write(Left, batch);
    parts.push(...filesIn(path, "tables").filter((file) => !parts.includes(file)));
  }
  expect((await store.delete(Left, { filters: { id: "m" }, soft: false })).rows).toBe(2);
  await store.optimize({ features: [] });
  expect(parts.map((file) => existsSync(file))).toEqual([true, false, false, true]);
  expect(filesIn(path, "tables")).toHaveLength(3);
  expect(await contents(store, "left", EVERY_ROW)).toEqual(["a=1", "b=2", "c=4", "y=4", "z=1"]);
});

test("a hard delete of a merged part's latest row makes the one before it the latest", async () => {
  const { store } = await fourDays();
  await store.optimize();
  await store.delete(Left, { filters: { value: 4 }, soft: false });
  expect(await contents(store)).toEqual(["a=2", "c=2"]);
});

describe("an idempotency key", () => {
  const write = (store: MetadataStore, value: number) => store.write(Left, rows(value, "a"), { idempotencyKey: "k" });

  test("holds after merging, pruning the log and reopening", async () => {
    const { store, path } = await newStore();
    await write(store, 1);
    await store.write(Left, rows(2, "a"));
    await store.optimize();
    await commitUpTo(store, 200);
    expect(await write(await storeAt(path), 1)).toEqual({ commit: 1, rows: 0 });
    expect(await contents(store, "left", EVERY_ROW)).toEqual(["a=1", "a=2"]);
  });

  test("lets one of several concurrent writes through", async () => {
    const { store } = await newStore();
    const results = await Promise.all([1, 1, 1].map((value) => write(store, value)));
    expect(results.map((result) => result.rows).sort()).toEqual([0, 0, 1]);
  });

  test("lasts 30 days", async () => {
    const { store } = await newStore();
    setClock(0);
    await write(store, 1);
    setClock(29.9);
    expect((await write(store, 2)).rows).toBe(0);
    setClock(30.1);
    expect((await write(store, 3)).rows).toBe(1);
  });

  test("is refused for another feature, whose rows would otherwise be dropped", async () => {
    const { store } = await newStore();
    await write(store, 1);
    const { code, message } = await refusal(store.write(Right, rows(1, "r"), { idempotencyKey: "k" }));
    expect([code, message]).toEqual(["INVALID_ARGUMENT", expect.stringContaining('"left"')]);
  });
});
