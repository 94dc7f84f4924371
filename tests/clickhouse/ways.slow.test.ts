/** What ClickHouse does unlike other databases, none of which may change an answer. */
import { createHash } from "node:crypto";
import { BufferedMetadataWriter } from "metaxy-ts";
import { expect, test } from "vitest";
import { CLIPS, clip, HISTORY } from "../support/store-suite.js";
import { expectRefusal, inOrder, testStore, valuesIn, versioned } from "../support/stores.js";
import { relayTo } from "./relay.js";
import { clipDatabase, shardsOr, useClickHouse } from "./servers.js";

const clips = (count: number) => Array.from({ length: count }, (_, at) => clip(`id${at}`, at));
const noise = (seed: unknown) => createHash("sha512").update(String(seed)).digest("base64");
const idsIn = (increment) => Promise.all(["new", "stale", "orphaned"].map((it) => valuesIn(increment[it], "id")));

const local = useClickHouse({ shards: shardsOr(2) });

async function relayed(options = {}) {
  const place = await clipDatabase(local);
  const relay = await relayTo(place.connectionString);
  return { ...place, relay, store: await place.open({ connectionString: relay.connectionString, ...options }) };
}

test("no setting turns an outer join's missing row into zeros, or an answer into a part of it", async () => {
  const settings = { join_use_nulls: 0, join_default_strictness: "ANY", limit: 1, use_query_cache: 1, final: 1 };
  const { store, Clip, Label } = await clipDatabase(local, { settings });
  await store.write(Clip, [clip(""), ...CLIPS]);
  await store.write(Label, (await store.resolveUpdate(Label)).new.filter("id IN ('a', 'b')"));
  await store.write(Clip, [clip("a", 9)]);
  await store.delete(Clip, { filters: { id: "b" } });
  expect(await idsIn(await store.resolveUpdate(Label))).toEqual([["", "c"], ["a"], ["b"]]);
});

test("no way of printing values keeps a row from being erased", async () => {
  const settings = { date_time_output_format: "iso", output_format_values_escape_quote_with_quote: 1 };
  const { store, Clip } = await clipDatabase(local, { settings });
  await store.write(Clip, [clip("it's", 1), clip("it's", 2), clip("b", 3)]);
  await store.vacuum({ olderThanMs: 0 });
  expect(await valuesIn(store.read(Clip, HISTORY), "seconds")).toEqual([2, 3]);
});

test("rows that another client has hidden with DELETE FROM stay hidden", async () => {
  const { store, askEach, Clip } = await clipDatabase(local, { settings: { apply_deleted_mask: 0 } });
  await store.write(Clip, clips(8));
  await askEach(`DELETE FROM raw__clip${local.nodes.length > 1 ? "__metaxy_local" : ""} WHERE seconds > 0`);
  expect(await valuesIn(store.read(Clip), "id")).toEqual(["id0"]);
});

test("a filter on an increment finds NaN, which the statistics of the server's answer leave out", async () => {
  const { store, Loose } = await clipDatabase(local);
  const samples = [1.5, Number.NaN].map((score, id) => versioned({ id, score }));
  await store.write(Loose, [versioned({ id: 9, score: 0.5 })]);
  const { new: fresh } = await store.resolveUpdate(Loose, { samples });
  const found = ["score > 2", "score <> 1.5", "score <= 1.5"].map((it) => valuesIn(fresh.filter(it), "id"));
  expect(await Promise.all(found)).toEqual([[1], [1], [0]]);
});

test("a null in the latest row does not let an earlier value through", async () => {
  const { store, Loose } = await clipDatabase(local);
  const full = { id: 1, note: "old", tags: ["x"], box: { inner: [1] }, lists: [[1]] };
  const emptied = { id: 1, note: null, tags: null, box: null, lists: [null, []] };
  await store.write(Loose, [versioned(full)]);
  await store.delete(Loose, { filters: [] });
  await store.write(Loose, [versioned(emptied)]);
  expect(await store.read(Loose, { columns: Object.keys(full) }).toArray()).toEqual([emptied]);
});

