import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { FeatureGraph, FeatureSpec, LineageRelationship, type MetadataStore } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { copyOf, storeAt } from "./support/native-stores.js";
import { inOrder, temporaryFolder } from "./support/stores.js";

function graphWith(dep = {}) {
  const lineage = LineageRelationship.aggregation({ on: ["team"] });
  return new FeatureGraph()
    .add(new FeatureSpec({ key: "root", idColumns: ["id"] }))
    .add(new FeatureSpec({ key: "leaf", idColumns: ["id"], deps: [{ feature: "root", ...dep }] }))
    .add(new FeatureSpec({ key: "total", idColumns: ["team"], deps: [{ feature: "root", lineage }] }));
}

const row = (id: number, version = "1", team: string | null = `t${id % 3}`) => ({
  id,
  team,
  metaxy_provenance_by_field: { default: version },
});
const rows = (from: number, to: number) => Array.from({ length: to - from }, (_, at) => row(from + at));
const open = (path: string, options = {}) => storeAt(path, { graph: graphWith(), ...options });

async function settle(store: MetadataStore, feature = "leaf") {
  const increment = await store.resolveUpdate(feature);
  await store.write(feature, [...(await increment.new.toArray()), ...(await increment.stale.toArray())]);
  await store.resolveUpdate(feature);
}

async function settled(feature = "leaf") {
  const path = temporaryFolder();
  const store = await open(path);
  await store.write("root", rows(0, 9));
  await settle(store, feature);
  return { path, store };
}

/** The IDs in each state, which are checked against a resolve from scratch, and how the answer was reached. */
async function resolve(store: MetadataStore, feature = "leaf", options = {}) {
  const setsOf = async (more) => {
    const increment = await store.resolveUpdate(feature, { ...options, ...more });
    return Promise.all(
      [increment.new, increment.stale, increment.orphaned].map(async (it) => inOrder(await it.toArray())),
    );
  };
  const sets = await setsOf({});
  const { cache, partsRead } = store.context.backend.tree.activity.queries.at(-1);
  expect(sets).toEqual(await setsOf({ cache: false }));
  const [fresh, stale, orphaned] = sets.map((set) => set.map(({ id }) => id).sort());
  return { new: fresh, stale, orphaned, incremental: cache.includes("1 hit"), partsRead };
}

const NOTHING = { new: [], stale: [], orphaned: [] };

describe("a resolve examines only what changed", () => {
  test("when nothing did, it reads no part, also in a newly opened store and after merges", async () => {
    const { path, store } = await settled();
    await store.write("root", rows(9, 12));
    await settle(store);
    await store.optimize();
    await store.close();
    expect(await resolve(await open(path))).toEqual({ ...NOTHING, incremental: true, partsRead: 0 });
  });

  test("appended samples are found in their own part alone", async () => {
    const { store } = await settled();
    await store.write("root", rows(20, 22));
    expect(await resolve(store)).toEqual({ ...NOTHING, new: [20, 21], incremental: true, partsRead: 1 });
  });

  test("what was outstanding stays so until it is written", async () => {
    const { path, store } = await settled();
    await store.write("root", [row(1, "2"), row(2, "1"), row(9)]);
    await store.delete("root", { filters: "id = 3" });
    const outstanding = { new: [9], stale: [1], orphaned: [3], incremental: true };
    expect(await resolve(store)).toMatchObject(outstanding);
    expect(await resolve(await open(path))).toMatchObject(outstanding);
    await settle(store);
    expect(await resolve(store)).toMatchObject({ ...NOTHING, orphaned: [3], incremental: true });
  });

  test("a change to the target is seen", async () => {
    const { store } = await settled();
    await store.delete("leaf", { filters: "id = 4" });
    await store.write("leaf", [row(5, "wrong")]);
    expect(await resolve(store)).toMatchObject({ new: [4], stale: [5], incremental: true });
  });

  test("a member that moves touches its old group and its new one, even a null one", async () => {
    const { store } = await settled("total");
    await store.write("root", [row(0, "1", null)]);
    await store.optimize();
    expect(await resolve(store, "total")).toMatchObject({ new: [0], stale: [3, 6], incremental: true });
    await store.write("root", [row(0, "1", "t1")]);
    expect(await resolve(store, "total")).toMatchObject({ new: [], stale: [0, 1, 3, 4, 6, 7], incremental: true });
  });

  test("a change in a fallback store is seen", async () => {
    const production = await open(temporaryFolder());
    await production.write("root", rows(0, 5));
    const store = await open(temporaryFolder(), { fallbackStores: [production] });
    await settle(store);
    await production.write("root", [row(2, "2")]);
    expect(await resolve(store)).toMatchObject({ stale: [2], incremental: true });
  });
});

