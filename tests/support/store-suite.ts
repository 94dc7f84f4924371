/** What every kind of store must do, beyond giving Python Metaxy's increments. */
import { join } from "node:path";
import { BaseFeature, BufferedMetadataWriter, LineageRelationship, scanFile, sql } from "metaxy-ts";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import {
  defined,
  expectRefusal,
  inOrder,
  type NewPlace,
  temporaryFolder,
  testStore,
  valuesIn,
  versioned,
} from "./stores.js";

export function clipFeatures(fields = ["default"]) {
  return defined(() => {
    class Clip extends BaseFeature({
      key: "raw/clip",
      idColumns: ["id"],
      fields,
      columns: { id: z.string(), speaker: z.string(), seconds: z.int() },
    }) {}
    class Label extends BaseFeature({ key: "label", idColumns: ["id"], deps: [Clip], columns: { id: z.string() } }) {}
    class Word extends BaseFeature({
      key: "word",
      idColumns: ["id", "at"],
      deps: [{ feature: Clip, lineage: LineageRelationship.expansion({ on: ["id"] }) }],
      columns: { id: z.string(), at: z.int() },
    }) {}
    class Loose extends BaseFeature({ key: "loose", idColumns: ["id"] }) {}
    return { Clip, Label, Word, Loose };
  });
}

export const clip = (id: string, seconds = 1, speaker = "ann") => versioned({ id, speaker, seconds }, String(seconds));
export const CLIPS = [clip("a", 1), clip("b", 2), clip("c", 4, "bob")];
export const HISTORY = { withSampleHistory: true, includeSoftDeleted: true };

/** Until the test ends, the wall clock moves only when it is set. */
export function stopClock() {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
}

