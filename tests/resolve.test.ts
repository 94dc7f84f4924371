import { BaseFeature, type Increment, LineageRelationship } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { HASHES } from "./support/reference-model.js";
import { expectRefusal, inOrder, storeWith, valuesIn, versioned } from "./support/stores.js";

const hash = (text: string) => HASHES.xxhash64(text).slice(0, 16);
const feature = (key: string, idColumns: string[], deps = []) =>
  BaseFeature({ key, idColumns, deps, fields: [{ codeVersion: "1" }] });
const chain = () => ({ Up: feature("up", ["id"]), Down: feature("down", ["id"], ["up"]) });
const ups = (ids: string, version = "1") => [...ids].map((id) => versioned({ id, even: "bdf".includes(id) }, version));

/** The named columns of each outstanding row, run together. */
async function states(resolving: Promise<Increment> | Increment, ...names: string[]) {
  const increment = await resolving;
  const shown = async (state) => {
    const rows = await increment[state].toArray();
    return [state, rows.map((row) => (names.length > 0 ? names : ["id"]).map((it) => row[it]).join("")).sort()];
  };
  const all = await Promise.all(["new", "stale", "orphaned"].map(shown));
  return Object.fromEntries(all.filter(([, rows]) => rows.length > 0));
}

const settle = async (store, target) => {
  const increment = await store.resolveUpdate(target);
  for (const rows of [increment.new, increment.stale]) await store.write(target, rows);
};

/** `a` and `b` are up to date, `c` is stale, `d` is orphaned and `e` is new. */
async function halfDone(options = {}) {
  const made = await storeWith(chain, options);
  const { store, Up, Down } = made;
  await store.write(Up, ups("abcd"));
  await settle(store, Down);
  const { commit } = await store.write(Up, ups("ce", "2"));
  await store.delete(Up, { filters: { id: "d" } });
  return { ...made, commit };
}

test("each option of resolveUpdate has its effect", async () => {
  const { store, Up, Down, commit } = await halfDone();
  const given = (options) => states(store.resolveUpdate(Down, options));
  expect(await given({})).toEqual({ new: ["e"], stale: ["c"], orphaned: ["d"] });
  expect(await given({ asOf: commit })).toEqual({ new: ["e"], stale: ["c"] });
  expect(await given({ filters: new Map([[Up, "id < 'c'"]]) })).toEqual({ orphaned: ["c", "d"] });
  expect(await given({ filters: { down: "even" } })).toEqual({ new: ["a", "c", "e"], orphaned: ["d"] });
  expect(await given({ targetFilters: "id <> 'a'" })).toEqual({ new: ["a", "e"], stale: ["c"], orphaned: ["d"] });
  expect(await given({ globalFilters: { even: true } })).toEqual({ orphaned: ["d"] });
  expect((await given({ stalenessPredicates: ["even", { id: "a" }] })).stale).toEqual(["a", "b", "c"]);
  expect(await given({ skipComparison: true })).toEqual({ new: ["a", "b", "c", "e"] });
  expect(await given({ samples: ups("az") })).toEqual({ new: ["z"], stale: ["a"], orphaned: ["b", "c", "d"] });
  expect(await given({ samples: [] })).toEqual({ orphaned: ["a", "b", "c", "d"] });
});

test("new and stale rows have the upstream's columns and the four versions, and no others", async () => {
  const { store, Down } = await halfDone();
  const increment = await store.resolveUpdate(Down, { stalenessPredicates: "even" });
  const field = hash("default|1|up.default|2");
  const versions = {
    metaxy_provenance: hash(field),
    metaxy_provenance_by_field: { default: field },
    metaxy_data_version: hash(field),
    metaxy_data_version_by_field: { default: field },
  };
  expect(await increment.new.toArray()).toEqual([{ id: "e", even: false, ...versions }]);
  expect(await increment.stale.filter({ id: "c" }).toArray()).toEqual([{ id: "c", even: false, ...versions }]);
  expect(await increment.orphaned.toArray()).toEqual(await store.read(Down, { filters: { id: "d" } }).toArray());
});

test("progress counts stale inputs as done, and is null without inputs", async () => {
  const { store, Up, Down } = await halfDone();
  expect(await store.calculateInputProgress(Down)).toBe(75);
  expect(await store.calculateInputProgress(Down, { globalFilters: "id = 'z'" })).toBeNull();
  expect(await store.calculateInputProgress(Up, { samples: ups("az") })).toBe(50);
});

