import { BaseFeature, LineageRelationship, materialize } from "metaxy-ts";
import { expect, test } from "vitest";
import { z } from "zod";
import { defined, nativePlace, valuesIn, versioned } from "../support/stores.js";

function features(codeVersion: string, schema) {
  return defined(() => {
    const fields = [{ key: "default", codeVersion }];
    const Doc = BaseFeature({ key: "doc", idColumns: ["id"], fields, columns: schema && { id: schema, box: schema } });
    const on = (lineage) => [{ feature: Doc, lineage }];
    BaseFeature({ key: "note", idColumns: ["id"], deps: [Doc] });
    BaseFeature({ key: "box", idColumns: ["box"], deps: on(LineageRelationship.aggregation({ on: ["box"] })) });
    return {
      Part: BaseFeature({ key: "part", idColumns: ["n"], deps: on(LineageRelationship.expansion({ on: ["id"] })) }),
    };
  });
}

test.for(["declared", "undeclared"])("removals go on across a bump that changes the type of %s IDs", async (kind) => {
  const place = nativePlace();
  async function run(codeVersion: string, as: typeof Number | typeof String, ids: number[], parts: number) {
    const schema = kind === "declared" ? (as === Number ? z.int() : z.string()) : undefined;
    const store = await place({ graph: features(codeVersion, schema).graph });
    const samples = ids.map((id) => versioned({ id: as(id), box: as(id), parts }, String(parts)));
    const results = {
      doc: () => ({}),
      note: () => ({ score: as(1) }),
      box: () => ({}),
      part: ({ row }) => Array.from({ length: row.parts }, (_, at) => ({ n: as(10 * row.id + at) })),
    };
    const handed = [];
    for (const [key, result] of Object.entries(results)) {
      await store.vacuum({ olderThanMs: 0, oldFeatureVersions: codeVersion === "3" });
      const { failed } = await materialize(store, key, (batch) => batch.map(result), {
        samples: key === "doc" ? samples : undefined,
        onOrphaned: (rows) => handed.push(...rows.map((row) => row.n ?? row.id ?? row.box)),
      });
      expect(failed).toBe(0);
    }
    expect(await valuesIn(store.read("note"), "id")).toEqual(ids.map(as));
    return handed;
  }
  await run("1", Number, [1, 2, 3, 4], 3);
  expect(await run("1", Number, [1, 2, 3], 2)).toEqual([4, 4, 4, 12, 22, 32, 40, 41, 42]);
  expect(await run("2", String, [1, 2], 1)).toEqual(["3", "3", "3", "11", "21", "30", "31"]);
  expect(await run("3", Number, [1], 1)).toEqual([2, 2, 2, 20]);
});
