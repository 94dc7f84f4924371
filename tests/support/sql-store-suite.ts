/** What every store in a SQL database must do, beyond `storeSuite`. */
import { BaseFeature, BufferedMetadataWriter, FeatureGraph } from "metaxy-ts";
import { expect, test, vi } from "vitest";
import { z } from "zod";
import { applySchema, diffSchema, wantedSchema } from "../../integrations/sql-store/schema.js";
import { TIMESTAMP } from "../../src/model/data-type.js";
import { literal } from "../../src/plan/expr.js";
import { extend } from "../../src/plan/plan.js";
import { Operation } from "../../src/store/operation.js";
import { CLIPS, clip, clipFeatures, HISTORY } from "./store-suite.js";
import { defined, expectRefusal, type NewPlace, valuesIn, versioned } from "./stores.js";

/** Makes the store's `nth` insert from now fail, before or after the database has taken it, as a lost connection does. */
function loseConnection(store, nth: number, when: "before" | "after", transactions: boolean) {
  const { driver } = store.context.backend.site;
  const open = driver.session.bind(driver);
  let inserts = 0;
  const failing = (session) => {
    const [insert, transaction] = [session.insert.bind(session), session.transaction?.bind(session)];
    session.transaction = transactions && transaction ? (work) => transaction((it) => work(failing(it))) : undefined;
    if (transaction && !transactions) session.alter = (step) => open({}).alter(step);
    session.insert = async (...args) => {
      const fails = ++inserts === nth;
      if (!fails || when === "after") await insert(...args);
      if (fails) throw new Error("The connection was lost.");
    };
    return session;
  };
  const spy = vi.spyOn(driver, "session").mockImplementation((call) => failing(open(call)));
  return () => {
    spy.mockRestore();
    return inserts >= nth;
  };
}

