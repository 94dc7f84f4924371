/** What `close()` does to the calls and streams that have started, on any kind of store. */
import { join } from "node:path";
import {
  explain,
  type Frame,
  featureStatus,
  impact,
  type MetadataStore,
  materialize,
  purge,
  pushHistory,
  readFailures,
} from "metaxy-ts";
import { expect, test } from "vitest";
import { doc, tenantFeatures } from "../profiles/tenants.js";
import { expectRefusal, type NewPlace, temporaryFolder, testStore } from "../support/stores.js";

// More than the engine hands over at once, so that a stream can be left halfway.
const ROWS = 5000;
const { graph, Doc, Page } = tenantFeatures();
const docs = (count: number) => Array.from({ length: count }, (_, at) => doc(`${at}`, "acme"));

async function lengthOf(items: AsyncIterable<unknown>) {
  let length = 0;
  for await (const item of items) length += Array.isArray(item) ? item.length : 1;
  return length;
}

/** Starts to consume the frame in every way. Each promise gives the number of rows. */
const consumptions = (frame: Frame): Promise<number>[] => [
  frame.toArray().then((rows) => rows.length),
  frame.count(),
  frame.toArrow().then((table) => table.numRows),
  frame.toPolars().then((polars) => polars.height),
  frame.writeParquet(join(temporaryFolder(), "rows.parquet")),
  lengthOf(frame.batches(1000)),
  lengthOf(frame),
];

export function closeSuite(newPlace: NewPlace) {
  async function filled(rows = ROWS) {
    const store = await (await newPlace())({ graph });
    await store.write(Doc, docs(rows));
    return store;
  }

  const FRAMES: Record<string, [number, (store: MetadataStore) => Frame | Promise<Frame>]> = {
    read: [ROWS, (store) => store.read(Doc).filter("size = 1").select("id")],
    sql: [ROWS, (store) => store.sql("SELECT id FROM raw__doc")],
    aggregate: [1, (store) => store.aggregate(Doc, { metrics: { n: "count(*)" } })],
    "a view": [
      1,
      async (store) => {
        await store.defineView({ name: "sizes", from: Doc, metrics: { n: "sum(size)" } });
        return store.sql("FROM sizes");
      },
    ],
    "an increment": [ROWS, async (store) => (await store.resolveUpdate(Page)).new.select("id")],
    readFailures: [
      2,
      async (store) => {
        await materialize(store, Page, (batch) => batch.map(() => new Error("no")), { limit: 2, retries: 0 });
        return readFailures(store, Page).select("id");
      },
    ],
  };

  test.for(Object.entries(FRAMES))("every consumption of %s that has started ends whole", async ([, [rows, make]]) => {
    const store = await filled();
    const frame = await make(store);
    const running = Promise.all(consumptions(frame));
    const [lengths] = await Promise.all([running, store.close()]);
    expect(lengths).toEqual(Array(7).fill(rows));
    await expectRefusal(frame.count(), "CLOSED");
  });

  test("a call that starts while close waits for another is refused", async () => {
    const store = await filled(1);
    const frame = store.read(Doc);
    const running = frame.count();
    const closing = store.close();
    await Promise.all(
      [...consumptions(frame), featureStatus(store, Page), pushHistory(store), store.write(Doc, [])].map((late) =>
        expectRefusal(late, "CLOSED"),
      ),
    );
    await closing;
    expect(await running).toBe(1);
  });

  test("calls of many steps run to their end", async () => {
    const store = await filled(3);
    const running = Promise.all([
      featureStatus(store, Page, { progress: true }).then(({ counts }) => counts?.new),
      explain(store, Page, { id: "0" }).then(({ feature }) => feature),
      impact(store).then(({ features }) => features.length),
      purge(store, Doc, { filters: { id: "0" }, dryRun: true }).then(({ dryRun }) => dryRun),
      store.write(Doc, store.read(Doc)).then(({ rows }) => rows),
    ]);
    const [answers] = await Promise.all([running, store.close()]);
    expect(answers).toEqual([3, "page", 2, true, 3]);
  });

  test("a frame that was handed to another store is read whole", async () => {
    const [source, target] = [await filled(3), await testStore({ graph })];
    const other = await testStore({ graph });
    const frame = source.read(Doc);
    const running = Promise.all([
      target.write(Doc, frame).then(({ rows }) => rows),
      target.writeMulti({ "raw/doc": frame }).then(({ rows }) => rows),
      target.writeMulti(new Map([[Doc, frame]])).then(({ rows }) => rows),
      other.resolveUpdate(Doc, { samples: frame }).then((increment) => increment.new.count()),
    ]);
    const [answers] = await Promise.all([running, source.close()]);
    expect(answers).toEqual([3, 3, 3, 3]);
  });

  test("a paused stream does not hold close up, and then throws instead of ending early", async () => {
    const store = await filled();
    const streams = [store.read(Doc).batches(10), store.sql("FROM raw__doc")[Symbol.asyncIterator]()];
    for (const stream of streams) await stream.next();
    await store.close();
    for (const stream of streams) await expectRefusal(lengthOf(stream), "CLOSED", "before the last row");
  });

  test("close may be awaited inside a loop", async () => {
    const store = await filled();
    await expectRefusal(async () => {
      for await (const _ of store.read(Doc)) await store.close();
    }, "CLOSED");
  });

  test("a loop that waits now and then, or has its last rows in hand, gets them all", async () => {
    for (const rows of [ROWS, 3]) {
      const store = await filled(rows);
      let [seen, closing] = [0, undefined];
      for await (const _ of store.read(Doc)) {
        closing ??= store.close();
        if (seen++ % 1000 === 0) await (rows === 3 ? closing : new Promise((resolve) => setTimeout(resolve, 5)));
      }
      await closing;
      expect(seen).toBe(rows);
    }
  });

  test("a stream that feeds a running write may pause", async () => {
    const store = await filled();
    let closing: Promise<void> | undefined;
    async function* copies() {
      for await (const rows of store.read(Doc).select("id").batches(2500)) {
        closing ??= store.close();
        await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
        yield* rows.map(({ id }) => doc(id, "rival"));
      }
    }
    expect((await store.write(Doc, copies())).rows).toBe(ROWS);
    await closing;
  });

  test("a fallback waits for what reads through it, and ends only the paused streams of its own rows", async () => {
    const base = await filled();
    const store = await testStore({ graph, fallbackStores: [base] });
    const own = store.sql(`FROM range(${ROWS})`).batches(10);
    const borrowed = store.read(Doc).batches(10);
    for (const stream of [own, borrowed]) await stream.next();
    const running = Promise.all([
      ...consumptions(store.read(Doc).select("id")),
      store.resolveUpdate(Page).then((increment) => increment.new.count()),
    ]);
    await base.close();
    expect(await running).toEqual(Array(8).fill(ROWS));
    expect(await lengthOf(own)).toBe(ROWS - 10);
    await expectRefusal(lengthOf(borrowed), "CLOSED");
  });
}
