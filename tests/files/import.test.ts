import { BaseFeature, scanFile } from "metaxy-ts";
import { expect, test } from "vitest";
import { z } from "zod";
import { expectRefusal, inOrder, storeWith, valuesIn } from "../support/stores.js";
import { CSV, FROM_ETAG, saved, VIDEOS, videoFeatures } from "./videos.js";

const [HEADER, FIRST, SECOND] = CSV.split("\n");
const NOTHING = { added: 0, updated: 0, unchanged: 0, retired: 0 };

async function imported() {
  const { store, ...features } = await storeWith(videoFeatures);
  const load = (content, options = {}, name?) =>
    store.importFile(features.Video, saved(content, name), { ...FROM_ETAG, ...options });
  const history = () => store.read(features.Video, { withSampleHistory: true, includeSoftDeleted: true }).count();
  expect(await load(CSV)).toEqual({ ...NOTHING, added: 2, commit: 1 });
  return { store, load, history, ...features };
}

test("a column's value is the field's version, as if it had been written in code", async () => {
  const { store, Video } = await imported();
  const rows = VIDEOS.map((row) => ({ ...row, metaxy_provenance_by_field: { audio: row.etag, frames: row.etag } }));
  expect(inOrder(await store.read(Video).toArray())).toMatchObject(inOrder(rows));
  await using increment = await store.resolveUpdate(Video, { samples: rows });
  expect([await increment.new.count(), await increment.stale.count()]).toEqual([0, 0]);
});

test("a version from several columns does not depend on how they are spelt", async () => {
  const { store, Video, load } = await imported();
  const versionFrom = { audio: ["duration", "Recorded At"], frames: "ETag" };
  await load(`${HEADER}\n${FIRST.replace("31.5", "31.50").replace("2026-03-04T", "4 Mar 2026 ")}`, { versionFrom });
  const [row] = await store.read(Video, { filters: { video_id: "007" } }).toArray();
  expect(row.metaxy_provenance_by_field).toEqual({ audio: '["31.5","2026-03-04T09:30:00.000Z"]', frames: "9f2c" });
});

test("the same rows add nothing, in any format", async () => {
  const { store, Video, load, history } = await imported();
  const [parquet, stored] = [saved("", "a.parquet"), saved("", "b.parquet")];
  await scanFile(saved(CSV)).writeParquet(parquet);
  await store.read(Video).writeParquet(stored);
  const same = { ...NOTHING, unchanged: 2, commit: 1 };
  expect(await load(CSV, { sync: true })).toEqual(same);
  expect(await load(JSON.stringify(VIDEOS), {}, "a.json")).toEqual(same);
  expect(await store.importFile(Video, parquet, FROM_ETAG)).toEqual(same);
  expect(await store.importFile(Video, stored)).toEqual(same);
  expect(await history()).toBe(2);
});

test("a new version makes its dependents stale, and a corrected column does not", async () => {
  const { store, Video, Transcript, load } = await imported();
  await using first = await store.resolveUpdate(Transcript);
  await store.write(
    Transcript,
    (await first.new.toArray()).map((row) => ({ ...row, text: "" })),
  );
  const result = await load(CSV.replace("9f2c", "0000").replace("Lee, Ann", "Ann Lee"));
  expect(result).toMatchObject({ ...NOTHING, updated: 2 });
  expect(await valuesIn(store.read(Video), "speaker")).toEqual(["Ann Lee", "Zoë Müller"]);
  await using second = await store.resolveUpdate(Transcript);
  expect(await valuesIn(second.stale, "video_id")).toEqual(["007"]);
});

test("of two rows with one ID the last counts, with a notice, also the second time", async () => {
  const { store, Video, load } = await imported();
  const twice = `${CSV}${FIRST.replace("9f2c", "last")}\n`;
  const notices = [];
  const onNotice = (it) => notices.push(it);
  expect(await load(twice, { onNotice })).toMatchObject({ ...NOTHING, updated: 1, unchanged: 1 });
  expect(notices).toEqual([expect.stringContaining('leaves out 1 row, the first with video_id="007"')]);
  expect(await load(twice)).toMatchObject({ ...NOTHING, unchanged: 2 });
  expect(await valuesIn(store.read(Video), "etag")).toEqual(["41d7", "last"]);
});

test("sync retires what is not listed, in the same commit, and a later file revives it", async () => {
  const { store, Video, load } = await imported();
  const shorter = `${HEADER}\n${SECOND}\n${FIRST.replace("007", "009")}\n`;
  expect(await load(`${HEADER}\n${SECOND}`)).toMatchObject({ retired: 0, commit: 1 });
  expect(await load(shorter, { sync: true })).toEqual({ added: 1, updated: 0, unchanged: 1, retired: 1, commit: 2 });
  expect(await valuesIn(store.read(Video), "video_id")).toEqual(["008", "009"]);
  expect(await load(shorter, { sync: true })).toMatchObject({ retired: 0, commit: 2 });
  expect(await load(CSV)).toMatchObject({ added: 1, unchanged: 1 });
  expect(await load(HEADER, { sync: true })).toMatchObject({ ...NOTHING, retired: 3 });
  expect(await store.read(Video).count()).toBe(0);
});

