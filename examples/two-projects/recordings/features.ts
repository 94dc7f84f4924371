import { BaseFeature } from "metaxy-ts";
import { z } from "zod";

export class Recording extends BaseFeature({
  key: "audio/recording",
  idColumns: ["recording_id"],
  fields: [{ key: "audio", codeVersion: "1" }],
  columns: { recording_id: z.string(), path: z.string() },
}) {}
