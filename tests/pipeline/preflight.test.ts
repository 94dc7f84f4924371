import { BaseFeature, materialize, readFailures } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { duckdbPlace, duckdbStore } from "../support/duckdb.js";
import { addDocs, scores, scoring } from "../support/retyped-features.js";
import { defined, expectRefusal, nativePlace, testStore, versioned } from "../support/stores.js";

/** Both a run and a dry run are refused, and nothing is computed. */
async function expectRefusedEarly(store, code, ...parts: string[]) {
  for (const dryRun of [true, false]) {
    const run = scoring(store, 0.5, { dryRun });
    await expectRefusal(run, code, ...parts);
    expect(run.inputs).toEqual([]);
  }
}

async function withTextScores(store) {
  await scores("1", z.string()).use(() => addDocs(store, "a", "b").then(() => scoring(store, "high")));
  return store;
}

describe("before the first compute, a run is refused for", () => {
  test("a declared type that a SQL store's table cannot take", async () => {
    const store = await withTextScores(await duckdbStore());
    await scores("2", z.number()).use(() => expectRefusedEarly(store, "SCHEMA_MISMATCH", '"v"', "new name"));
  });

  test("a declared type that the same feature version cannot take, once there is something to compute", async () => {
    const store = await withTextScores(await testStore());
    await scores("1", z.number()).use(async () => {
      expect(await scoring(store, 0.5, { dryRun: true })).toMatchObject({ computed: 0 });
      await addDocs(store, "c");
      await expectRefusedEarly(store, "SCHEMA_MISMATCH", '"v"', "new code version");
    });
  });

  test("a new type or a new column that onSchemaChange forbids", async () => {
    const open = nativePlace();
    await withTextScores(await open());
    const store = await open({ onSchemaChange: "fail" });
    await scores("2", z.number()).use(() => expectRefusedEarly(store, "SCHEMA_MISMATCH", '"v"', "onSchemaChange"));
    const withColumns = (idColumns, columns) =>
      defined(() => {
        const deps = [BaseFeature({ key: "doc", idColumns: ["id"] })];
        return [BaseFeature({ key: "score", idColumns, deps, columns })];
      }).graph;
    await withColumns(["id"], { id: z.string(), more: z.string() }).use(() =>
      expectRefusedEarly(store, "SCHEMA_MISMATCH", '"more"'),
    );
    const ignoring = await open({ onSchemaChange: "ignore" });
    await withColumns(["id", "n"], undefined).use(() => expectRefusedEarly(ignoring, "SCHEMA_MISMATCH", '"n"'));
  });

  test("a key of another type than a SQL store's record of failures has", async () => {
    const store = await duckdbStore();
    await scores("1").use(async () => {
      await store.write("doc", [versioned({ id: 1 })]);
      await materialize(store, "score", () => [new Error("no")], { retries: 0 });
      await store.dropFeatureMetadata("doc");
    });
    await scores("2").use(async () => {
      await addDocs(store, "a");
      await expectRefusedEarly(store, "SCHEMA_MISMATCH", "failed__score", '"id"');
    });
  });

  test("a table that may not be created", async () => {
    const open = duckdbPlace();
    await scores("1").use(async () => {
      await addDocs(await open(), "a");
      await expectRefusedEarly(await open({ autoCreateTables: false }), "TABLE_NOT_FOUND", "metaxy schema apply");
    });
  });
});

describe("results of a type that an undeclared column cannot take", () => {
  const ids = Array.from({ length: 40 }, (_, n) => `doc ${n}`);

  test.for([
    [38, 10],
    [0, 2],
  ])("stop a run of %i further inputs after %i, with no retry and no failure on record", async ([more, computed]) => {
    const store = await withTextScores(await duckdbStore());
    await scores("2").use(async () => {
      await addDocs(store, ...ids.slice(0, more));
      const run = scoring(store, 0.5, { batchSize: 1, concurrency: 1 });
      await expectRefusal(run, "SCHEMA_MISMATCH", '"v"');
      expect(run.inputs).toHaveLength(computed);
      expect(await readFailures(store, "score").count()).toBe(0);
    });
  });

  test("are failures of their own inputs, however many, if the feature version has rows", async () => {
    const store = await withTextScores(await testStore());
    await scores("1").use(async () => {
      await store.write(
        "doc",
        ids.map((id) => versioned({ id })),
      );
      const run = () => materialize(store, "score", (batch) => batch.map(() => ({ v: 0.5 })), { retries: 0 });
      expect(await run()).toMatchObject({ failed: ids.length });
      expect(await run()).toMatchObject({ failed: 0, skipped: ids.length });
    });
  });

  test("are failures of their own inputs if other results fit", async () => {
    const store = await withTextScores(await testStore());
    await scores("1").use(async () => {
      await store.write("doc", [versioned({ id: "c" }), versioned({ id: "d" }), versioned({ id: "e" })]);
      const compute = (batch) => batch.map(({ key }) => ({ v: key.id === "e" ? "low" : 0.5 }));
      const result = await materialize(store, "score", compute, { batchSize: 1, retryDelayMs: 0 });
      expect(result).toMatchObject({ computed: 1, failed: 2 });
    });
  });
});