test("a question that cannot be answered is refused", async () => {
  const { store, Up, Down } = await storeWith(chain);
  await expectRefusal(store.resolveUpdate(Up), "INVALID_ARGUMENT", '"up"', "samples");
  await expectRefusal(store.resolveUpdate(Down), "FEATURE_NOT_FOUND", '"up"', '"down"');
  await expectRefusal(store.resolveUpdate(Up, { samples: [...ups("a"), { id: "b" }] }), "INVALID_ROW", "row 1");
  await store.write(Up, ups("a"));
  await expectRefusal(store.resolveUpdate(Down, { filters: { up: "evne" } }), "UNKNOWN_COLUMN", 'Did you mean "even"');
  await expectRefusal(store.resolveUpdate(Down, { filters: { upp: "even" } }), "UNKNOWN_FEATURE", 'Did you mean "up"');
  await expectRefusal(store.resolveUpdate(Down, { sample: [] }), "INVALID_ARGUMENT", 'Did you mean "samples"');
  await store.write(Down, [versioned({ id: 1 })]);
  await expectRefusal(store.resolveUpdate(Down), "SCHEMA_MISMATCH", '"id"', "text", "integer");
});

describe("an increment", () => {
  test("stays the same while its results are written, merged and its inputs erased", async () => {
    const { store, Up, Down } = await storeWith(chain, { gracePeriodMs: 0 });
    await store.write(
      Up,
      Array.from({ length: 6000 }, (_, id) => versioned({ id })),
    );
    const increment = await store.resolveUpdate(Down);
    for await (const batch of increment.new.batches(2000)) {
      await store.write(Down, batch);
      await store.dropFeatureMetadata(Up);
      await store.optimize();
    }
    expect([await store.read(Down).count(), (await increment.new.toArray()).length]).toEqual([6000, 6000]);
  });

  test("says so once it or its store is closed", async () => {
    const { store, Down } = await halfDone();
    const [first, second] = [await store.resolveUpdate(Down), await store.resolveUpdate(Down)];
    await first[Symbol.asyncDispose]();
    await expectRefusal(first.new.toArray(), "CLOSED");
    expect(await valuesIn(second.new, "id")).toEqual(["e"]);
    await store.close();
    await expectRefusal(second.orphaned.count(), "CLOSED");
  });
});

test("an aggregation orders members by ID even if its select drops them and the group's column", async () => {
  const dep = { feature: "up", select: ["x"], lineage: LineageRelationship.aggregation() };
  const withOn = { ...dep, lineage: LineageRelationship.aggregation({ on: ["g"] }) };
  const { store } = await storeWith(() => [
    feature("up", ["id"]),
    feature("a", ["g"], [dep]),
    feature("b", ["g"], [withOn]),
  ]);
  await store.write(
    "up",
    [10, 2, 9].map((id) => versioned({ id, g: "one", x: 0 }, `v${id}`)),
  );
  const wanted = {
    g: "one",
    metaxy_provenance_by_field: { default: hash(`default|1|up.default|${hash("v2|v9|v10")}`) },
  };
  for (const key of ["a", "b"])
    expect(await (await store.resolveUpdate(key)).new.toArray()).toMatchObject(Array(3).fill(wanted));
});

test("each of four deps can make a sample stale", async () => {
  const keys = ["p", "q", "r", "s"];
  const { store } = await storeWith(() => [...keys.map((key) => feature(key, ["id"])), feature("all", ["id"], keys)]);
  await store.writeMulti(Object.fromEntries(keys.map((key) => [key, keys.map((id) => versioned({ id }))])));
  await settle(store, "all");
  await store.writeMulti(Object.fromEntries(keys.map((id) => [id, [versioned({ id }, "2")]])));
  expect(await states(store.resolveUpdate("all"))).toEqual({ stale: keys });
  await store.writeMulti({ p: ups("a"), q: ups("a") });
  await expectRefusal(store.resolveUpdate("all"), "COLUMN_CLASH", '"even"', '"p"', '"q"', "rename");
});

