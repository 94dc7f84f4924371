import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { BaseFeature, explain, impact, LineageRelationship, materialize, purge } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { duckdbStore } from "../support/duckdb.js";
import { addDocs, scores, scoresIn, scoring } from "../support/retyped-features.js";
import { defined, expectRefusal, temporaryFolder, testStore, valuesIn, versioned } from "../support/stores.js";

const HISTORY = { withFeatureHistory: true };

function formatsIn(path: string) {
  const files = readdirSync(join(path, "log")).filter((name) => name.endsWith(".json"));
  return new Set(files.map((it) => JSON.parse(readFileSync(join(path, "log", it), "utf8")).body.format_version));
}

/** "a" and "b" are text at the old version, and "a" is a number at the new. */
async function retyped(declared = true) {
  const [old, fresh] = declared ? [scores("1", z.string()), scores("2", z.number())] : [scores("1"), scores("2")];
  const path = temporaryFolder();
  const store = await testStore({ path });
  await old.use(() => addDocs(store, "a", "b").then(() => scoring(store, "high")));
  const { commit } = await old.use(() => store.write("score", []));
  expect(formatsIn(path)).toEqual(new Set([1]));
  await fresh.use(() => scoring(store, 0.5, { limit: 1 }));
  return { store, path, old, fresh, commit, oldVersion: old.featureVersion("score") };
}

