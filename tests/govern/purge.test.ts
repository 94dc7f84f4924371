import { explain, FeatureGraph, type MetadataStore, purge, readFailures } from "metaxy-ts";
import { expect, test } from "vitest";
import { expectRefusal, temporaryFolder } from "../support/stores.js";
import { onEveryBackend } from "./backends.js";
import {
  define,
  emptyStore,
  everyRow,
  failAll,
  KEYS,
  NATIVE,
  outstanding,
  pushGraph,
  run,
  video,
  videoStore,
} from "./videos.js";

/** By feature, how many stored rows quote the video's note. */
async function quoting(store: MetadataStore, id: string, features = KEYS) {
  const counts: Record<string, number> = {};
  for (const feature of features)
    counts[feature] = (await everyRow(store, feature)).filter(({ note }) => note.includes(`note of ${id}`)).length;
  return counts;
}

const NONE = Object.fromEntries(KEYS.map((key) => [key, 0]));

onEveryBackend((empty) => {
  test("a sample goes through all three lineages, in every version and all history, and its group is stale", async () => {
    const store = await videoStore(await empty());
    await store.write("video", [video("a", "ann", "a2")]);
    await run(store, ["transcript", "voice"]);
    await store.delete("thumbnail", { filters: { clip: "a" } });
    define(store.graph, { "chunk.text": "2" });
    await run(store, ["chunk", "embedding"]);
    const rows = { video: 2, transcript: 2, thumbnail: 2, chunk: 4, embedding: 4, voice: 2, profile: 1 };
    expect(await quoting(store, "a")).toEqual(rows);

    const { features } = await purge(store, "video", { filters: { video_id: "a" } });
    expect(Object.fromEntries(features.map((it) => [it.feature, it.rows]))).toEqual(rows);
    expect(features.filter((it) => it.staleGroups > 0)).toMatchObject([{ feature: "voice", staleGroups: 1 }]);
    expect(await quoting(store, "a")).toEqual(NONE);
    const others = { video: 1, transcript: 1, thumbnail: 1, chunk: 4, embedding: 4, voice: 1, profile: 1 };
    expect(await quoting(store, "c")).toEqual(others);
    expect(await outstanding(store, "voice")).toEqual({ stale: 1 });
    expect((await explain(store, "voice", { speaker: "ann" })).causes).toMatchObject([{ kind: "purged" }]);
    expect(await run(store, ["voice", "profile"])).toEqual({ voice: 1, profile: 1 });
    expect(await outstanding(store, "voice")).toEqual({});
  });

  test("done markers and failures go too, and a group with no member left is gone", async () => {
    const store = await emptyStore(await empty());
    await store.write("video", [video("s", "silent"), video("c", "bob")]);
    await run(store, ["transcript", "chunk", "voice"]);
    await failAll(store, "thumbnail", "cannot read it");
    const { features } = await purge(store, "video", { filters: "speaker = 'silent'" });
    expect(
      features
        .filter((it) => it.records > 0)
        .map((it) => it.feature)
        .sort(),
    ).toEqual(["chunk", "thumbnail"]);
    expect(await everyRow(store, "voice")).toMatchObject([{ speaker: "bob" }]);
    expect(await outstanding(store, "voice")).toEqual({});

    // Records that had been left behind would count again now.
    await store.write("video", [video("s", "silent")]);
    await run(store, ["transcript"]);
    expect(await outstanding(store, "chunk")).toEqual({ new: 1 });
    expect(await readFailures(store, "thumbnail").toArray()).toMatchObject([{ clip: "c" }]);
  });
});

test("a group that the sample left loses only the rows that were computed with it", async () => {
  const store = await videoStore();
  await store.write("video", [video("a", "bob")]);
  await run(store);
  // The filter is met only by an earlier row.
  await purge(store, "video", { filters: "video_id = 'a' AND speaker = 'ann'" });
  expect(await quoting(store, "a")).toEqual(NONE);
  for (const feature of ["voice", "profile"])
    expect(await everyRow(store, feature)).toMatchObject([{ speaker: "ann", note: "note of b" }]);
  expect(await run(store, ["voice", "profile"])).toEqual({ voice: 1, profile: 1 });
});

