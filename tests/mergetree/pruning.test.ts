import { statSync } from "node:fs";
import { BaseFeature, type MetadataStore, sql } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { planScan } from "../../src/mergetree/scan.js";
import { usesOf } from "../../src/mergetree/scheduler/footprint.js";
import { TEXT } from "../../src/model/data-type.js";
import { TRUE } from "../../src/plan/expr.js";
import { Left, rows } from "../support/native-features.js";
import { filesIn, newStore, storeAt } from "../support/native-stores.js";
import { defined, temporaryFolder } from "../support/stores.js";

type Options = NonNullable<Parameters<MetadataStore["read"]>[1]>;
const stamped = (row: object) => ({ ...row, metaxy_provenance_by_field: { data: "1" } });

function keyedBy(columns: Record<string, z.ZodType>, idColumns = ["id"], codeVersion = "1") {
  const fields = [{ key: "data", codeVersion }];
  return defined(() => ({ Item: class extends BaseFeature({ key: "item", idColumns, fields, columns }) {} })).graph;
}

async function read(store: MetadataStore, feature: string, options: Partial<Options>) {
  const frame = store.read(feature, options as Options);
  const [scan] = (await frame.explain()).scans;
  return { chosen: scan.partsChosen, values: (await frame.toArray()).map(({ value }) => value).sort() };
}

describe("key ranges", () => {
  test.each([
    ["id = 'd'", 1, [2]],
    ["id = 'c'", 0, []],
    ["id = 'e'", 1, []],
    ["id < 'd'", 1, [1, 1]],
    ["id <= 'd'", 2, [1, 1, 2]],
    ["'f' < id", 1, [3, 3]],
    ["id >= 'f'", 2, [2, 3, 3]],
    ["id BETWEEN 'b' AND 'd'", 2, [1, 2]],
    ["id IN ('a', 'z')", 2, [1, 3]],
    ["id = 'a' OR id = 'x'", 2, [1, 3]],
    ["id = 'a' OR value = 3", 3, [1, 3, 3]],
    ["id NOT IN ('a', 'b', 'd')", 3, [2, 3, 3]],
    ["NOT id >= 'b'", 3, [1]],
  ])("with %s, %i of three parts are read", async (filters, chosen, values) => {
    const { store } = await newStore();
    for (const batch of [rows(1, "a", "b"), rows(2, "d", "f"), rows(3, "x", "z")]) await store.write(Left, batch);
    expect(await read(store, "left", { filters })).toEqual({ chosen, values });
  });

  test.each([
    ["integers", z.int(), [-10, 9, 10, 100], 1],
    ["bigints", z.bigint(), [-1n, 2n ** 62n, 2n ** 62n + 1n, 2n ** 62n + 2n], 1],
    ["dates", z.date(), [-1, 0, 999, 1000].map((ms) => new Date(ms)), 1],
    ["text beyond 16 bits", z.string(), ["a", "\uE000", "\uFFFD", "😀"], 1],
    ["very long text", z.string(), ["a", "b", "c", "d"].map((end) => "x".repeat(300) + end), 2],
    ["floats", z.number(), [-0.5, 0.25, 1.5, 2], 2],
  ])("every ID is found among %s", async (_, id, ids: unknown[], chosen) => {
    const store = await storeAt(temporaryFolder(), { graph: keyedBy({ id, value: z.int() }) });
    const all = ids.map((id, value) => stamped({ id, value }));
    for (const batch of [all.slice(0, 2), all.slice(2)]) await store.write("item", batch);
    for (const [value, id] of ids.entries())
      expect(await read(store, "item", { filters: sql`id = ${id as string}` })).toEqual({ chosen, values: [value] });
  });
});

test("explain accounts for every byte, and skips other feature versions and later commits", async () => {
  const path = temporaryFolder();
  const columns = { id: z.int(), value: z.int() };
  const old = await storeAt(path, { graph: keyedBy(columns) });
  const store = await storeAt(path, { graph: keyedBy(columns, ["id"], "2") });
  for (const [value, writer] of [old, store, store].entries()) await writer.write("item", [stamped({ id: 1, value })]);
  expect(await read(store, "item", {})).toEqual({ chosen: 2, values: [2] });
  expect(await read(store, "item", { asOf: 2 })).toEqual({ chosen: 1, values: [1] });
  const { scans, plan } = await store.read("item").explain();
  const [{ bytesChosen, bytesSkipped, partsSkipped }] = scans;
  expect(partsSkipped).toBe(1);
  expect(bytesChosen + bytesSkipped).toBe(filesIn(path, "tables").reduce((sum, file) => sum + statSync(file).size, 0));
  expect(plan).toContain("metaxy_deleted_at");
});

