import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { MetadataStore, ProfileSettings } from "metaxy-ts";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { filesIn } from "../support/native-stores.js";
import { testStore } from "../support/stores.js";
import { served } from "./support/serving.js";
import { videoGraph, videoId, videoStore } from "./support/video-project.js";

const folder = mkdtempSync(join(tmpdir(), "metaxy-ui-"));
let store: MetadataStore;
let filesAtStart: Record<string, string>;

const storedFiles = () =>
  Object.fromEntries(
    filesIn(folder)
      .filter((file) => !file.startsWith(join(folder, "cache")))
      .map((file) => [file, readFileSync(file, "base64")]),
  );

beforeAll(async () => {
  store = await videoStore({ type: "native", path: folder }, 60);
  filesAtStart = storedFiles();
});
afterAll(async () => {
  await store?.close();
  rmSync(folder, { recursive: true, force: true });
});

const idsIn = (page) => page.rows.map(({ id }) => Object.values(id).join("/"));
const feature = "video/transcript";

test("the overview has each field's parents and each dep's lineage, deps first", async () => {
  const { ask } = await served(store);
  const { project, features, store: named } = await ask("overview");
  const byKey = Object.fromEntries(features.map((it) => [it.key, it]));
  expect([project, named, features[0].key]).toEqual([
    "lectures",
    { name: "dev", type: "native", profile: null },
    "raw/video",
  ]);
  expect(byKey[feature].version).toBe(store.graph.featureVersion(feature));
  expect(byKey["text/chunk"].fields).toMatchObject([{ key: "text", parents: [{ feature, field: "text" }] }]);
  expect(byKey["speaker/voice"].deps).toEqual([
    { feature: "raw/video", lineage: "aggregation", on: ["speaker_id"], optional: false, filters: ["duration > 60"] },
  ]);
});

test("a status has the state and every count", async () => {
  const { ask } = await served(store);
  const status = (key: string) => ask("status", { feature: key });
  expect(await status(feature)).toMatchObject({
    state: "needs_update",
    rows: 59,
    rowsFrom: null,
    new: 4,
    stale: 5,
    orphaned: 1,
    failed: 1,
  });
  expect(await status("raw/video")).toMatchObject({ state: "root_feature", rows: 62 });
  expect(await status("scene/slide")).toMatchObject({ state: "up_to_date", rows: 186, new: 0, stale: 0 });
  expect(await status("video/summary")).toMatchObject({ state: "missing", rows: 0, new: 59 });
});

test("the statuses of one round name what a feature waits for, and share the resolves of its upstreams", async () => {
  const { ask } = await served(store);
  const resolves = () => store.sql("SELECT subject FROM system.query_log WHERE operation = 'resolve'").count();
  const before = await resolves();
  for (let times = 0; times < 3; times++)
    expect(await ask("status", { feature: "video/summary", round: "a" })).toMatchObject({ waitingFor: [feature] });
  expect((await resolves()) - before).toBe(3 + 1);
});

test("a status names the fallback whose rows it counts", async () => {
  const { ask } = await served(await testStore({ graph: store.graph, fallbackStores: [store] }));
  expect(await ask("status", { feature })).toMatchObject({ rows: 59, rowsFrom: expect.any(String), stale: 0 });
});

test("a store that nothing was written to answers without errors", async () => {
  const { ask } = await served(await testStore({ graph: videoGraph(2) }));
  expect(await ask("status", { feature })).toMatchObject({ httpStatus: 200, state: "missing", new: null });
  expect((await ask("columns", { feature })).columns[0]).toMatchObject({ name: "video_id", role: "id", type: "text" });
  expect((await ask("versions", { feature })).versions).toEqual([]);
  expect((await ask("pushes")).pushes).toEqual([]);
  expect((await ask("store")).system).toMatchObject({ tables: [], parts: [], merges: [] });
  expect(await ask("rows", { feature })).toMatchObject({ httpStatus: 404, error: "FEATURE_NOT_FOUND" });
});

test("a feature has its spec, columns and stored versions", async () => {
  const { ask } = await served(store);
  expect(JSON.parse((await ask("definition", { feature })).spec)).toEqual(store.graph.get(feature).spec.toJSON());
  expect((await ask("columns", { feature: "raw/video" })).columns).toContainEqual(
    expect.objectContaining({ name: "duration", type: "float", role: "data", description: "In seconds." }),
  );
  expect((await ask("versions", { feature })).versions).toMatchObject([
    { version: videoGraph(2).featureVersion(feature), rowsWritten: 59 },
    { version: videoGraph(1).featureVersion(feature), rowsWritten: 4 },
  ]);
});

