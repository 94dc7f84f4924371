import { asset, materialize, readFailures } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { clickhouseStore, useClickHouse } from "../clickhouse/servers.js";
import { step } from "../dagster/support.js";
import { duckdbStore } from "../support/duckdb.js";
import { testStore, valuesIn } from "../support/stores.js";
import { book, library, review } from "./library.js";
import { playLibrary, SEEDS, withDice } from "./library-history.js";
import { counts, watched } from "./support.js";

function materializeSuite(open) {
  test("partial and failing runs end where a run from scratch does", () =>
    withDice(SEEDS[0], (dice) => playLibrary(dice, open, 2)));

  test("a failure is skipped, a bump leaves the other fields, and Dagster gets a native store's data version", async () => {
    const { graph, Book, Review } = library();
    const [store, native] = [await open({ graph }), await testStore({ graph })];
    const books = asset(Book, { samples: [book("a"), book("b")] }, null);
    expect((await step(store, books)).version).toBe((await step(native, books)).version);

    const shaky = (batch) => review(batch).map((it, at) => (batch[at].key.id === "b" ? new Error("no") : it));
    expect(await counts(materialize(store, Review, shaky, { retries: 0 }))).toEqual({ new: 2, computed: 1, failed: 1 });
    expect(await counts(materialize(store, Review, review))).toEqual({ new: 1, skipped: 1 });
    expect(await valuesIn(readFailures(store, Review), "metaxy_error")).toEqual(["no"]);

    graph.remove(Review);
    graph.add(library({ shade: "2" }).Review.spec);
    const compute = watched(review);
    await materialize(store, "review", compute);
    expect(compute.inputs()).toMatchObject([
      { changedFields: ["shade"], previous: { length: 1 } },
      { changedFields: ["length", "shade"], previous: undefined },
    ]);
  });
}

describe("on DuckDB", () => materializeSuite(duckdbStore));

describe("on ClickHouse", () => {
  const local = useClickHouse();
  materializeSuite((options) => clickhouseStore(local, options));
});
