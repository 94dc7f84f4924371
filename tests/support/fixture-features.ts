/** The features of tests/fixtures/store-v1. */
import { BaseFeature, LineageRelationship } from "metaxy-ts";
import { z } from "zod";
import { defined } from "./stores.js";

export const fixtureFeatures = (codeVersion: string) =>
  defined(() => {
    class Video extends BaseFeature({
      key: "raw/video",
      idColumns: ["id"],
      fields: [{ key: "frames", codeVersion }],
      columns: { id: z.string(), take: z.int() },
    }) {}
    class Clip extends BaseFeature({
      key: "clip",
      idColumns: ["id", "clip"],
      fields: ["frames"],
      deps: [{ feature: Video, lineage: LineageRelationship.expansion({ on: ["id"] }) }],
      columns: { id: z.string(), clip: z.int() },
    }) {}
    class Typed extends BaseFeature({
      key: "typed",
      idColumns: ["at", "big"],
      fields: ["data"],
      columns: {
        at: z.date(),
        big: z.bigint(),
        nothing: z.null(),
        text: z.string().nullable(),
        flag: z.boolean().nullable(),
        whole: z.int().nullable(),
        real: z.number().nullable(),
        bytes: z.instanceof(Uint8Array).nullable(),
        vector: z.instanceof(Float32Array).nullable(),
        json: z.unknown(),
        list: z.array(z.string()).nullable(),
        map: z.record(z.string(), z.int()).nullable(),
        struct: z.object({ kept: z.string().nullable(), absent: z.int().optional() }).nullable(),
        empty: z.object({}).nullable(),
      },
    }) {}
    return { Video, Clip, Typed };
  });

export const TYPED_ROWS = [
  {
    at: new Date("1969-07-20T20:17:40.123Z"),
    big: 2n ** 63n - 1n,
    nothing: null,
    text: "naïve 😀",
    flag: true,
    whole: -(2 ** 53 - 1),
    real: 0.1,
    bytes: new Uint8Array([0, 255]),
    vector: new Float32Array([0.5, -2]),
    json: { any: [1, "two", null] },
    list: ["x", ""],
    map: { one: 1 },
    struct: { kept: null },
    empty: {},
  },
  {
    at: new Date("2024-02-29T00:00:00.000Z"),
    big: -1n,
    nothing: null,
    text: null,
    flag: null,
    whole: null,
    real: null,
    bytes: null,
    vector: null,
    json: null,
    list: null,
    map: null,
    struct: null,
    empty: null,
  },
];
