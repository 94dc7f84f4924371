import { BaseFeature } from "metaxy-ts";
import { expect, test } from "vitest";
import { z } from "zod";
import { defined, valuesIn, versioned } from "../support/stores.js";
import { compute, EVERYTHING, lineages, outstanding, rowsIn, video } from "./graphs.js";

const HISTORY = { withSampleHistory: true };
const NOTHING = { featuresCopied: 0, rowsCopied: 0 };

/** What must hold of a copy between two kinds of store. Each function opens an empty one that ends with the test. */
export function copiesBetween(openSource, openDestination) {
  const [before, after] = [lineages("1", "old").graph, lineages("2", "new").graph];

  test("history, times, tombstones and done markers arrive, and a repeat adds nothing in either direction", async () => {
    const [source, copy] = [await openSource({ materializationId: "run-1" }), await openDestination({})];
    await before.use(async () => {
      await source.write("video", [video("a"), video("b"), video("gone"), video("silent")]);
      await compute(source, "clip", "old");
    });
    await after.use(async () => {
      await source.write("video", [video("a", "bob", "2"), video("a", "eve", "3"), video("a", "ann", "3")]);
      await source.delete("video", { filters: { id: ["b", "gone"] } });
      await source.write("video", [video("b", "back")]);
      await compute(source, "clip", "new", { silent: 0 });

      const rowsCopied = (await source.read("video", EVERYTHING).count()) + 12;
      expect(await copy.copyMetadata(source, HISTORY)).toEqual({ featuresCopied: 2, rowsCopied });
      for (const feature of ["video", "clip"]) {
        for (const options of [EVERYTHING, {}, { withFeatureHistory: true }])
          expect(await rowsIn(copy, feature, options)).toEqual(await rowsIn(source, feature, options));
      }
      expect(await outstanding(copy, "clip")).toEqual([0, 0, 0]);
      expect(await copy.copyMetadata(source, HISTORY)).toEqual(NOTHING);
      expect(await source.copyMetadata(copy, HISTORY)).toEqual(NOTHING);
    });
    expect(await before.use(() => rowsIn(copy, "clip"))).toEqual(await before.use(() => rowsIn(source, "clip")));
  });

  test("later changes follow, and no older row displaces a newer one", async () => {
    const [source, copy] = [await openSource({ graph: after }), await openDestination({ graph: after })];
    const speakers = () => valuesIn(copy.read("video"), "speaker");
    await source.write("video", [video("a", "a1"), video("b", "b1"), video("c", "c1")]);
    await source.write("video", [video("a", "a2")]);
    expect((await copy.copyMetadata(source)).rowsCopied).toBe(3);
    await source.delete("video", { filters: { id: "b" } });
    await source.write("video", [video("c", "c2")]);
    expect((await copy.copyMetadata(source, { globalFilters: { id: "b" } })).rowsCopied).toBe(1);
    await copy.write("video", [video("c", "own")]);
    expect(await speakers()).toEqual(["a2", "own"]);

    expect((await copy.copyMetadata(source, HISTORY)).rowsCopied).toBe(2);
    expect(await speakers()).toEqual(["a2", "own"]);
    expect(new Set(await valuesIn(copy.read("video", EVERYTHING), "speaker"))).toEqual(
      new Set(["a1", "a2", "b1", "c1", "c2", "own"]),
    );
    expect(await copy.copyMetadata(source, HISTORY)).toEqual(NOTHING);
  });

  test("every kind of value arrives as it was", async () => {
    const columns = {
      id: z.date(),
      big: z.bigint(),
      bytes: z.instanceof(Uint8Array),
      embedding: z.instanceof(Float32Array),
      shape: z.object({ sizes: z.array(z.number()), label: z.string().nullable() }),
      scores: z.record(z.string(), z.number()),
      json: z.json(),
    };
    const { graph } = defined(() => ({ Item: BaseFeature({ key: "item", idColumns: ["id"], columns }) }));
    const [source, copy] = [await openSource({ graph }), await openDestination({ graph })];
    const row = {
      id: new Date("2026-03-04T05:06:07.089Z"),
      big: 2n ** 62n + 1n,
      bytes: Uint8Array.of(0, 255),
      embedding: Float32Array.of(0.5),
      shape: { sizes: [1.5], label: null },
      scores: { "a'b": 1 },
      json: { any: [1, "two"] },
      undeclared: "é\n",
    };
    await source.write("item", [versioned(row)]);
    await copy.copyMetadata(source);
    expect(await rowsIn(copy, "item")).toMatchObject([row]);
  });
}
