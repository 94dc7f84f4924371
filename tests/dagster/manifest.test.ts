import { BaseFeature, LineageRelationship } from "metaxy-ts";
import { expect, test } from "vitest";
import { z } from "zod";
import { manifestOf } from "../../integrations/dagster/manifest.js";
import { defined } from "../support/stores.js";

const text = z.string();
const { graph } = defined(() => {
  class Video extends BaseFeature({
    key: "video",
    project: "media",
    idColumns: ["id"],
    fields: ["audio"],
    columns: { id: text, site: text, audio: text, title: text, speaker: text },
  }) {}
  class Note extends BaseFeature({ key: "note", idColumns: ["video_id"], columns: { video_id: text, mood: text } }) {}
  class Transcript extends BaseFeature({
    key: "transcript",
    idColumns: ["video_id"],
    deps: [
      { feature: Video, rename: { id: "video_id" }, select: ["site", "speaker"] },
      { feature: Note, optional: true },
    ],
    fields: [{ key: "words", deps: [{ feature: Video, fields: ["audio"] }] }],
    columns: {
      video_id: text,
      site: text,
      speaker: text,
      title: text,
      mood: text.nullable().describe("From the notes."),
      words: z.array(text),
    },
  }) {}
  class Voice extends BaseFeature({
    key: "voice",
    idColumns: ["speaker"],
    deps: [{ feature: Transcript, lineage: LineageRelationship.aggregation() }],
    columns: { speaker: text, site: text },
  }) {}
  return { Voice };
});

const { features } = manifestOf({
  graph,
  project: "default",
  features: ["voice", "transcript", "note"],
  computed: ["voice", "transcript", "video"],
  metaxyVersion: "1",
});
const byKey = Object.fromEntries(features.map((it) => [it.key, it]));

test("another project's feature is listed as a dep, and never computed here", () => {
  expect(byKey.video).toMatchObject({ external: true, has_asset: false, project: "media" });
  expect(byKey.note).toMatchObject({ external: false, has_asset: false });
  expect(features.slice(2).map(({ key }) => key)).toEqual(["transcript", "voice"]);
});

test("columns have their types, and lineage follows renames, selects and field deps", () => {
  const { columns, column_lineage } = byKey.transcript;
  expect(columns).toContainEqual({ name: "mood", type: "text", nullable: true, description: "From the notes." });
  expect(columns).toContainEqual({ name: "words", type: "list<text>", nullable: false, description: null });
  const origins = (name: string) => column_lineage[name]?.map(({ feature, column }) => `${feature}.${column}`);
  expect(origins("video_id")).toEqual(["video.id", "note.video_id"]);
  expect(origins("site")).toEqual(["video.site"]);
  expect(origins("words")).toEqual(["video.audio"]);
  expect(origins("title")).toBeUndefined();
  expect(origins("metaxy_provenance")).toEqual(["video.metaxy_provenance", "note.metaxy_provenance"]);
});

test("a feature can be partitioned only by what leaves each of its inputs whole", () => {
  expect(byKey.transcript.partition_columns).toEqual(["video_id", "site", "speaker"]);
  expect(byKey.voice.partition_columns).toEqual(["speaker"]);
});
