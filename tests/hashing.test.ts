import { BaseFeature, FeatureGraph } from "metaxy-ts";
import { expect, test } from "vitest";
import { HASHES } from "./support/reference-model.js";
import { testStore, versioned } from "./support/stores.js";

const ofLength = (bytes: number) =>
  Array.from({ length: bytes }, (_, at) => String.fromCharCode((at * 31 + bytes * 7) % 128)).join("");

// A root with one field hashes exactly that field's version. More than one vector's worth, short and long mixed.
const TEXTS = [
  ...Array.from({ length: 301 }, (_, bytes) => ofLength(bytes)),
  ...Array.from({ length: 2500 }, (_, index) => `${"é😀".repeat(index % 9)}${index}`),
  ofLength(300_000),
];

test.for([
  ["xxhash32", 8],
  ["xxhash32", 16],
  ["xxhash64", 8],
  ["xxhash64", 19],
  ["xxhash64", 64],
  ["md5", 16],
  ["sha256", 64],
] as const)("%s cut to %i agrees with another implementation at every length", async ([hashAlgorithm, length]) => {
  const graph = new FeatureGraph({ hashTruncationLength: length });
  const Root = graph.use(() => BaseFeature({ key: "root", idColumns: ["id"] }));
  const store = await testStore({ graph, hashAlgorithm });
  const increment = await store.resolveUpdate(Root, { samples: TEXTS.map((text, id) => versioned({ id }, text)) });
  const rows = (await increment.new.toArray()).sort((left, right) => left.id - right.id);
  expect(rows.map((row) => row.metaxy_provenance)).toEqual(
    TEXTS.map((it) => HASHES[hashAlgorithm](it).slice(0, length)),
  );
});

test.for([
  ["xxhash32", 8],
  ["xxhash64", 12],
  ["xxhash64", 64],
] as const)(
  "%s cut to %i gives a first increment the same hashes however it is read",
  async ([hashAlgorithm, length]) => {
    const graph = new FeatureGraph({ hashTruncationLength: length });
    const { Root, Leaf } = graph.use(() => {
      const Root = BaseFeature({ key: "root", idColumns: ["id"] });
      return { Root, Leaf: BaseFeature({ key: "leaf", idColumns: ["id"], deps: [Root], fields: ["b", "a"] }) };
    });
    const store = await testStore({ graph, hashAlgorithm });
    await store.write(
      Root,
      TEXTS.map((text, id) => versioned({ id, text }, text)),
    );
    const hash = (text: string) => HASHES[hashAlgorithm](text).slice(0, length);
    const expected = TEXTS.map((text, id) => {
      const [a, b] = ["a", "b"].map((field) => hash(`${field}|__metaxy_initial__|root.default|${text}`));
      const [byField, version] = [{ b, a }, hash(`${a}|${b}`)];
      const versions = { metaxy_provenance_by_field: byField, metaxy_data_version_by_field: byField };
      return { id, text, ...versions, metaxy_provenance: version, metaxy_data_version: version };
    });
    const byId = (rows) => rows.sort((left, right) => left.id - right.id);
    const plain = (_, value) => (typeof value === "bigint" ? Number(value) : value);
    const fresh = (await store.resolveUpdate(Leaf)).new;

    expect(byId(await fresh.toArray())).toEqual(expected);
    expect(byId(JSON.parse(JSON.stringify((await fresh.toArrow()).toArray(), plain)))).toEqual(expected);
    expect(await fresh.filter({ id: 7 }).limit(1).toArray()).toEqual([expected[7]]);
    expect(await fresh.filter({ metaxy_provenance: expected[9].metaxy_provenance }).toArray()).toEqual([expected[9]]);
    expect(await fresh.select(["metaxy_provenance"]).limit(2100).toArray()).toHaveLength(2100);
    await store.write(Leaf, fresh);
    expect(byId(await store.read(Leaf).toArray())).toMatchObject(expected);
    expect(await (await store.resolveUpdate(Leaf)).stale.count()).toBe(0);
  },
);