describe("a column whose type changes with the feature version", () => {
  test.for([true, false])(
    "is read as each version wrote it, also after a rollback (declared: %s)",
    async (declared) => {
      const { store, path, old, fresh, commit, oldVersion } = await retyped(declared);
      expect(formatsIn(path)).toContain(2);
      await fresh.use(async () => {
        expect(await scoresIn(store, { filters: "v > 0" })).toEqual({ a: 0.5 });
        expect(await scoresIn(store, { featureVersion: oldVersion, filters: { v: "high" } })).toEqual({
          a: "high",
          b: "high",
        });
        expect(await scoresIn(store, HISTORY)).toEqual({ a: 0.5, b: "high" });
        expect(await scoresIn(store, { ...HISTORY, asOf: commit })).toEqual({ a: "high", b: "high" });
        await expectRefusal(scoresIn(store, { ...HISTORY, filters: "v > 0" }), "INVALID_FILTER");
        expect(await store.sql("SELECT sum(v) AS total FROM score").toArray()).toEqual([{ total: 0.5 }]);
        expect(await explain(store, "score", { id: "b" })).toMatchObject({ state: "new" });
        expect((await impact(store)).features).toContainEqual(expect.objectContaining({ feature: "score" }));
      });
      await old.use(async () => {
        await addDocs(store, "c");
        expect(await scoring(store, 7)).toMatchObject({ failed: 1 });
        expect(await scoring(store, "low", { retryFailed: true })).toMatchObject({ computed: 1 });
        await store.optimize();
        expect(await scoresIn(store)).toEqual({ a: "high", b: "high", c: "low" });
      });
      const backup = join(temporaryFolder(), "backup");
      await store.backup(backup);
      const restored = await testStore({ path: backup, graph: fresh });
      expect((await restored.check()).problems).toEqual([]);
      expect(await scoresIn(restored, HISTORY)).toEqual({ a: 0.5, b: "high", c: "low" });
    },
  );

  test("keeps every kind of value in a read of all versions", async () => {
    const store = await testStore();
    const values = [
      [new Date("2026-03-04T05:06:07.089Z"), "2026-03-04T05:06:07.089000Z"],
      [2n ** 62n + 1n, "4611686018427387905"],
      [Uint8Array.of(0, 255), "AP8="],
      [Float32Array.of(0.5), [0.5]],
      [
        { list: [1.5, Number.NaN], empty: {} },
        { list: [1.5, "NaN"], empty: {} },
      ],
      [true, true],
      ['"7"', '"7"'],
    ];
    for (const [index, [v]] of values.entries()) {
      const row = { id: `${index}`, v, metaxy_provenance_by_field: { v: "1", w: "1" } };
      await scores(`${index}`).use(() => store.write("score", [row]));
    }
    expect(await scores("0").use(() => scoresIn(store, HISTORY))).toEqual({ ...values.map(([, json]) => json) });
  });

  test("is never offered for reuse, while other fields are", async () => {
    const { store, fresh } = await retyped();
    const run = fresh.use(() => scoring(store, 0.7));
    await run;
    expect(run.inputs).toMatchObject([{ changedFields: ["v"], previous: { v: null, w: "kept" } }]);
  });

  test("makes every field changed if it is named for none", async () => {
    const withNote = (codeVersion, note) =>
      defined(() => [
        BaseFeature({
          key: "doc",
          idColumns: ["id"],
          fields: [{ key: "v", codeVersion }, "w"],
          columns: { id: z.string(), note },
        }),
      ]).graph;
    const store = await testStore();
    const samples = [{ id: "a", metaxy_provenance_by_field: { v: "1", w: "1" } }];
    const seen: unknown[] = [];
    const compute = (note) => (batch) => batch.map((it) => seen.push(it) && { note });
    await withNote("1", z.string()).use(() => materialize(store, "doc", compute("7"), { samples }));
    await withNote("2", z.number()).use(() => materialize(store, "doc", compute(7), { samples }));
    expect(seen[1]).toMatchObject({ changedFields: ["v", "w"], previous: { note: null } });
  });

  test("is deleted from, vacuumed and purged at every version", async () => {
    const { store, fresh, oldVersion } = await retyped();
    const oldScores = (options = {}) => scoresIn(store, { featureVersion: oldVersion, ...options });
    await fresh.use(async () => {
      // "high" is no number, but it is not null either.
      await expectRefusal(store.delete("score", { ...HISTORY, filters: "v IS NULL" }), "SCHEMA_MISMATCH", oldVersion);
      await expectRefusal(purge(store, "score", { filters: "v IS NULL" }), "SCHEMA_MISMATCH", oldVersion);
      expect(await store.delete("score", { ...HISTORY, filters: "v > 0", dryRun: true })).toMatchObject({ rows: 1 });
      expect(await store.delete("score", { ...HISTORY, filters: { id: "a" } })).toMatchObject({ rows: 2 });
      expect([await scoresIn(store), await oldScores()]).toEqual([{}, { b: "high" }]);
      expect(await store.vacuum({ olderThanMs: 0, features: ["score"] })).toMatchObject({ rows: 2 });
      expect(await oldScores({ includeSoftDeleted: true })).toEqual({ a: "high", b: "high" });
      await purge(store, "doc", { filters: { id: "a" } });
      expect(await scoresIn(store, { ...HISTORY, includeSoftDeleted: true })).toEqual({ b: "high" });
      expect(await store.delete("score", { ...HISTORY, filters: [], soft: false })).toMatchObject({ rows: 1 });
    });
  });

  test("is copied to a native store, and to a SQL store only at one version", async () => {
    const { store, old, fresh, oldVersion } = await retyped();
    await old.use(() => store.write("score", [{ id: "a", v: "back", metaxy_provenance_by_field: { v: "1", w: "1" } }]));
    const [native, sql] = [await testStore({ graph: fresh }), await duckdbStore({ graph: fresh })];
    await native.copyMetadata(store, { withSampleHistory: true });
    expect(await scoresIn(native)).toEqual({ a: 0.5 });
    expect(await scoresIn(native, { featureVersion: oldVersion })).toEqual({ a: "back", b: "high" });
    expect(await scoresIn(native, HISTORY)).toEqual({ a: "back", b: "high" });
    expect((await native.copyMetadata(store, { withSampleHistory: true })).rowsCopied).toBe(0);

    await expectRefusal(sql.copyMetadata(store), "SCHEMA_MISMATCH", '"v"', "withFeatureHistory: false");
    expect(await sql.hasFeature("doc")).toBe(false);
    await sql.copyMetadata(store, { withFeatureHistory: false });
    expect(await scoresIn(sql)).toEqual({ a: 0.5 });
  });

  test("takes a newer version from a store that never had the older", async () => {
    const [old, fresh] = [scores("1", z.string()), scores("2", z.number())];
    const [dev, prod] = [await testStore(), await testStore()];
    await old.use(() => addDocs(prod, "a").then(() => scoring(prod, "high")));
    await fresh.use(async () => {
      await addDocs(dev, "a").then(() => scoring(dev, 0.5));
      await prod.copyMetadata(dev);
      await dev.copyMetadata(prod);
    });
    for (const store of [dev, prod]) {
      expect(await old.use(() => scoresIn(store))).toEqual({ a: "high" });
      expect(await fresh.use(() => scoresIn(store, HISTORY))).toEqual({ a: 0.5 });
    }
  });

  test("is not rebased into a version that declares another type", async () => {
    const { store, fresh, oldVersion } = await retyped();
    await expectRefusal(
      fresh.use(() => store.rebaseStored("score", { fromFeatureVersion: oldVersion })),
      "INVALID_ROW",
      '"v"',
    );
  });
});