export function sqlStoreSuite(newPlace: NewPlace) {
  async function setUp(options = {}) {
    const features = clipFeatures();
    const place = await newPlace();
    const open = (more = {}) => place({ graph: features.graph, ...options, ...more });
    return { ...features, place, open, store: await open() };
  }

  test("stores with different prefixes share nothing", async () => {
    const { store, open, Clip } = await setUp({ tablePrefix: "dev_" });
    const other = await open({ tablePrefix: "" });
    await store.write(Clip, CLIPS, { idempotencyKey: "job" });
    expect(await other.hasFeature(Clip)).toBe(false);
    await other.write(Clip, [clip("z")], { idempotencyKey: "job" });
    await store.dropFeatureMetadata(Clip);
    expect(await other.sql("SELECT id FROM raw__clip").toArray()).toEqual([{ id: "z" }]);
  });

  test("without autoCreateTables, a write waits for the schema to be applied", async () => {
    const { store, graph, Clip } = await setUp({ autoCreateTables: false });
    await expectRefusal(store.write(Clip, CLIPS), "TABLE_NOT_FOUND", "raw__clip", "metaxy schema apply");
    const wanted = wantedSchema(store, graph.listFeatures(), { pushed: true, internal: true });
    expect(wanted.undeclared).toEqual(["loose"]);
    await applySchema(store, wanted.tables, {});
    await store.write(Clip, CLIPS, { idempotencyKey: "job" });
    expect(await store.read(Clip).count()).toBe(3);
    expect(await diffSchema(store, wanted.tables, {})).toEqual([]);
  });

  test("applying a schema makes the changes that lose nothing, and only reports the others", async () => {
    const { store: old, place } = await setUp();
    await old.write("raw/clip", CLIPS);
    const columns = { id: z.string(), seconds: z.number(), language: z.string().nullable() };
    const open = (more) => {
      const { graph } = defined(() => ({
        Clip: BaseFeature({ key: "raw/clip", idColumns: ["id"], columns: { ...columns, ...more } }),
      }));
      return place({ graph, onSchemaChange: "fail" });
    };
    const store = await open({});
    const row = versioned({ id: "d", seconds: 0.5, language: "en" });
    await expectRefusal(store.write("raw/clip", [row]), "SCHEMA_MISMATCH");
    const summary = (changes) => changes.map(({ kind, column, destructive }) => [kind, column, destructive]);
    const { tables } = wantedSchema(store, ["raw/clip"]);
    expect(summary(await applySchema(store, tables, {}))).toEqual([
      ["change_column", "seconds", false],
      ["add_column", "language", false],
      ["drop_column", "speaker", true],
    ]);
    await store.write("raw/clip", [row]);
    expect(await valuesIn(store.read("raw/clip"), "speaker")).toEqual(["ann", "ann", "bob", null]);

    const retyped = await open({ speaker: z.int(), seconds: z.int() });
    expect(summary(await applySchema(retyped, wantedSchema(retyped, ["raw/clip"]).tables, {}))).toEqual([
      ["change_column", "seconds", true],
      ["change_column", "speaker", true],
    ]);
    expect(await valuesIn(store.read("raw/clip"), "seconds")).toEqual([0.5, 1, 2, 4]);
  });

  test("rows with versions of another length are reported, not taken for missing", async () => {
    const { store, place, Clip } = await setUp();
    await store.write(Clip, CLIPS);
    const graph = new FeatureGraph({ hashTruncationLength: 8 });
    for (const key of ["raw/clip", "label"]) graph.add(store.graph.get(key).spec);
    const short = await place({ graph });
    for (const call of [
      () => short.read("raw/clip").count(),
      () => short.resolveUpdate("label"),
      () => short.write("raw/clip", CLIPS),
    ])
      await expectRefusal(call, "HASH_SETTINGS_MISMATCH", "hash_truncation_length = 16");
    await short.dropFeatureMetadata("raw/clip");
    await short.write("raw/clip", CLIPS);
    expect(await short.read("raw/clip").count()).toBe(3);
  });

  test("a row from a clock that is ahead hides no later write or delete", async () => {
    const { store, graph, Clip } = await setUp();
    await store.write(Clip, CLIPS);
    const tomorrow = literal(BigInt(Date.now() + 86_400_000) * 1000n, TIMESTAMP);
    await Operation.run(store.context, { operation: "write" }, async (operation) => {
      const found = await operation.materialize(operation.table(graph.get(Clip), undefined).rows());
      const rows = extend(found.positioned, [["metaxy_updated_at", tomorrow]]);
      await operation.snapshot.apply({ appends: [{ table: "raw__clip", keys: ["id"], rows, keepTimes: true }] });
    });
    await store.write(Clip, [clip("a", 9)]);
    await store.delete(Clip, { filters: { id: "b" } });
    await store.write(Clip, [clip("d", 5)]);
    expect(await valuesIn(store.read(Clip), "seconds")).toEqual([4, 5, 9]);
    const [unrelated] = await store.read(Clip, { filters: { id: "d" } }).toArray();
    expect(unrelated.metaxy_updated_at.getTime()).toBeLessThan(Date.now() + 3_600_000);
    expect(unrelated.metaxy_created_at).toEqual(unrelated.metaxy_updated_at);
  });

  test.for([
    ["before", true],
    ["after", true],
    ["after", false],
  ] as const)(
    "a flush that fails %s any insert is retried without doubling rows (transactions: %s)",
    async ([when, transactions]) => {
      const { store, Clip, Loose } = await setUp();
      for (let nth = 1, failed = true; failed; nth++) {
        const restore = loseConnection(store, nth, when, transactions);
        const writer = new BufferedMetadataWriter(store, { retryDelayMs: 0 });
        await writer.put({ "raw/clip": [clip("a", 0), clip("a", nth)], loose: [versioned({ id: nth })] });
        await writer.stop();
        failed = restore();
        expect([await store.read(Clip, HISTORY).count(), await store.read(Loose, HISTORY).count()]).toEqual([
          2 * nth,
          nth,
        ]);
        expect(await valuesIn(store.read(Clip), "seconds")).toEqual([nth]);
        expect(failed || nth > 3).toBe(true);
      }
    },
  );

  test("what only a native store has is refused", async () => {
    const { store } = await setUp();
    for (const call of [
      () => store.optimize(),
      () => store.check(),
      () => store.repair(),
      () => store.backup("copy"),
      () => store.workloads.set("etl"),
    ])
      await expectRefusal(call, "UNSUPPORTED_OPERATION", "only a native store");
    await expectRefusal(store.sql("SELECT * FROM system.parts").toArray(), "INVALID_SQL", "system.parts");
  });
}