describe("deps of different grain", () => {
  const grains = (optional: string) =>
    storeWith(() => {
      const deps = [..."vab"].map((key) => ({ feature: key, optional: optional.includes(key) }));
      return [feature("v", ["v"]), feature("a", ["v", "f"]), feature("b", ["v", "f"]), feature("t", ["v", "f"], deps)];
    });
  const frames = (...numbers: number[]) => numbers.map((f) => versioned({ v: "x", f }));

  test("are joined on the shared columns and compared on the target's IDs", async () => {
    const { store } = await grains("");
    await store.writeMulti({ v: [versioned({ v: "x" })], a: frames(1, 2, 3), b: frames(1, 2, 3, 4) });
    await settle(store, "t");
    await store.write("a", [versioned({ v: "x", f: 2 }, "2"), ...frames(4)]);
    await store.delete("b", { filters: { f: 3 } });
    expect(await states(store.resolveUpdate("t"), "v", "f")).toEqual({ new: ["x4"], stale: ["x2"], orphaned: ["x3"] });
  });

  test.for(["ab", "vab"])("lose no row of an optional dep, nor its coarser input (optional: %s)", async (optional) => {
    const { store } = await grains(optional);
    await store.writeMulti({ v: [versioned({ v: "x" })], a: frames(1), b: frames(2) });
    await settle(store, "t");
    await store.write("v", [versioned({ v: "x" }, "2")]);
    expect(await states(store.resolveUpdate("t"), "v", "f")).toEqual({ stale: ["x1", "x2"] });
  });
});

test("several stored rows on one key give one stale row if any of them differs or is flagged", async () => {
  const { store } = await storeWith(() => [feature("up", ["id"]), feature("down", ["id", "n"], ["up"])]);
  await store.write("up", ups("abc"));
  const inputs = await (await store.resolveUpdate("down")).new.toArray();
  await store.write(
    "down",
    inputs.flatMap((row) => [0, 1, 2].map((n) => ({ ...row, n }))),
  );
  await store.write("down", [versioned({ id: "a", n: 1 }, "outdated")]);
  const increment = store.resolveUpdate("down", { stalenessPredicates: "id = 'b' AND n = 2" });
  expect(await states(increment)).toEqual({ stale: ["a", "b"] });
});

test("the IDs of a feature may be declared as numbers while its upstream's are integers", async () => {
  const { store, Down } = await storeWith(() => ({
    Up: feature("up", ["id"]),
    Down: BaseFeature({ key: "down", idColumns: ["id"], deps: ["up"], columns: { id: z.number() } }),
  }));
  await store.write(
    "up",
    [1, 2, 3].map((id) => versioned({ id })),
  );
  await settle(store, Down);
  await store.write("up", [versioned({ id: 2 }, "2")]);
  await store.delete("up", { filters: { id: 3 } });
  expect(await states(store.resolveUpdate(Down))).toEqual({ stale: ["2"], orphaned: ["3"] });
});

test("the end of a chain of 1,000 features is resolved, and feels a change at its start", async () => {
  const keys = Array.from({ length: 1000 }, (_, index) => `f${index}`);
  const { store, graph } = await storeWith(() =>
    keys.toReversed().map((key, index) => feature(key, ["id"], keys.slice(Math.max(0, 998 - index), 999 - index))),
  );
  await store.write("f998", ups("a"));
  expect(await states(store.resolveUpdate("f999"))).toEqual({ new: ["a"] });
  expect(graph.topologicalSort()).toEqual(keys);
  graph.remove("f0");
  graph.use(() => BaseFeature({ key: "f0", idColumns: ["id"], fields: [{ codeVersion: "2" }] }));
  expect(await states(store.resolveUpdate("f999"))).toEqual({});
});

test("computeProvenance gives rows joined by hand the versions that resolveUpdate gives", async () => {
  const { store } = await storeWith(() => [
    feature("raw/up", ["id"]),
    feature("maybe", ["id"]),
    feature("down", ["id"], ["raw/up", { feature: "maybe", optional: true }]),
  ]);
  await store.writeMulti({
    "raw/up": [versioned({ id: "a" }), versioned({ id: "b" })],
    maybe: [versioned({ id: "a" }, "m")],
  });
  const joined = (id: string, maybe) => ({
    id,
    metaxy_data_version_by_field__raw_up: { default: "1" },
    metaxy_data_version_by_field__maybe: maybe,
  });
  const computed = await store.computeProvenance("down", [joined("a", { default: "m" }), joined("b", null)]);
  expect(inOrder(await computed.toArray())).toEqual(inOrder(await (await store.resolveUpdate("down")).new.toArray()));
  expect(await (await store.computeProvenance("down", [])).toArray()).toEqual([]);
  await expectRefusal(
    store.computeProvenance("down", [{ id: "a" }]),
    "INVALID_ROW",
    "metaxy_data_version_by_field__raw_up",
  );
  await expectRefusal(store.computeProvenance("maybe", []), "INVALID_ARGUMENT", "root");
});