describe("an ID column whose type changes with the feature version", () => {
  const graphAt = (codeVersion: string, id?: z.ZodType) =>
    defined(() => {
      const columns = id && { id };
      const Doc = BaseFeature({ key: "doc", idColumns: ["id"], fields: [{ codeVersion }], columns });
      const deps = [{ feature: Doc, lineage: LineageRelationship.expansion({ on: ["id"] }) }];
      return [BaseFeature({ key: "chunk", idColumns: ["id", "n"], deps, columns: id && { id, n: z.int() } })];
    }).graph;

  /** The first document has a chunk, the second has none, and any further one fails. */
  async function run(store, ids: unknown[], onOrphaned?) {
    await materialize(store, "doc", null, { samples: ids.map((id) => versioned({ id, owner: "ann" })) });
    const results = [[{ n: 0 }], []];
    const compute = (batch) => batch.map(({ key }) => results[ids.indexOf(key.id)] ?? new Error("no"));
    return materialize(store, "chunk", compute, { retries: 0, onOrphaned });
  }

  test.for([true, false])("is computed, copied, rolled back and purged (declared: %s)", async (declared) => {
    const [old, fresh] = [
      graphAt("1", declared ? z.int() : undefined),
      graphAt("2", declared ? z.string() : undefined),
    ];
    const store = await testStore();
    await old.use(() => run(store, [9, 10, 11]));
    await fresh.use(async () => {
      expect(await run(store, ["9", "x", "y"])).toMatchObject({ computed: 2, failed: 1 });
      expect(await run(store, ["9", "x", "y"])).toMatchObject({ computed: 0, skipped: 1 });
      const all = { ...HISTORY, includeSoftDeleted: true };
      expect(await valuesIn(store.read("doc", all), "id")).toEqual(["10", "11", "9", "x", "y"]);
      expect(await valuesIn(store.read("doc", { ...all, filters: "id < '2'" }), "id")).toEqual(["10", "11"]);
      expect(await explain(store, "chunk", { id: "9" })).toMatchObject({ state: "up_to_date" });
    });
    const copy = await testStore();
    await fresh.use(() => copy.copyMetadata(store));
    await old.use(async () => {
      expect(await run(copy, [9, 10, 11])).toMatchObject({ computed: 0, skipped: 1 });
      expect(await run(copy, [12, 10])).toMatchObject({ computed: 1, removed: 1 });
      await expectRefusal(purge(copy, "doc", { filters: { owner: "ann" } }), "SCHEMA_MISMATCH", "Nothing was removed");
    });
    await fresh.use(async () => {
      expect(await purge(store, "doc", { filters: { id: "9" } })).toMatchObject({ rows: 4 });
      expect(await store.read("chunk", HISTORY).count()).toBe(0);
    });
  });

  test("is followed by a purge into a feature that still has the old type", async () => {
    const store = await testStore();
    await graphAt("1").use(() => run(store, [9]));
    await graphAt("2").use(async () => {
      await store.write("doc", [versioned({ id: "9" })]);
      await purge(store, "doc", { filters: { id: "9" } });
      expect(await store.read("chunk", HISTORY).count()).toBe(0);
    });
  });
});
