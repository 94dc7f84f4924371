/** Every kind of store gives back, from a column that is stored as JSON, the values that JSON lacks. */
import { BaseFeature } from "metaxy-ts";
import { expect, test } from "vitest";
import { z } from "zod";
import { defined, type NewPlace, versioned } from "./stores.js";

const at = new Date("2025-01-31T12:00:00.123Z");
const node = z.object({
  at: z.date(),
  get children() {
    return z.array(node);
  },
});

const CASES = {
  union: [z.union([z.string(), z.date(), z.bigint()]), [at, at.toISOString(), 1n]],
  loose: [z.looseObject({ at: z.date().optional() }), [{ at, big: 2n ** 80n }, { at: undefined }, {}]],
  both: [z.object({ at: z.date() }).and(z.object({ n: z.nan() })), Array(3).fill({ at, n: Number.NaN })],
  tuple: [z.tuple([z.int(), z.bigint(), z.date()]), Array(3).fill([1, 1n, new Date(-8.64e15)])],
  deferred: [
    z.lazy(() => z.union([z.map(z.date(), z.set(z.int())), z.instanceof(Uint8Array), z.instanceof(Float32Array)])),
    [new Map([[at, new Set([1])]]), new Uint8Array([0, 255]), new Float32Array([0.1, Number.NaN])],
  ],
  recursive: [node, Array(3).fill({ at, children: [{ at, children: [{ at, children: [] }] }] })],
  numbers: [z.unknown(), [[-0, 0], Number.NEGATIVE_INFINITY, [undefined, null]]],
  lookalikes: [
    z.unknown(),
    [{ $date: at.toISOString() }, { "\\u0024date": "1", at }, ['{"\\u0024bigint":"1"}', "{", "\\u0024", at]],
  ],
} as const;

export const JSON_ROWS = [0, 1, 2].map((id) => ({
  id,
  ...Object.fromEntries(Object.entries(CASES).map(([name, [, values]]) => [name, values[id]])),
}));

export function jsonFeature() {
  const columns = { id: z.int(), ...Object.fromEntries(Object.entries(CASES).map(([name, [it]]) => [name, it])) };
  return defined(() => ({ Item: BaseFeature({ key: "item", idColumns: ["id"], columns }) }));
}

export const jsonRowsOf = async (store) =>
  (await store.read("item").select(Object.keys(JSON_ROWS[0])).toArray()).sort((left, right) => left.id - right.id);

export function jsonValuesSuite(newPlace: NewPlace) {
  test("values that JSON lacks come back as they went in, also when they are written back", async () => {
    const { graph, Item } = jsonFeature();
    const store = await (await newPlace())({ graph });
    await store.write(
      Item,
      JSON_ROWS.map((row) => versioned(row)),
    );
    expect(await jsonRowsOf(store)).toStrictEqual(JSON_ROWS);
    await store.write(Item, store.read(Item));
    expect(await jsonRowsOf(store)).toStrictEqual(JSON_ROWS);
  });
}
