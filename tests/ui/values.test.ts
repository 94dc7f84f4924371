import { BaseFeature } from "metaxy-ts";
import { expect, test } from "vitest";
import { dateFromMicros } from "../../src/model/timestamp.js";
import { storeWith, versioned } from "../support/stores.js";
import { served } from "./support/serving.js";

async function servedRows(idColumns: string[], rows: object[]) {
  const { store } = await storeWith(() => ({ Item: BaseFeature({ key: "item", idColumns }) }));
  await store.write(
    "item",
    rows.map((row) => versioned(row)),
  );
  const { ask } = await served(store);
  return (path: string, params = {}) => ask(path, { feature: "item", ...params });
}

test("every type of value is shown exactly, and long ones are cut between characters", async () => {
  const row = {
    id: "a",
    big: 2n ** 63n - 1n,
    odd: Number.NaN,
    none: null,
    blank: "",
    at: dateFromMicros(1_700_000_000_000_007n),
    blob: new Uint8Array([0, 255]),
    vector: new Float32Array([0.1, -2]),
    nested: { tags: ["x", 'y"'], size: 5n },
    long: `x${"😀".repeat(300)}`,
  };
  const { columns, rows } = await (await servedRows(["id"], [row]))("rows");
  expect(Object.fromEntries(columns.map(({ name }, position) => [name, rows[0].cells[position]]))).toMatchObject({
    big: "9223372036854775807",
    odd: "NaN",
    none: null,
    blank: "",
    at: "2023-11-14T22:13:20.000007Z",
    blob: "AP8=",
    vector: "[0.1, -2]",
    nested: '{"tags": ["x", "y\\""], "size": 5}',
    long: `x${"😀".repeat(99)}…`,
  });
});

test.each([
  ["text", ["", "007", "a&b=c#d?e %2F+", "it's", "x".repeat(500)]],
  ["integer", [-1, 0]],
  ["bigint", [2n ** 60n, 2n ** 60n + 1n]],
  ["float", [0.1, 1e21]],
  ["boolean", [false, true]],
  ["timestamp", [dateFromMicros(1n), dateFromMicros(2n)]],
  ["bytes", [new Uint8Array([0]), new Uint8Array([1, 255])]],
])("a row whose ID is of type %s leads to its own explanation", async (_, ids) => {
  const ask = await servedRows(
    ["id"],
    ids.map((id, place) => ({ id, place })),
  );
  const { rows } = await ask("rows", { sort: "place" });
  expect(rows).toHaveLength(ids.length);
  for (const [place, { id }] of rows.entries()) {
    const { row, message } = await ask("explain", { "id.id": id.id });
    expect(row, message).toContainEqual({ name: "place", value: String(place) });
  }
});

test("paging stops at its limit, and the other end is reached by sorting", async () => {
  const ask = await servedRows(
    ["id"],
    Array.from({ length: 10_020 }, (_, id) => ({ id })),
  );
  const last = await ask("rows", { page: 200 });
  expect([last.total, last.pages, last.rows.at(-1).id]).toEqual([10_020, 200, { id: "9999" }]);
  expect((await ask("rows", { sort: "id", descending: true })).rows[0].id).toEqual({ id: "10019" });
});