test("64-bit integers keep every digit, whether or not the server quotes them", async () => {
  const { store, Loose } = await clipDatabase(local, { settings: { output_format_json_quote_64bit_integers: 1 } });
  const ids = [-(2n ** 63n), 2n ** 53n + 1n, 2n ** 63n - 1n];
  await store.write(
    Loose,
    [...ids, 2n ** 53n].map((id) => versioned({ id, small: 7 })),
  );
  await store.delete(Loose, { filters: { id: 2n ** 53n }, soft: false });
  expect(await valuesIn(store.read(Loose), "id")).toEqual(inOrder(ids));
  const metrics = { n: "count(*)", all: "sum(small)", most: "max(id)" };
  expect(await store.aggregate(Loose, { metrics }).toArray()).toEqual([{ n: 3, all: 21, most: ids[2] }]);
});

test("an error after status 200 fails the call before it gives a row", async () => {
  const { store, open, relay, Loose } = await relayed({ table: { settings: { index_granularity: 100 } } });
  await store.write(
    Loose,
    Array.from({ length: 3000 }, (_, id) => versioned({ id, text: noise(id).repeat(20) })),
  );
  const streaming = { max_block_size: 100, output_format_parquet_row_group_size: 100, max_threads: 1 };
  const unbuffered = { output_format_parquet_compression_method: "none", output_format_parquet_parallel_encoding: 0 };
  const settings = { ...streaming, ...unbuffered, max_result_rows: 2900, result_overflow_mode: "break" };
  const limited = await open({ connectionString: relay.connectionString, settings });
  const first = limited.read(Loose, HISTORY)[Symbol.asyncIterator]().next();
  await expectRefusal(first, "QUERY_FAILED", "TOO_MANY_ROWS_OR_BYTES");
  expect(relay.exchanges.at(-1)).toMatchObject({ status: 200 });
});

test("an answer that is cut short is an error, and one that is lost is asked for again", async () => {
  const { store, relay, Clip, Label } = await relayed();
  await store.write(Clip, CLIPS);
  for (const statement of [/xxHash64/, /system\.columns/]) {
    relay.fail(statement, "cut answer");
    await expectRefusal(store.resolveUpdate(Label), "CONNECTION_FAILED");
    relay.fail(statement, "drop answer");
    expect(await (await store.resolveUpdate(Label)).new.count()).toBe(3);
  }
});

test("a write and a hard delete are done on every server when they return", async () => {
  const settings = { mutations_sync: 0, async_insert: 1, wait_for_async_insert: 0, distributed_foreground_insert: 0 };
  const { store, ask, askEach, Clip } = await clipDatabase(local, { settings });
  await store.write(Clip, clips(20));
  expect(await ask("SELECT count() FROM raw__clip")).toBe("20");
  await store.delete(Clip, { filters: "seconds >= 5", soft: false });
  const stored = await askEach("SELECT sum(rows) FROM system.parts WHERE active AND database = currentDatabase()");
  const horizons = 1;
  expect(stored.reduce((sum, rows) => sum + Number(rows), 0)).toBe(5 + horizons);
});

test("an insert of many blocks whose answer is lost is stored once", async () => {
  const blocks = { min_insert_block_size_rows: 0, min_insert_block_size_bytes: 0, max_insert_block_size: 100 };
  const settings = { ...blocks, input_format_parquet_max_block_size: 100, deduplicate_insert: "disable" };
  const { store, relay, Clip } = await relayed({ settings });
  relay.fail(/^INSERT/, "drop answer", 2);
  await store.write(Clip, clips(500));
  expect(relay.exchanges.filter(({ text }) => text.startsWith("INSERT"))).toHaveLength(3);
  expect([await store.read(Clip).count(), await store.read(Clip, HISTORY).count()]).toEqual([500, 500]);
});