test("a dry run and a refusal write nothing", async () => {
  const { load, history } = await imported();
  const seen: unknown[] = [];
  const approve = async (counts, retiring) => seen.push(counts.retired, await valuesIn(retiring, "video_id")) < 0;
  const expected = { ...NOTHING, unchanged: 1, retired: 1, commit: undefined };
  expect(await load(`${HEADER}\n${SECOND}`, { sync: true, dryRun: true })).toEqual(expected);
  expect(await load(`${HEADER}\n${SECOND}`, { sync: true, approve })).toEqual(expected);
  expect(seen).toEqual([1, ["007"]]);
  expect(await history()).toBe(2);
});

test("an import starts again if another writer changes its samples first", async () => {
  const { store, Video, load } = await imported();
  const changed = CSV.replace("9f2c", "0000");
  let asked = 0;
  const approve = async () => ++asked > 1 || Boolean(await load(changed));
  expect(await load(changed, { approve })).toMatchObject({ ...NOTHING, unchanged: 2 });
  expect(await store.read(Video, { withSampleHistory: true }).count()).toBe(3);
});

test("after a bad row, nothing is written or retired", async () => {
  const { store, Video, load, history } = await imported();
  const good = Array.from({ length: 3000 }, (_, id) => FIRST.replace("007", `v${id}`)).join("\n");
  await expectRefusal(
    load(`${HEADER}\n${good}\n${SECOND.replace("41d7", "")}`, { sync: true }),
    "INVALID_ROW",
    'line 3002, column "etag"',
  );
  await expectRefusal(load("", { sync: true }), "INVALID_FILE", "empty");
  await expectRefusal(store.write(Video, scanFile(saved(CSV.replace("008", "")), FROM_ETAG)), "INVALID_ROW", "line 3");
  expect(await history()).toBe(2);
});

test("one of a version's several columns may be empty if the feature allows that", async () => {
  const { store, Video, load } = await imported();
  await load(CSV, { versionFrom: { audio: ["etag", "views"], frames: "etag" } });
  const rows = inOrder(await store.read(Video).toArray());
  expect(rows.map((row) => row.metaxy_provenance_by_field.audio).sort()).toEqual(['["41d7",null]', '["9f2c","1200"]']);
  await expectRefusal(load(CSV, { versionFrom: { audio: "views", frames: "etag" } }), "INVALID_ROW", "it is empty");
  const versionFrom = { audio: ["etag", "views"], frames: "views" };
  await expectRefusal(load(CSV.replace("9f2c", ""), { versionFrom }), "INVALID_ROW", 'column "etag": it is empty');
});

test("every field needs a version", async () => {
  const { store, Transcript, load } = await imported();
  await expectRefusal(load(CSV, { versionFrom: undefined }), "INVALID_ROW", "line 2", "--version-from audio=COLUMN");
  await expectRefusal(
    load(CSV, { versionFrom: { audio: "etag" } }),
    "INVALID_ARGUMENT",
    "--version-from frames=COLUMN",
  );
  await expectRefusal(load(CSV, { versionFrom: { audi: "etag" } }), "INVALID_ARGUMENT", 'Did you mean "audio"');
  await expectRefusal(load(CSV, { versionFrom: { audio: "etg", frames: "etag" } }), "INVALID_FILE", '"etg"');
  await expectRefusal(
    store.importFile(Transcript, saved(CSV), { versionFrom: { text: "etag" } }),
    "INVALID_ARGUMENT",
    "not a root",
  );
});

test("results computed elsewhere are imported with the versions of their resolve", async () => {
  const { store, Transcript } = await imported();
  await using increment = await store.resolveUpdate(Transcript);
  const lines = (await increment.new.toArray()).map(
    (row) => `${row.video_id},hello,"${JSON.stringify(row.metaxy_provenance_by_field).replaceAll('"', '""')}"`,
  );
  await store.importFile(Transcript, saved(["video_id,text,metaxy_provenance_by_field", ...lines].join("\n")));
  await using after = await store.resolveUpdate(Transcript);
  expect([await after.new.count(), await after.stale.count()]).toEqual([0, 0]);
});

test("nested values are compared, and a computed default is not", async () => {
  let calls = 0;
  const columns = {
    id: z.int(),
    tags: z.array(z.string()),
    sizes: z.record(z.string(), z.number()),
    note: z.string().optional(),
    seen: z.int().default(() => ++calls),
  };
  const { store, Item } = await storeWith(() => ({ Item: BaseFeature({ key: "item", idColumns: ["id"], columns }) }));
  const load = (row) =>
    store.importFile(Item, saved(JSON.stringify(row), "a.json"), { versionFrom: { default: "id" } });
  const row = { id: 1, tags: ["a"], sizes: { x: 1 } };
  expect(await load({ ...row, note: "n" })).toMatchObject({ added: 1 });
  expect(await load(row)).toMatchObject({ updated: 1 });
  expect(await load(row)).toMatchObject({ unchanged: 1 });
  expect(await load({ ...row, sizes: { x: 2 } })).toMatchObject({ updated: 1 });
});
