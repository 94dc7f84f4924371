import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { MetadataStore } from "metaxy-ts";
import { afterEach, describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { archiveForm, checkpointForm, entryForm, settingsForm } from "../../src/mergetree/format.js";
import { fixtureFeatures, TYPED_ROWS } from "../support/fixture-features.js";
import { kindAt, readTable } from "../support/format-reader.js";
import { contents, EVERY_ROW, graph, Left, rows } from "../support/native-features.js";
import { commitUpTo, copyOf, newStore, storeAt } from "../support/native-stores.js";
import { addDocs, scores, scoresIn, scoring } from "../support/retyped-features.js";
import { refusal } from "../support/stores.js";

/** Every release must open this store. It is never made anew: a later format gets a folder of its own. */
const FIXTURE = fileURLToPath(new URL("../fixtures/store-v1", import.meta.url));
const [OLD_VERSION, VERSION] = ["ec8adb41c5ea07d0", "544511d37ca52088"];

const takes = (found: readonly Record<string, unknown>[]) =>
  found
    .map((row) => `${row.id}${row.take}${row.metaxy_deleted_at ? "!" : ""}`)
    .sort()
    .join(" ");
const videos = async (store: MetadataStore, options = {}) => takes(await store.read("raw/video", options).toArray());
const video = (id: string) => ({ id, take: 9, metaxy_provenance_by_field: { frames: "new" } });
const openCopy = () => storeAt(copyOf(FIXTURE), { graph: fixtureFeatures("2").graph, gracePeriodMs: 0 });

afterEach(() => void vi.useRealTimers());

describe("a store of format version 1", () => {
  async function expectWhole(store: MetadataStore, asOf?: number) {
    expect(await videos(store, { asOf })).toBe("a2 b4");
    expect(await videos(store, { asOf, ...EVERY_ROW })).toBe("a1 a2 b1 b3 b4 c1 c1! d1 d1!");
    expect(await videos(store, { asOf: 6 })).toBe("a2 b1 c1 d1");
    expect(await videos(store, { asOf, featureVersion: OLD_VERSION })).toBe("a0");
    expect((await refusal(videos(store, { asOf: 1, featureVersion: OLD_VERSION }))).code).toBe("HISTORY_UNAVAILABLE");
    const scores = await store.read("raw/video", { asOf, columns: ["score"] }).toArray();
    expect(scores.map(({ score }) => score).sort()).toEqual([0.5, 1]);

    for (const row of TYPED_ROWS) {
      const options = { asOf, filters: { at: row.at, big: row.big }, columns: Object.keys(row) };
      expect(await store.read("typed", options).toArray()).toEqual([row]);
    }
    expect((await refusal(store.read("typed", { asOf: 3 }).count())).code).toBe("HISTORY_UNAVAILABLE");

    // The video "b" has no clips, and only its done marker keeps it from being new.
    expect(await store.read("clip", { asOf }).count()).toBe(2);
    const increment = await store.resolveUpdate("clip", { asOf });
    for (const frame of [increment.new, increment.stale, increment.orphaned]) expect(await frame.count()).toBe(0);
    expect((await store.check()).problems).toEqual([]);
  }

  test("is read whole", async () => {
    const store = await openCopy();
    expect(await store.check()).toMatchObject({ commit: 104, partsChecked: 7 });
    await expectWhole(store);
  });

  test("takes writes, merges and checkpoints, and keeps what it held", async () => {
    const store = await openCopy();
    expect(await store.write("raw/video", [video("a"), video("e")])).toEqual({ commit: 105, rows: 2 });
    await store.optimize();
    await commitUpTo(store, 200);
    expect(await videos(store)).toBe("a9 b4 e9");
    await expectWhole(store, 104);
  });

  test("remembers its commits' times and idempotency keys", async () => {
    const store = await openCopy();
    const [{ metaxy_updated_at: written }] = await store.read("typed").toArray();
    expect(await videos(store, { asOf: written })).toBe("a2 b1 d1");
    vi.setSystemTime(written as Date);
    expect(await store.write("raw/video", [video("a")], { idempotencyKey: "first batch" })).toEqual({
      commit: 5,
      rows: 0,
    });
  });
});

describe("a store of format version 2", () => {
  /** Its column "v" is text at the code version 1, and a number at 2. Like the first, it is never made anew. */
  const RETYPED = join(FIXTURE, "../store-v2");
  const [old, fresh] = [scores("1", z.string()), scores("2", z.number())];

  test("keeps each feature version's types through writes, merges and checkpoints", async () => {
    const path = copyOf(RETYPED);
    const store = await storeAt(path, { graph: undefined, gracePeriodMs: 0 });
    await old.use(() => addDocs(store, "c").then(() => scoring(store, "low")));
    await store.optimize();
    await old.use(() => commitUpTo(store, 200));
    const reopened = await storeAt(path, { graph: undefined });
    expect(await old.use(() => scoresIn(reopened))).toEqual({ a: "high", b: "high", c: "low" });
    expect(await fresh.use(() => scoresIn(reopened))).toEqual({ a: 0.5 });
    expect(kindAt(path, "score", old.featureVersion("score"), "v")).toBe("text");
  });

  test.for([
    [old, "text", ["high", "high"]],
    [fresh, "float", [0.5]],
  ] as const)("is read by the reader written from docs/format.md", ([graph, kind, values]) => {
    const version = graph.featureVersion("score");
    expect(kindAt(RETYPED, "score", version, "v")).toBe(kind);
    expect(readTable(RETYPED, "score", version).map(({ v }) => v)).toEqual(values);
  });
});

describe("a reader written from docs/format.md", () => {
  test("reads the store of version 1", () => {
    expect(takes(readTable(FIXTURE, "raw__video", VERSION))).toBe("a2 b4");
    expect(takes(readTable(FIXTURE, "raw__video", VERSION, 6))).toBe("a2 b1 c1 d1");
    expect(takes(readTable(FIXTURE, "raw__video", OLD_VERSION))).toBe("a0");
  });

  test("agrees with the store after each kind of change", async () => {
    const { store, path } = await newStore({ gracePeriodMs: 0 });
    const changes = [
      () => store.write(Left, rows(0, "gone")),
      () => store.dropFeatureMetadata(Left).then(() => store.write(Left, rows(1, "a", "b", "c"))),
      () => store.write(Left, [...rows(2, "a", "d"), ...rows(3, "a")]),
      () => store.delete(Left, { filters: { value: 3 }, soft: false }),
      () => store.delete(Left, { filters: { id: "b" } }),
      () => store.optimize(),
      () => commitUpTo(store, 200),
      () => store.write(Left, rows(4, "b", "c")),
      () => store.vacuum({ olderThanMs: 0 }),
    ];
    for (const change of changes) {
      await change();
      const found = readTable(path, "left", graph.featureVersion(Left)).map(({ id, value }) => `${id}=${value}`);
      expect(found.sort(), String(change)).toEqual(await contents(store));
    }
    expect(await contents(store)).toEqual(["a=2", "b=4", "c=4", "d=2"]);
  });

  test("is told of every key and column type that a store's files can hold", () => {
    const page = readFileSync(join(FIXTURE, "../../../docs/format.md"), "utf8");
    const names = new Set<string>();
    JSON.stringify(
      [settingsForm, entryForm, checkpointForm, archiveForm].map((form) => form.toJSONSchema()),
      (key, value) => {
        if (key === "properties") for (const name of Object.keys(value)) names.add(name);
        if (key === "kind") for (const kind of value.enum ?? [value.const]) names.add(kind);
        return value;
      },
    );
    expect(names).toContain("float32_array");
    expect([...names].filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
  });
});