test("the retry of a write that is in doubt adds the rows that the first attempt lacked", async () => {
  const { store, relay, Clip } = await relayed();
  relay.fail(/^INSERT INTO \S+raw__clip/, "drop answer", 3);
  await expectRefusal(store.write(Clip, clips(8), { idempotencyKey: "k" }), "COMMIT_UNCERTAIN");
  await store.write(Clip, clips(16).slice(8), { idempotencyKey: "k" });
  expect(await store.read(Clip, HISTORY).count()).toBe(16);
});

const FORGETFUL = { table: { settings: { non_replicated_deduplication_window: 0 } } };

test("an insert into a table that would double it is not repeated, and says that it is in doubt", async () => {
  const { store, relay, Clip } = await relayed(FORGETFUL);
  relay.fail(/^INSERT/, "drop answer");
  await expectRefusal(store.write(Clip, CLIPS), "COMMIT_UNCERTAIN", "idempotencyKey");
  expect(await store.read(Clip, HISTORY).count()).toBe(3);
});

test.for([
  ["drop request", {}, 4],
  ["drop answer", {}, 4],
  ["drop answer", FORGETFUL, 1],
] as const)("the buffered writer outlasts a network that does %s (%j)", async ([fault, options, times]) => {
  const { store, relay, Clip, Loose } = await relayed(options);
  relay.fail(/^INSERT INTO \S+raw__clip/, fault, times);
  const writer = new BufferedMetadataWriter(store, { retryDelayMs: 0 });
  await writer.put({ "raw/clip": [...clips(8), clip("id0", 99)], loose: [versioned({ id: 1 })] });
  expect(await writer.stop()).toEqual({ "raw/clip": 9, loose: 1 });
  expect([await store.read(Clip, HISTORY).count(), await store.read(Loose, HISTORY).count()]).toEqual([9, 1]);
  expect(await valuesIn(store.read(Clip, { filters: { id: "id0" } }), "seconds")).toEqual([99]);
});

test("only the increment travels", async () => {
  const { store, relay, Clip, Label } = await relayed();
  await store.write(Clip, clips(5000));
  const resolved = async () => {
    relay.exchanges.length = 0;
    const increment = await store.resolveUpdate(Label);
    return { increment, bytes: relay.exchanges.reduce((sum, it) => sum + it.answeredBytes + it.text.length, 0) };
  };
  const all = await resolved();
  await store.write(Label, all.increment.new);
  await store.write(Clip, [clip("id7", -1)]);
  const one = await resolved();
  expect(await idsIn(one.increment)).toEqual([[], ["id7"], []]);
  expect(one.bytes).toBeLessThan(all.bytes / 5);
});

test("samples and another store's rows are shipped, and leave nothing behind, also after a failure", async () => {
  const { store, open, graph, askEach, Clip, Label } = await clipDatabase(local);
  const elsewhere = await testStore({ graph });
  await elsewhere.write(Clip, CLIPS);
  const mixed = await open({ fallbackStores: [elsewhere] });
  await mixed.write(Label, (await mixed.resolveUpdate(Label)).new.filter("id <> 'c'"));
  await elsewhere.write(Clip, [clip("a", 9)]);
  const tables = () => askEach("SELECT database, name FROM system.tables WHERE database != 'system' ORDER BY ALL");
  const beforeFallback = await tables();
  expect(await idsIn(await mixed.resolveUpdate(Label))).toEqual([["c"], ["a"], []]);
  expect(await tables()).toEqual(beforeFallback);

  await store.write(Clip, CLIPS);
  const beforeSamples = await tables();
  const samples = [clip("a", 9), clip("b", 2), clip("d")];
  expect(await idsIn(await store.resolveUpdate(Clip, { samples }))).toEqual([["d"], ["a"], ["c"]]);
  const limited = await open({ settings: { max_rows_in_join: 1 } });
  await expectRefusal(limited.resolveUpdate(Clip, { samples }), "QUERY_FAILED", "SET_SIZE_LIMIT_EXCEEDED");
  expect(await tables()).toEqual(beforeSamples);
});
