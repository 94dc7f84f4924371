/** The features of media.py, declared in TypeScript. */
import { BaseFeature, LineageRelationship } from "metaxy-ts";
import { z } from "zod";

export class Video extends BaseFeature({
  key: "raw/video",
  idColumns: ["video_id"],
  fields: ["audio", "picture/key-frames"],
  columns: { video_id: z.int(), speaker: z.string(), seconds: z.number() },
}) {}

export class Transcript extends BaseFeature({
  key: "video/transcript",
  idColumns: ["video_id"],
  deps: [Video],
  fields: [{ key: "text", codeVersion: "2", deps: [{ feature: Video, fields: ["audio"] }] }],
  columns: { video_id: z.int(), text: z.string() },
}) {}

export class Voice extends BaseFeature({
  key: "speaker/voice",
  idColumns: ["speaker"],
  deps: [{ feature: Video, lineage: LineageRelationship.aggregation({ on: ["speaker"] }) }],
  fields: ["audio"],
  columns: { speaker: z.string(), lengths: z.array(z.number()) },
}) {}

export class Chunk extends BaseFeature({
  key: "video/chunk",
  idColumns: ["video_id", "chunk"],
  deps: [{ feature: Video, lineage: LineageRelationship.expansion({ on: ["video_id"] }) }],
  fields: ["audio", "picture/key-frames"],
  columns: { video_id: z.int(), chunk: z.int() },
}) {}

export class Summary extends BaseFeature({
  key: "video/summary",
  idColumns: ["video_id"],
  deps: [{ feature: Video, filters: ["seconds > 1"] }, Transcript],
  columns: { video_id: z.int(), summary: z.string() },
}) {}

export class Details extends BaseFeature({
  key: "video/details",
  idColumns: ["video_id"],
  deps: [Video],
  columns: {
    video_id: z.int(),
    public: z.boolean(),
    checksum: z.bigint(),
    taken: z.date(),
    tags: z.array(z.string()),
    box: z.object({ width: z.int(), label: z.string() }),
    note: z.string().nullable(),
  },
}) {}

export const DETAILS = {
  public: true,
  checksum: 2n ** 62n + 1n,
  taken: new Date("2031-02-03T04:05:06.789Z"),
  tags: ["a'b", "声"],
  box: { width: 3, label: "" },
  note: null,
};

type Row = Record<string, unknown>;

const versionsOf = ({ metaxy_provenance, metaxy_provenance_by_field }: Row) => ({
  metaxy_provenance,
  metaxy_provenance_by_field,
});

export const COMPUTE: Record<string, (videos: Row[]) => Row[]> = {
  "video/transcript": (videos) =>
    videos.map((it) => ({ video_id: it.video_id, text: `${it.speaker} speaks`, ...versionsOf(it) })),
  "speaker/voice": (videos) =>
    [...new Map(videos.map((it) => [it.speaker, it]))].map(([speaker, member]) => ({
      speaker,
      lengths: videos.flatMap((it) => (it.speaker === speaker ? Number(it.seconds) : [])).sort((a, b) => a - b),
      ...versionsOf(member),
    })),
  "video/chunk": (videos) =>
    videos.flatMap((it) => [0, 1].map((chunk) => ({ video_id: it.video_id, chunk, ...versionsOf(it) }))),
  "video/details": (videos) => videos.map((it) => ({ video_id: it.video_id, ...DETAILS, ...versionsOf(it) })),
  "video/summary": (videos) =>
    videos.map((it) => ({ video_id: it.video_id, summary: `${it.text}.`, ...versionsOf(it) })),
};
