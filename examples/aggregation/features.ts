import { BaseFeature, LineageRelationship } from "metaxy-ts";
import { z } from "zod";

export class Recording extends BaseFeature({
  key: "audio/recording",
  idColumns: ["recording_id"],
  fields: ["audio"],
  columns: { recording_id: z.string(), speaker_id: z.string(), seconds: z.number(), pitch_hz: z.number() },
}) {}

export class Voice extends BaseFeature({
  key: "speaker/voice",
  idColumns: ["speaker_id"],
  deps: [{ feature: Recording, lineage: LineageRelationship.aggregation({ on: ["speaker_id"] }) }],
  fields: [{ key: "profile", codeVersion: "1" }],
  columns: { speaker_id: z.string(), recordings: z.int(), pitch_hz: z.number() },
}) {}
