import { BaseFeature, LineageRelationship } from "metaxy-ts";
import { z } from "zod";

export class Video extends BaseFeature({
  key: "raw/video",
  idColumns: ["video_id"],
  fields: ["frames"],
  columns: { video_id: z.string(), seconds: z.number() },
}) {}

export class Clip extends BaseFeature({
  key: "video/clip",
  idColumns: ["video_id", "clip"],
  deps: [{ feature: Video, lineage: LineageRelationship.expansion({ on: ["video_id"] }) }],
  fields: [{ key: "frames", codeVersion: "1" }],
  columns: { video_id: z.string(), clip: z.int(), start: z.number(), end: z.number() },
}) {}
