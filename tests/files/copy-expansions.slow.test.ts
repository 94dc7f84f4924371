import fc from "fast-check";
import { BaseFeature, LineageRelationship } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { clickhouseStore, useClickHouse } from "../clickhouse/servers.js";
import { duckdbStore } from "../support/duckdb.js";
import { defined, expectRefusal, testStore, versioned } from "../support/stores.js";
import { expand, expansionsSuite, graph, textsIn, tick, useSteppedClock } from "./expansions-suite.js";

describe("from native to DuckDB", () => expansionsSuite(testStore, duckdbStore));
describe("from DuckDB to native", () => expansionsSuite(duckdbStore, testStore));

describe("with ClickHouse", () => {
  const local = useClickHouse();
  const clickhouse = (options) => clickhouseStore(local, options);
  describe("as the destination", () => expansionsSuite(testStore, clickhouse));
  describe("as the source", () => expansionsSuite(clickhouse, duckdbStore));
});

describe("whole parents", () => {
  useSteppedClock();

  test("follow any sequence of expansions and copies among three stores", { timeout: 600_000 }, async () => {
    const store = fc.nat(2);
    const step = fc.oneof(
      fc.record({ store, doc: fc.constantFrom("a", "b"), children: fc.nat(3) }),
      fc.record({ store, from: store, withSampleHistory: fc.boolean() }),
    );
    const steps = fc.array(step, { minLength: 14, maxLength: 14 });
    const property = fc.asyncProperty(fc.constantFrom("chunk", "piece"), steps, async (feature, steps) => {
      const stores = [await testStore({ graph }), await testStore({ graph }), await duckdbStore({ graph })];
      const models = stores.map(() => new Map<string, { at: number; text: string }>());
      for (const [at, it] of steps.entries()) {
        const model = models[it.store];
        if ("doc" in it) {
          const text = String.fromCharCode(65 + at).repeat(it.children);
          await expand(stores[it.store], feature, { [it.doc]: text });
          model.set(it.doc, { at, text });
        } else if (it.from !== it.store) {
          await stores[it.store].copyMetadata(stores[it.from], { withSampleHistory: it.withSampleHistory });
          for (const [doc, theirs] of models[it.from])
            if (theirs.at > (model.get(doc)?.at ?? -1)) model.set(doc, theirs);
        }
        const expected = Object.fromEntries([...model].flatMap(([doc, { text }]) => (text ? [[doc, text]] : [])));
        const found = (await stores[it.store].hasFeature(feature)) ? await textsIn(stores[it.store], feature) : {};
        expect(found).toEqual(expected);
      }
      for (const it of stores) await it.close();
    });
    await fc.assert(property, { numRuns: Number(process.env.METAXY_TEST_RUNS ?? 10), seed: 1, endOnFailure: true });
  });

  test("are what an interrupted copy of several ranges leaves, also where IDs do not name the parent", async () => {
    const { graph } = defined(() => {
      const Doc = BaseFeature({ key: "doc", idColumns: ["doc"] });
      const deps = [{ feature: Doc, lineage: LineageRelationship.expansion({ on: ["doc"] }) }];
      const columns = { doc: z.int(), id: z.string(), by: z.string(), vector: z.array(z.number()) };
      return [BaseFeature({ key: "piece", idColumns: ["id"], deps, columns })];
    });
    const [source, copy] = [await testStore({ graph }), await testStore({ graph })];
    const parents = Array.from({ length: 4000 }, (_, doc) => versioned({ doc }));
    const children = (by: string, count: number) =>
      parents.flatMap((it) =>
        Array.from({ length: count }, (_, n) => ({ ...it, id: `${n}/${it.doc}`, by, vector: [n] })),
      );
    await copy.write("piece", children("copy", 4), { replaceChildren: parents });
    tick();
    await source.write("piece", children("source", 3), { replaceChildren: parents });
    const kinds = "SELECT DISTINCT string_agg(\"by\", ' ') AS kind FROM piece GROUP BY doc ORDER BY kind";
    const [old, fresh] = [{ kind: "copy copy copy copy" }, { kind: "source source source" }];

    // A signal that aborts as soon as the destination has made a commit.
    const controller = new AbortController();
    const { backend } = copy.context;
    const snapshot = backend.snapshot.bind(backend);
    let first: number | undefined;
    backend.snapshot = async (request) => {
      const taken = await snapshot(request);
      first ??= taken.commit;
      if (taken.commit > first) controller.abort();
      return taken;
    };
    await expectRefusal(copy.copyMetadata(source, { signal: controller.signal }), "ABORTED");
    expect(await copy.sql(kinds).toArray()).toEqual([old, fresh]);
    await copy.copyMetadata(source);
    expect(await copy.sql(kinds).toArray()).toEqual([fresh]);
  });
});