test("large parts among small ones give each ID's latest row, whatever the filter", async () => {
  const store = await storeAt(temporaryFolder(), { graph: keyedBy({ id: z.int(), value: z.int() }) });
  const span = (from: number, count: number, step = 1) => Array.from({ length: count }, (_, at) => from + at * step);
  const writes = [
    span(0, 60_000),
    ...[5, 6, 7, 5, 59_999].map((id) => [id, 70_000]),
    [...span(30_000, 50_000), 30_000],
    [7, 30_001],
    span(100_000, 50_000),
  ];
  const latest = new Map<number, number>();
  const past: Map<number, number>[] = [];
  for (const [value, ids] of writes.entries()) {
    await store.write(
      "item",
      ids.map((id) => stamped({ id, value })),
    );
    for (const id of ids) latest.set(id, value);
    past.push(new Map(latest));
  }
  await store.delete("item", { filters: "id IN (6, 40000, 100000)" });
  for (const id of [6, 40_000, 100_000]) latest.delete(id);

  const probes = [5, 6, 7, 8, 30_000, 30_001, 40_000, 59_999, 70_000, 100_000, 149_999];
  async function expectAnswers(expected: Map<number, number>, asOf?: number) {
    const values = [...expected.values()];
    expect(await store.read("item", { asOf }).count()).toBe(expected.size);
    for (const value of [0, 1, 4, 6])
      expect(await store.read("item", { asOf, filters: { value } }).count()).toBe(
        values.filter((it) => it === value).length,
      );
    const found = await store.read("item", { asOf, filters: `id IN (${probes})` }).toArray();
    expect(found.map(({ id, value }) => `${id}=${value}`).sort()).toEqual(
      probes.flatMap((id) => (expected.has(id) ? [`${id}=${expected.get(id)}`] : [])).sort(),
    );
  }
  expect(await read(store, "item", { filters: { id: 149_999 } })).toEqual({ chosen: 1, values: [8] });
  for (const _ of ["unmerged", "merged"]) {
    await expectAnswers(latest);
    await expectAnswers(past[5], 6);
    await store.optimize();
  }
});

test("after the ID columns change, rows are told apart by the new ones, merged or not", async () => {
  const path = temporaryFolder();
  const columns = { id: z.string(), frame: z.int(), value: z.int() };
  const coarse = await storeAt(path, { graph: keyedBy(columns) });
  const fine = await storeAt(path, { graph: keyedBy(columns, ["id", "frame"]) });
  const writers = [coarse, coarse, fine, fine];
  for (const [value, frame] of [1, 2, 2, 3].entries())
    await writers[value].write("item", [stamped({ id: "a", frame, value })]);
  for (const parts of [4, 2]) {
    expect(await read(fine, "item", {})).toEqual({ chosen: parts, values: [0, 2, 3] });
    expect((await read(fine, "item", { filters: { frame: 1 } })).values).toEqual([0]);
    expect((await read(coarse, "item", {})).values).toEqual([3]);
    expect((await read(coarse, "item", { filters: { frame: 1 } })).values).toEqual([]);
    await fine.optimize();
  }
});

test("the files that a scan opens grow with its parts, not with their square", () => {
  const columns = [{ name: "id", type: TEXT }];
  const keys = [{ name: "id", range: ["a", "z"] }];
  const files = Array.from({ length: 200 }, (_, at) => ({
    path: `${at}.parquet`,
    layout: columns,
    part: { feature_version: "1", rows: 100_000, superseded: 0, first_commit: at, last_commit: at, keys },
  }));
  const { plan } = planScan({ table: "item", version: "1", keys: ["id"], columns, condition: TRUE }, files);
  expect(usesOf(plan)).toHaveLength(200);
});