describe("rows", () => {
  test("are paged without gaps or repeats, even when sorted by a column full of ties", async () => {
    const { ask } = await served(store);
    const question = { feature: "scene/slide", sort: "scene", descending: true };
    const pages = await Promise.all([1, 2, 3, 4, 9].map((page) => ask("rows", { ...question, page })));
    const videos = Array.from({ length: 63 }, (_, number) => videoId(number)).filter((id) => id !== videoId(5));
    expect(pages.slice(0, 4).flatMap(idsIn)).toEqual(
      [2, 1, 0].flatMap((scene) => videos.map((id) => `${id}/${scene}`)),
    );
    expect(pages[3]).toMatchObject({ total: 186, offset: 150, pages: 4 });
    expect(pages[4]).toEqual(pages[3]);
  });

  test("can be filtered, and can be of the past", async () => {
    const { ask } = await served(store);
    const videos = async (params) =>
      idsIn(await ask("rows", { feature: "raw/video", filter: "video_id IN ('v0004', 'v0005')", ...params }));
    expect(await videos({})).toEqual(["v0004"]);
    expect(await videos({ deleted: true })).toEqual(["v0004", "v0005"]);
    expect(await videos({ history: true, deleted: true })).toEqual(["v0004", "v0004", "v0005", "v0005"]);
    expect((await ask("rows", { feature, version: videoGraph(1).featureVersion(feature) })).total).toBe(4);
  });

  test("can be those that are outstanding", async () => {
    const { ask } = await served(store);
    const shown = async (show: string, more = {}) => idsIn(await ask("rows", { feature, show, ...more }));
    expect(await shown("new")).toEqual([7, 60, 61, 62].map(videoId));
    expect(await shown("stale", { filter: "video_id > 'v0002'" })).toEqual([3, 4].map(videoId));
    expect(await shown("orphaned")).toEqual([videoId(5)]);
    expect(await shown("failed")).toEqual([videoId(7)]);
    expect(await shown("stale", { feature: "scene/slide" })).toEqual([]);
  });
});

test.each([
  ["rows", { filter: "wrods > 1" }, 400, 'Did you mean "words"?'],
  ["rows", { filter: "1 = 1; DROP TABLE video__transcript" }, 400, '";" is not expected'],
  ["rows", { sort: 'words" --' }, 400, "no column"],
  ["rows", { sort: "metaxy_provenance_by_field" }, 400, "cannot be sorted"],
  ["rows", { page: "0" }, 400, "page"],
  ["rows", { page: "two" }, 400, "page number"],
  ["rows", { page: "201" }, 400, "Filter the rows"],
  ["rows", { show: "all" }, 400, "stale"],
  ["rows", { feature: "" }, 400, "names no feature"],
  ["status", { feature: "video/transcrip" }, 404, 'Did you mean "video/transcript"?'],
  ["explain", { "id.video_id": "none" }, 404, "none"],
  ["explain", {}, 400, "video_id"],
  ["diff", { from: "0123", to: "current" }, 404, "never pushed"],
  ["diff", {}, 400, "project version"],
])("%s with %j is refused, with the cause", async (path, params, httpStatus, part) => {
  const { ask } = await served(store);
  expect(await ask(path, { feature, ...params })).toMatchObject({ httpStatus, message: expect.stringContaining(part) });
});

test("a sample is explained down to its root cause, and followed across the graph", async () => {
  const { ask } = await served(store);
  const sample = { feature, "id.video_id": videoId(2) };
  const explained = await ask("explain", sample);
  expect(explained).toMatchObject({
    state: "stale",
    causes: [{ kind: "input_changed", feature: "raw/video", id: { video_id: videoId(2) }, field: "audio" }],
    inputs: [{ feature: "raw/video", versions: { audio: "take-2" } }],
  });
  expect(explained.history[0]).toMatchObject({ isCurrent: true, run: "nightly" });
  expect(explained.row).toContainEqual({ name: "text", value: "Welcome back. Today: Bloom filters, part 1." });
  const { features } = await ask("journey", { ...sample, feature: "raw/video" });
  expect(features).toContainEqual(
    expect.objectContaining({ feature: "speaker/voice", state: "stale", id: { speaker_id: "s2" } }),
  );
});

test("two pushed versions are compared field by field, with the edits that change no version", async () => {
  const { ask } = await served(store);
  const { pushes, current } = await ask("pushes");
  expect(pushes).toMatchObject([{ version: current, tags: { release: "2" } }, { tags: { release: "1" } }]);
  const { features } = await ask("diff", { from: pushes[1].version, to: pushes[0].version });
  const byKey = Object.fromEntries(features.map((it) => [it.outline.key, it]));
  expect(Object.fromEntries(features.map((it) => [it.outline.key, it.change]))).toEqual({
    "raw/video": "unchanged",
    "video/scene": "unchanged",
    "scene/slide": "unchanged",
    "video/transcript": "direct",
    "text/chunk": "inherited",
    "text/embedding": "inherited",
    "speaker/voice": "edited",
    "video/summary": "added",
    "video/thumbnail": "removed",
  });
  expect(byKey[feature].edits).toEqual([]);
  expect(byKey["speaker/voice"].edits).toEqual([
    { aspect: "sql_filters of raw/video", before: null, after: '["duration > 60"]' },
  ]);
});

