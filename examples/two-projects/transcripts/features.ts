import { BaseFeature } from "metaxy-ts";
import { z } from "zod";

export class Transcript extends BaseFeature({
  key: "audio/transcript",
  idColumns: ["recording_id"],
  // Named by its key. Its definition comes from metaxy.lock, so none of the other project's code is needed.
  deps: ["audio/recording"],
  fields: [{ key: "text", codeVersion: "1" }],
  columns: { recording_id: z.string(), text: z.string() },
}) {}
