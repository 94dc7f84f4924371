import { FeatureGraph, FeatureSpec, type Impact, impact, type MetadataStore } from "metaxy-ts";
import { expect, test } from "vitest";
import { intercepted, isChange } from "../support/disks.js";
import { expectRefusal } from "../support/stores.js";
import { onEveryBackend } from "./backends.js";
import { define, emptyStore, NATIVE, pushGraph, run, video, videoStore } from "./videos.js";

const byFeature = (found: Impact, show: (it: Impact["features"][number]) => unknown) =>
  Object.fromEntries(found.features.map((it) => [it.feature, show(it)]));

/** The forecast, once running the pipeline has shown that each resolve returns as many keys as it says. */
async function confirmed(store: MetadataStore, rewriteRoot?: () => Promise<unknown>) {
  const found = await impact(store);
  await rewriteRoot?.();
  const { video: _, ...forecast } = byFeature(found, ({ recompute }) => recompute);
  expect(forecast).toEqual(await run(store));
  return found;
}

onEveryBackend((empty) => {
  test("a bump reaches what reads the field, spares the rest, and costs what resolve then returns", async () => {
    const store = await videoStore(await empty());
    const { projectVersion } = await pushGraph(store);
    define(store.graph, { "video.audio": "2" });

    const videos = [video("a", "ann"), video("b", "ann"), video("c", "bob")];
    const found = await confirmed(store, () => store.write("video", videos));
    expect(found).toMatchObject({ project: "videos", since: projectVersion, recompute: 19, spared: 3 });
    expect(byFeature(found, (it) => [it.change, it.unit, it.samples, it.recompute, it.spared, it.estimated])).toEqual({
      video: ["direct", "sample", 3, 3, 0, false],
      transcript: ["inherited", "sample", 3, 3, 0, false],
      thumbnail: ["unchanged", "sample", 3, 0, 3, false],
      chunk: ["inherited", "parent", 3, 3, 0, false],
      embedding: ["inherited", "sample", 6, 6, 0, true],
      voice: ["inherited", "group", 2, 2, 0, false],
      profile: ["inherited", "sample", 2, 2, 0, false],
    });
    const fields = byFeature(found, (it) => it.fields);
    expect(fields.video).toMatchObject([
      { field: "audio", change: "direct", oldCodeVersion: "1", newCodeVersion: "2", recompute: 3, spared: 0 },
      { field: "frames", change: "unchanged", recompute: 0, spared: 3 },
    ]);
    expect(fields.embedding).toMatchObject([{ origins: [{ feature: "video", field: "audio" }] }]);
  });
});

test("changed, moved and new rows count all the way down, with no change of code", async () => {
  const store = await videoStore(NATIVE);
  await pushGraph(store);
  await store.write("video", [video("a", "ann", "a2"), video("b", "bob", "b1", "b2"), video("d", "nobody")]);
  const found = await confirmed(store);
  expect(byFeature(found, (it) => `${it.change} ${it.recompute}`)).toEqual({
    video: "unchanged 0",
    transcript: "unchanged 1",
    thumbnail: "unchanged 2",
    chunk: "unchanged 1",
    embedding: "unchanged 2",
    voice: "unchanged 3",
    profile: "unchanged 3",
  });
});

test("it writes nothing, not even to a cache", async () => {
  const changes: string[] = [];
  const disk = intercepted((step, proceed) => {
    if (isChange(step)) changes.push(`${step.name} ${step.path}`);
    return proceed();
  });
  const store = await videoStore({ ...NATIVE, disk });
  await pushGraph(store);
  define(store.graph, { "transcript.text": "2" });
  expect(changes.splice(0)).not.toEqual([]);
  expect((await impact(store)).recompute).toBe(12);
  expect(changes).toEqual([]);
});

test("going back to a version whose rows are still there costs nothing", async () => {
  const store = await videoStore();
  const first = await pushGraph(store);
  define(store.graph, { "voice.print": "2" });
  await run(store);
  await pushGraph(store);
  define(store.graph);
  const found = await confirmed(store);
  expect([found.recompute, byFeature(found, (it) => it.change).voice]).toEqual([0, "direct"]);
  const since = await impact(store, { since: first.projectVersion });
  expect(new Set(since.features.map(({ change }) => change))).toEqual(new Set(["unchanged"]));
  await expectRefusal(impact(store, { since: "0000" }), "NOT_PUSHED", "0000");
});

test("without a push every feature is added, and children yet to be made are marked as estimated", async () => {
  const found = await impact(await videoStore(NATIVE, []));
  expect(found.since).toBeNull();
  expect(byFeature(found, (it) => [it.change, it.recompute, it.estimated, it.error])).toMatchObject({
    transcript: ["added", 3, false, null],
    chunk: ["added", 3, false, null],
    embedding: ["added", 3, true, null],
    profile: ["added", 2, false, null],
  });
  expect((await impact(await emptyStore())).recompute).toBe(0);
});

test("a feature that was removed or cannot be resolved is reported beside the others", async () => {
  const store = await videoStore(NATIVE, ["thumbnail"]);
  const since = define(new FeatureGraph({ project: "videos" }));
  since.add(new FeatureSpec({ key: "gone", idColumns: ["video_id"], deps: ["video"] }));
  const deps = [{ feature: "video", filters: ["speakr = 'ann'"] }];
  store.graph.add(new FeatureSpec({ key: "broken", idColumns: ["video_id"], deps }));
  expect(byFeature(await impact(store, { since }), (it) => [it.change, it.recompute, it.error])).toMatchObject({
    gone: ["removed", 0, null],
    broken: ["added", 0, expect.stringContaining('Did you mean "speaker"')],
    transcript: ["unchanged", 3, null],
  });
});

test("a project that has no features is refused, not reported as free", async () => {
  await expectRefusal(impact(await emptyStore(), { project: "video" }), "INVALID_ARGUMENT", 'Did you mean "videos"');
});