export function storeSuite(newPlace: NewPlace) {
  async function setUp(options = {}, rows = CLIPS) {
    const features = clipFeatures();
    const place = await newPlace();
    const open = (more = {}) => place({ graph: features.graph, ...options, ...more });
    const store = await open();
    if (rows.length > 0) await store.write(features.Clip, rows);
    return { ...features, place, open, store };
  }

  describe("writing", () => {
    test("writes keep their order while the clock stands still or goes back", async () => {
      const { store, Clip } = await setUp();
      stopClock();
      for (const seconds of [9, 3, 7]) {
        await store.delete(Clip, { filters: { id: "a" } });
        expect(await valuesIn(store.read(Clip), "id")).toEqual(["b", "c"]);
        await store.write(Clip, [clip("a", seconds)]);
        expect(await valuesIn(store.read(Clip, { filters: { id: "a" } }), "seconds")).toEqual([seconds]);
        if (seconds === 3) vi.setSystemTime(Date.now() - 3_600_000);
      }
    });

    test("the last of equal IDs wins, and the others stay in the history", async () => {
      const { store, Clip } = await setUp({}, [clip("a", 5), clip("b", 1), clip("a", 9), clip("a", 2)]);
      expect(await valuesIn(store.read(Clip), "seconds")).toEqual([1, 2]);
      expect(await valuesIn(store.read(Clip, HISTORY), "seconds")).toEqual([1, 2, 5, 9]);
      await store.delete(Clip, { filters: { seconds: 2 }, soft: false });
      expect(await valuesIn(store.read(Clip), "seconds")).toEqual([1, 9]);
    });

    test("values of every type come back as they were given, also after reopening", async () => {
      const { graph, Rich } = defined(() => {
        const columns = {
          id: z.bigint(),
          'odd "name"\' --': z.string(),
          ratio: z.number(),
          flag: z.boolean().nullable(),
          at: z.date(),
          bytes: z.instanceof(Uint8Array),
          vector: z.instanceof(Float32Array),
          tags: z.array(z.string()),
          box: z.object({ x: z.int(), note: z.string().optional() }),
          counts: z.record(z.string(), z.int()),
          anything: z.json(),
        };
        return { Rich: class extends BaseFeature({ key: "rich", idColumns: ["id"], columns }) {} };
      });
      const row = {
        id: 2n ** 62n + 1n,
        'odd "name"\' --': "'); DROP TABLE rich; -- \\ 日本語 🎬",
        ratio: 0.1,
        flag: null,
        at: new Date("1969-07-20T20:17:40.123Z"),
        bytes: Uint8Array.of(0, 255, 128),
        vector: Float32Array.of(0.5, -2),
        tags: ["x", ""],
        box: { x: 1 },
        counts: { "a'b": 2 },
        anything: { list: [1, "two", null] },
        undeclared: 7n,
      };
      const place = await newPlace();
      const writer = await place({ graph });
      await writer.write(Rich, [versioned(row)]);
      await writer.close();
      const [found] = await (await place({ graph, mode: "r" })).read(Rich).toArray();
      expect(Object.fromEntries(Object.keys(row).map((name) => [name, found[name]]))).toEqual(row);
    });

    test("zero rows create a feature, whose types a later write decides", async () => {
      const { store, Loose } = await setUp({}, []);
      await expectRefusal(store.read(Loose).count(), "FEATURE_NOT_FOUND");
      await store.write(Loose, []);
      expect([await store.hasFeature(Loose), await store.read(Loose).count()]).toEqual([true, 0]);
      await store.write(Loose, [versioned({ id: 1, later: null })]);
      await store.write(Loose, [versioned({ id: 2, later: ["x"] })]);
      expect(await valuesIn(store.read(Loose, { filters: "id = 2" }), "later")).toEqual([["x"]]);
      expect(await valuesIn(store.read(Loose), "id")).toEqual([1, 2]);
    });

    test("a refused row leaves every feature of the write unwritten", async () => {
      const { store, Clip, Loose } = await setUp();
      const rows = { "raw/clip": [clip("d")], loose: [versioned({ id: null })] };
      await expectRefusal(store.writeMulti(rows), "INVALID_ROW");
      await expectRefusal(store.write(Clip, [clip("d")], { signal: AbortSignal.abort() }), "ABORTED");
      expect([await store.read(Clip).count(), await store.hasFeature(Loose)]).toEqual([3, false]);
    });

    test("a write with a key that was used adds nothing, even after reopening", async () => {
      const { store, open, Clip, Loose } = await setUp({}, []);
      const { commit } = await store.write(Clip, CLIPS, { idempotencyKey: "job 1" });
      await store.close();
      const again = await open();
      expect(await again.write(Clip, CLIPS, { idempotencyKey: "job 1" })).toEqual({ commit, rows: 0 });
      expect(await again.read(Clip, HISTORY).count()).toBe(3);
      await expectRefusal(again.write(Loose, [versioned({ id: 1 })], { idempotencyKey: "job 1" }), "INVALID_ARGUMENT");
    });

    test("writes at the same time, through two stores, all arrive", async () => {
      const { store, open, Loose } = await setUp({}, []);
      const stores = [store, await open()];
      const ids = [0, 1, 2, 3, 4, 5];
      await Promise.all(ids.map((id) => stores[id % 2].write(Loose, [versioned({ id, [`column${id % 3}`]: id })])));
      expect(await valuesIn(store.read(Loose), "id")).toEqual(ids);
    });

    test("the buffered writer keeps the order of puts", async () => {
      const { store, Clip } = await setUp({}, []);
      const writer = new BufferedMetadataWriter(store, { flushBatchSize: 4 });
      for (let seconds = 10; seconds > 0; seconds--)
        await writer.put({ "raw/clip": [clip(`id${seconds % 2}`, seconds)] });
      expect(await writer.stop()).toEqual({ "raw/clip": 10 });
      expect(await valuesIn(store.read(Clip), "seconds")).toEqual([1, 2]);
      expect(await store.read(Clip, HISTORY).count()).toBe(10);
    });

    test("replaceChildren retires a parent's other children, and marks a childless parent as done", async () => {
      const { store, Word } = await setUp();
      const parents = await (await store.resolveUpdate(Word)).new.toArray();
      const word = (id, at) => ({
        id,
        at,
        metaxy_provenance_by_field: parents.find((it) => it.id === id).metaxy_provenance_by_field,
      });
      await store.write(Word, [word("a", 1), word("a", 2), word("b", 3)], { replaceChildren: parents });
      await store.write(Word, [word("a", 2), word("c", 4)], { replaceChildren: parents });
      expect(await valuesIn(store.read(Word), "at")).toEqual([2, 4]);
      expect(await (await store.resolveUpdate(Word)).new.count()).toBe(0);
      await store.dropFeatureMetadata(Word);
      expect(await (await store.resolveUpdate(Word)).new.count()).toBe(3);
    });

    test("a store that is open for reading changes nothing", async () => {
      const { open, Clip } = await setUp();
      const reader = await open({ mode: "r" });
      await expectRefusal(reader.write(Clip, CLIPS), "READ_ONLY");
      await expectRefusal(reader.delete(Clip, { filters: [] }), "READ_ONLY");
      await expectRefusal(reader.dropFeatureMetadata(Clip), "READ_ONLY");
      expect(await reader.read(Clip).count()).toBe(3);
    });
  });

  describe("schema changes", () => {
    const first = versioned({ id: 1, score: 1, box: { x: 1 } });

    test("append adds columns and widens types, and refuses any other change", async () => {
      const { store, Loose } = await setUp({}, []);
      await store.write(Loose, [{ ...first, boxes: [{ x: 1 }] }]);
      await store.write(Loose, [
        versioned({ id: 2, score: 1.5, box: { x: 2, y: "up" }, boxes: [{ x: 0.5 }], added: true }),
      ]);
      expect(inOrder(await store.read(Loose, { columns: ["id", "score", "box", "boxes", "added"] }).toArray())).toEqual(
        inOrder([
          { id: 1, score: 1, box: { x: 1 }, boxes: [{ x: 1 }], added: null },
          { id: 2, score: 1.5, box: { x: 2, y: "up" }, boxes: [{ x: 0.5 }], added: true },
        ]),
      );
      await expectRefusal(store.write(Loose, [versioned({ id: 3, score: "high" })]), "SCHEMA_MISMATCH", "score");
    });

    test("fail refuses a new column, and ignore leaves it out", async () => {
      const { store, open, Loose } = await setUp({ onSchemaChange: "fail" }, []);
      const more = [{ ...first, id: 2, added: true }];
      await store.write(Loose, [first]);
      await expectRefusal(store.write(Loose, more), "SCHEMA_MISMATCH", "added");
      await (await open({ onSchemaChange: "ignore" })).write(Loose, more);
      expect(await valuesIn(store.read(Loose), "added")).toEqual([undefined, undefined]);
    });

    test("each feature version keeps its own fields, also through a soft delete", async () => {
      const { place } = await setUp({}, [clip("a")]);
      const { graph, Clip } = clipFeatures(["audio", "video"]);
      const store = await place({ graph, onSchemaChange: "fail" });
      const versions = { audio: "1", video: "2", spare: "3" };
      await store.write(Clip, [{ ...clip("b"), metaxy_provenance_by_field: versions }]);
      await store.delete(Clip, { filters: [], withFeatureHistory: true });
      const all = store.read(Clip, {
        withFeatureHistory: true,
        includeSoftDeleted: true,
        filters: "metaxy_deleted_at IS NOT NULL",
      });
      expect(await valuesIn(all, "metaxy_provenance_by_field")).toEqual([versions, { default: "1" }]);
    });
  });

  describe("querying", () => {
    test("sql and aggregate see only current rows", async () => {
      const { store, Clip, Label } = await setUp();
      await store.write(
        Label,
        (await store.resolveUpdate(Label)).new.filter("id <> 'b'").select("id", "metaxy_provenance_by_field"),
      );
      await store.write(Clip, [clip("a", 10), clip("d", 20, "o'neil")]);
      await store.delete(Clip, { filters: { id: "c" } });
      const totals = store.aggregate(Clip, { groupBy: ["speaker"], metrics: { n: "count(*)", secs: "sum(seconds)" } });
      expect(inOrder(await totals.toArray())).toEqual([
        { speaker: "o'neil", n: 1, secs: 20 },
        { speaker: "ann", n: 2, secs: 12 },
      ]);
      const unlabelled = sql`SELECT c.id FROM raw__clip c LEFT JOIN label l ON c.id = l.id
        WHERE l.id IS NULL AND c.speaker <> ${"o'neil"} ORDER BY c.id`;
      expect(await store.sql(unlabelled).toArray()).toEqual([{ id: "b" }]);
      await expectRefusal(store.sql("DELETE FROM raw__clip").toArray(), "INVALID_SQL");
    });

    test("a view follows later writes until it is dropped", async () => {
      const { store, Clip } = await setUp();
      await store.defineView({ name: "talk", from: Clip, groupBy: ["speaker"], metrics: { secs: "sum(seconds)" } });
      await store.write(Clip, [clip("c", 30, "bob")]);
      const talk = store.sql("SELECT secs FROM talk ORDER BY speaker");
      expect(await talk.toArray()).toEqual([{ secs: 3 }, { secs: 30 }]);
      await store.dropView("talk");
      await expectRefusal(talk.toArray(), "INVALID_SQL", "talk");
    });

    test("a frame can be written to Parquet and back to its own store", async () => {
      const { store, Clip } = await setUp();
      const path = join(temporaryFolder(), "clips.parquet");
      expect(await store.read(Clip, { filters: "seconds > 1" }).writeParquet(path)).toBe(2);
      await store.write(Clip, scanFile(path));
      await store.write(Clip, store.read(Clip));
      expect([await store.read(Clip).count(), await store.read(Clip, HISTORY).count()]).toEqual([3, 8]);
    });

    test("an increment stays as it was resolved", async () => {
      const { store, Clip, Label } = await setUp();
      const increment = await store.resolveUpdate(Label);
      await store.write(Label, increment.new.filter({ id: "a" }));
      expect(await store.calculateInputProgress(Label)).toBeCloseTo(100 / 3);
      await store.dropFeatureMetadata(Clip);
      expect(await valuesIn(increment.new, "id")).toEqual(["a", "b", "c"]);
    });

    test("the past is read as it was, or refused once rows have been removed", async () => {
      const { store, Clip } = await setUp();
      const { commit } = await store.write(Clip, [clip("a", 8), clip("a", 9)]);
      await store.delete(Clip, { filters: { id: "a" } });
      const past = store.read(Clip, { asOf: commit });
      expect(await valuesIn(past, "seconds")).toEqual([2, 4, 9]);
      const erased = await store.delete(Clip, { filters: [], soft: false });
      await expectRefusal(past.count(), "HISTORY_UNAVAILABLE");
      expect(await store.read(Clip, { asOf: erased.commit }).count()).toBe(0);
    });

    test("pushed definitions come back in the order in which they were pushed", async () => {
      const { store } = await setUp({}, []);
      const { definitions } = store.context.backend;
      const row = (version, recorded_at) => ({
        project: "p",
        feature_key: "raw/clip",
        metaxy_feature_version: version,
        metaxy_definition_version: "d",
        metaxy_project_version: "v",
        recorded_at: new Date(recorded_at),
        feature_spec: "{}",
        feature_schema: "{}",
        feature_class_path: null,
        tags: "{}",
      });
      expect(await definitions.read({})).toEqual([]);
      await definitions.append([row("z", "2026-02-02T00:00Z")], {});
      await definitions.append([row("a", "2026-01-01T00:00Z")], {});
      const [first, second] = await definitions.read({});
      expect([first, second.metaxy_feature_version]).toEqual([row("z", "2026-02-02T00:00Z"), "a"]);
    });
  });

  describe("removing", () => {
    test("a hard delete removes only the rows that match, and a drop all of them", async () => {
      const { store, Clip } = await setUp();
      await store.write(Clip, [clip("a", 8), clip("b", 9)]);
      expect((await store.delete(Clip, { filters: "seconds IN (2, 8)", soft: false })).rows).toBe(2);
      expect(await valuesIn(store.read(Clip, HISTORY), "seconds")).toEqual([1, 4, 9]);
      await store.dropFeatureMetadata(Clip);
      expect(await store.hasFeature(Clip)).toBe(false);
      await store.write(Clip, [clip("z")]);
      expect(await valuesIn(store.read(Clip, HISTORY), "id")).toEqual(["z"]);
    });

    test("a soft delete that races a write never buries the newer row under a copy of the older", async () => {
      const { store, Clip } = await setUp();
      await Promise.all([store.delete(Clip, { filters: "seconds < 3" }), store.write(Clip, [clip("a", 9)])]);
      expect(await valuesIn(store.read(Clip), "seconds")).toEqual([4, 9]);
    });

    test("vacuum removes superseded rows and old versions, and changes no current row", async () => {
      const { store: old, place, Clip } = await setUp();
      await old.write(Clip, [clip("a", 8)]);
      await old.delete(Clip, { filters: { id: "b" } });
      const store = await place({ graph: clipFeatures(["audio"]).graph });
      expect((await store.vacuum({ olderThanMs: 3_600_000, oldFeatureVersions: true })).rows).toBe(0);
      expect((await store.vacuum({ olderThanMs: 0 })).rows).toBe(2);
      expect([await valuesIn(old.read(Clip), "seconds"), await old.read(Clip, HISTORY).count()]).toEqual([[4, 8], 3]);
      expect((await store.vacuum({ olderThanMs: 0, oldFeatureVersions: true })).rows).toBe(3);
      expect(await old.read(Clip, HISTORY).count()).toBe(0);
    });

    test("vacuum tells an old version's samples apart by the IDs that they were written with", async () => {
      const place = await newPlace();
      const open = (idColumns, codeVersion) => {
        const fields = [{ key: "default", codeVersion }];
        return place({ graph: defined(() => ({ Cut: BaseFeature({ key: "cut", idColumns, fields }) })).graph });
      };
      const [old, store] = [await open(["id", "at"], "1"), await open(["id"], "2")];
      await old.write("cut", [versioned({ id: 1, at: 1 }), versioned({ id: 1, at: 2 })]);
      await old.write("cut", [versioned({ id: 1, at: 3 })]);
      await store.write("cut", [versioned({ id: 1, at: 4 })]);
      expect((await store.vacuum({ olderThanMs: 0 })).rows).toBe(0);
    });
  });

  describe("fallbacks", () => {
    async function expectFallingBack(store, production, { Clip, Label }) {
      const increment = await store.resolveUpdate(Label);
      await store.write(Label, increment.new);
      await production.write(Clip, [clip("b", 7)]);
      expect(await valuesIn((await store.resolveUpdate(Label)).stale, "id")).toEqual(["b"]);
      const joined = "SELECT sum(c.seconds) AS secs FROM label l JOIN raw__clip c ON l.id = c.id";
      expect(await store.sql(joined).toArray()).toEqual([{ secs: 12 }]);
      expect((await store.getStoreMetadata(Clip)).resolvedFrom.name).toBe("production");
      await expectRefusal(store.delete(Clip, { filters: [] }), "ROWS_IN_FALLBACK");
      expect(await production.hasFeature(Label)).toBe(false);
    }

    test("a native store falls back on this kind", async () => {
      const { store: production, graph, ...features } = await setUp({ name: "production" });
      await expectFallingBack(await testStore({ graph, fallbackStores: [production] }), production, features);
    });

    test("this kind falls back on a native store", async () => {
      const { graph, ...features } = clipFeatures();
      const production = await testStore({ graph, name: "production", hashAlgorithm: "md5" });
      await production.write(features.Clip, CLIPS);
      const store = await (await newPlace())({ graph, fallbackStores: [production] });
      expect(store.hashAlgorithm).toBe("md5");
      await expectFallingBack(store, production, features);
    });
  });
}
