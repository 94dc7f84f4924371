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