describe("when a whole upstream is written again", () => {
  const ALL = 1500;

  async function rewritten(dep, options, change: (id: number) => object) {
    const store = await open(temporaryFolder(), { graph: graphWith(dep) });
    await store.write("root", rows(0, ALL));
    await store.write("leaf", (await store.resolveUpdate("leaf", options)).new);
    await store.resolveUpdate("leaf", options);
    await store.write(
      "root",
      rows(0, ALL + 1).map((it) => ({ ...it, ...change(it.id) })),
    );
    return resolve(store, "leaf", options);
  }

  const changes = (id: number) =>
    [row(1, "2"), { metaxy_deleted_at: new Date() }, { team: "gone" }, { team: null }][id - 1] ?? {};

  test.for([
    ["no filter", {}, {}, [2]],
    ["a dep's filter", { rename: { team: "side" }, filters: ["side <> 'gone'"] }, {}, [2, 3, 4]],
    ["a call's filter", {}, { filters: { root: "team <> 'gone'" } }, [2, 3, 4]],
  ] as const)("only the rows that differ are examined, with %s", async ([, dep, options, orphaned]) => {
    expect(await rewritten(dep, options, changes)).toMatchObject({
      new: [ALL],
      stale: [1],
      orphaned,
      incremental: true,
    });
  });

  test("all are examined if most differ", async () => {
    const { stale, incremental } = await rewritten({}, {}, (id) => row(id, "2"));
    expect([stale.length, incremental]).toEqual([ALL, false]);
  });
});

describe("it examines everything when it cannot be sure", () => {
  test("after a hard delete", async () => {
    const { store } = await settled();
    await store.delete("root", { filters: "id = 1", soft: false });
    expect(await resolve(store)).toMatchObject({ orphaned: [1], incremental: false });
  });

  test("after a drop", async () => {
    const { store } = await settled();
    await store.dropFeatureMetadata("root");
    await store.write("root", rows(1, 9));
    expect(await resolve(store)).toMatchObject({ orphaned: [0], incremental: false });
  });

  test("with other filters, or the same with another value", async () => {
    const { store } = await settled();
    const below = (id: number) => resolve(store, "leaf", { filters: { root: `id < ${id}` } });
    expect(await below(8)).toMatchObject({ orphaned: [8], incremental: false });
    expect(await below(7)).toMatchObject({ orphaned: [7, 8], incremental: false });
    expect(await below(8)).toMatchObject({ orphaned: [8], incremental: true });
    expect(await resolve(store, "leaf", { stalenessPredicates: "id = 2" })).toMatchObject({
      stale: [2],
      incremental: false,
    });
  });

  test("when a dep's filter changes, which changes no feature version", async () => {
    const { path } = await settled();
    const store = await open(path, { graph: graphWith({ filters: ["id > 0"] }) });
    expect(await resolve(store)).toMatchObject({ orphaned: [0], incremental: false });
  });

  test("when another store answers for an upstream", async () => {
    const [first, second] = [await open(temporaryFolder()), await open(temporaryFolder())];
    await first.write("root", rows(0, 3));
    await second.write("root", [row(0), row(1, "2"), row(2)]);
    const path = temporaryFolder();
    await settle(await open(path, { fallbackStores: [first] }));
    expect(await resolve(await open(path, { fallbackStores: [second] }))).toMatchObject({
      stale: [1],
      incremental: false,
    });
  });

  test("when a restored backup has reused the commit's number", async () => {
    const { path, store } = await settled();
    const restored = copyOf(path);
    await store.write("root", [row(1)]);
    await store.resolveUpdate("leaf");
    rmSync(join(restored, "cache"), { recursive: true });
    cpSync(join(path, "cache"), join(restored, "cache"), { recursive: true });
    const other = await open(restored);
    await other.write("root", [row(2, "2")]);
    expect(await resolve(other)).toMatchObject({ stale: [2], incremental: false });
  });
});

test("a stored row that is given new field versions makes its dependents stale, written or as a sample", async () => {
  const { store } = await settled();
  const edited = async (id: number) =>
    (await store.read("root", { filters: { id } }).toArray()).map((it) => ({
      ...it,
      metaxy_provenance_by_field: { default: "2" },
    }));
  await store.write("root", await edited(1));
  await store.write("root", (await store.resolveUpdate("root", { samples: await edited(2) })).stale);
  expect(await resolve(store)).toMatchObject({ stale: [1, 2] });
  expect(await (await store.resolveUpdate("root", { samples: [row(1, "2"), row(2, "2")] })).stale.count()).toBe(0);
});