test("the store's report has other processes' parts and merges, and this one's queries", async () => {
  const { ask } = await served(store);
  await ask("rows", { feature: "text/chunk" });
  await ask("store");
  const { system } = await ask("store");
  expect(system.tables).toContainEqual(expect.objectContaining({ name: "raw__video", parts: 1, rows: 69 }));
  expect(system.parts).toContainEqual(expect.objectContaining({ table: "raw__video", level: 1 }));
  expect(system.merges).toMatchObject([{ tables: ["raw__video"], partsRemoved: 3, partsAdded: 1 }]);
  expect(system.queries[0]).toMatchObject({ operation: "read", subject: "text/chunk" });
  expect(system.workloads.find((it) => it.name === "default" && it.resource === "read").requests).toBeGreaterThan(0);
});

describe("under a profile", () => {
  const servedUnder = async (guest: ProfileSettings) =>
    served(await testStore({ path: folder, mode: "r", graph: store.graph, profiles: { guest }, profile: "guest" }));

  test("no answer holds or counts a row that its filter hides", async () => {
    // A stale sample, one that failed, and one that was deleted.
    const hidden = [2, 7, 5].map(videoId);
    const filter = `video_id NOT IN ('${hidden.join("', '")}')`;
    const [open, guest] = [
      await served(store),
      await servedUnder({ rowFilters: { "raw/video": filter, [feature]: filter } }),
    ];
    for (const [path, params] of [
      ["rows", { feature: "raw/video", history: true, deleted: true }],
      ["rows", { feature, filter: `video_id = '${hidden[0]}' OR words > 0` }],
      ["rows", { feature, version: videoGraph(1).featureVersion(feature) }],
      ...["new", "stale", "orphaned", "failed"].map((show) => ["rows", { feature, show }]),
      ["explain", { feature: "speaker/voice", "id.speaker_id": "s2" }],
      ["journey", { feature: "speaker/voice", "id.speaker_id": "s2" }],
    ]) {
      const shownBy = async ({ ask }) => {
        const answer = await ask(path, params);
        expect(answer.httpStatus, answer.message).toBe(200);
        return hidden.filter((id) => JSON.stringify(answer).includes(id));
      };
      expect(await shownBy(open), JSON.stringify(params)).not.toEqual([]);
      expect(await shownBy(guest), JSON.stringify(params)).toEqual([]);
    }
    const { ask } = guest;
    expect(await ask("explain", { feature, "id.video_id": hidden[0] })).toMatchObject({ error: "SAMPLE_NOT_FOUND" });
    expect(await ask("status", { feature })).toMatchObject({ rows: 57, new: 3, stale: 4, orphaned: 0, failed: 0 });
    expect((await ask("versions", { feature })).versions).toMatchObject([{ rowsWritten: 57 }, { rowsWritten: 3 }]);
    const { filteredFeatures, system } = await ask("store");
    expect(filteredFeatures).toEqual(["raw/video", feature]);
    expect(JSON.stringify([system.tables, system.parts, system.commits])).not.toMatch(/raw__video|video__transcript/);
    expect((await ask("overview")).store.profile).toBe("guest");
  });

  test("pages and lists are no longer than its limit on result rows", async () => {
    const { ask } = await servedUnder({ maxResultRows: 12 });
    const page = await ask("rows", { feature: "raw/video", page: 2 });
    expect([page.pageSize, page.pages, page.rows.length, page.rows[0].id]).toEqual([
      12,
      6,
      12,
      { video_id: videoId(13) },
    ]);
    expect((await ask("rows", { feature: "video/summary", show: "new" })).rows).toHaveLength(12);
    expect((await ask("store")).system.commits).toHaveLength(12);
  });

  test("its limit on time and its quota refuse a request, and say so", async () => {
    const hasty = await servedUnder({ maxTimeMs: Number.MIN_VALUE });
    for (const path of ["rows", "status"]) {
      expect(await hasty.ask(path, { feature })).toMatchObject({ httpStatus: 400, error: "LIMIT_EXCEEDED" });
    }
    const { ask } = await servedUnder({ quota: { maxQueries: 1, intervalMs: 3_600_000 } });
    expect((await ask("rows", { feature })).httpStatus).toBe(200);
    expect(await ask("rows", { feature })).toMatchObject({
      httpStatus: 429,
      message: expect.stringContaining("again in"),
    });
  });
});

test("none of this has changed the store", () => {
  expect(storedFiles()).toEqual(filesAtStart);
});