test("a dry run counts it first: purging a child takes what derives from it, and leaves its parent and siblings", async () => {
  const store = await videoStore();
  const filters = { video_id: "a", n: 0 };
  const plan = await purge(store, "chunk", { filters, dryRun: true });
  expect(await quoting(store, "a")).toMatchObject({ chunk: 2, embedding: 2 });
  const { features } = await purge(store, "chunk", { filters });
  expect(plan).toEqual({ dryRun: true, rows: 2, features, warnings: [] });
  expect(features.map(({ feature, rows }) => [feature, rows])).toEqual([
    ["chunk", 1],
    ["embedding", 1],
  ]);
  expect(await quoting(store, "a")).toMatchObject({ video: 1, transcript: 1, chunk: 1, embedding: 1 });
});

test("IDs are followed past rows that were deleted for good, and a warning names the groups that cannot be", async () => {
  const store = await videoStore();
  for (const feature of ["video", "transcript"])
    await store.delete(feature, { filters: { video_id: "a" }, soft: false });
  const { warnings } = await purge(store, "video", { filters: { video_id: "a" } });
  expect(await quoting(store, "a")).toEqual({ ...NONE, voice: 1, profile: 1 });
  expect(warnings).toEqual([expect.stringContaining('purge those groups in "voice"')]);
  await purge(store, "voice", { filters: { speaker: "ann" } });
  expect(await quoting(store, "a")).toEqual(NONE);
});

test("what derives from a feature that was dropped can still be purged", async () => {
  const store = await videoStore(NATIVE, ["transcript", "thumbnail"]);
  await store.dropFeatureMetadata("video");
  await purge(store, "video", { filters: { video_id: "a" } });
  expect(await quoting(store, "a", ["transcript", "thumbnail"])).toEqual({ transcript: 0, thumbnail: 0 });
  expect(await store.read("thumbnail").count()).toBe(2);
});

test("features that have left the graph are purged by their pushed definitions", async () => {
  const place = { ...NATIVE, path: temporaryFolder() };
  const whole = await videoStore(place);
  await pushGraph(whole);
  const graph = new FeatureGraph({ project: "videos" }).add(whole.graph.get("video"));
  await purge(await emptyStore(place, graph), "video", { filters: { video_id: "a" } });
  expect(await quoting(whole, "a")).toEqual(NONE);
  expect(await quoting(whole, "c")).toMatchObject({ embedding: 2, profile: 1 });
  expect(await outstanding(whole, "voice")).toEqual({ new: 1 });
});

test("a table that no known definition explains is named in a warning", async () => {
  const place = { ...NATIVE, path: temporaryFolder() };
  const whole = await videoStore(place, ["thumbnail"]);
  const graph = new FeatureGraph({ project: "videos" }).add(whole.graph.get("video"));
  const { warnings } = await purge(await emptyStore(place, graph), "video", { filters: { video_id: "a" } });
  expect(warnings).toEqual([expect.stringContaining('"thumbnail"')]);
});

test("bad calls erase nothing, and rows of a fallback are never reported as erased", async () => {
  const place = { ...NATIVE, path: temporaryFolder() };
  const store = await videoStore(place, []);
  await expectRefusal(purge(store, "video", {}), "INVALID_ARGUMENT", "To erase every one, pass []");
  await expectRefusal(purge(store, "video", { filters: { video_id: undefined } }), "INVALID_FILTER");
  await expectRefusal(purge(store, "video", { filters: "vide_id = 'a'" }), "UNKNOWN_COLUMN", '"video_id"');
  await expectRefusal(purge(store, "video", { filters: [], dryrun: true }), "INVALID_ARGUMENT", '"dryRun"');
  await expectRefusal(purge(await emptyStore({ ...place, mode: "r" }), "video", { filters: [] }), "READ_ONLY");
  const dev = await emptyStore({ ...NATIVE, fallbackStores: [store] });
  await run(dev, ["transcript"]);
  await expectRefusal(purge(dev, "video", { filters: { video_id: "a" } }), "ROWS_IN_FALLBACK");
  expect(await store.read("video").count()).toBe(3);

  await purge(store, "video", { filters: { video_id: "a" } });
  const { rows, warnings } = await purge(dev, "video", { filters: { video_id: "a" } });
  expect([rows, warnings]).toEqual([1, [expect.stringContaining("groups"), expect.stringContaining("is not purged")]]);
});
