import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { BaseFeature } from "metaxy-ts";
import { z } from "zod";
import { temporaryFolder } from "../support/stores.js";

export function videoFeatures() {
  class Video extends BaseFeature({
    key: "raw/video",
    idColumns: ["video_id"],
    fields: ["audio", "frames"],
    columns: {
      video_id: z.string(),
      speaker: z.string(),
      duration: z.number(),
      views: z.int().nullable(),
      recorded_at: z.date(),
      public: z.boolean(),
    },
  }) {}
  class Transcript extends BaseFeature({
    key: "transcript",
    idColumns: ["video_id"],
    deps: [Video],
    fields: [{ key: "text", deps: [{ feature: Video, fields: ["audio"] }] }],
    columns: { video_id: z.string(), text: z.string() },
  }) {}
  return { Video, Transcript };
}

export const CSV = `video_id,speaker,duration,views,recorded_at,public,etag
007,Zoë Müller,31.5,1200,2026-03-04T09:30:00,true,9f2c
008,"Lee, Ann",1234.25,,2026-01-25T17:05:09,false,41d7
`;

export const VIDEOS = [
  {
    video_id: "007",
    speaker: "Zoë Müller",
    duration: 31.5,
    views: 1200,
    recorded_at: new Date("2026-03-04T09:30:00Z"),
    public: true,
    etag: "9f2c",
  },
  {
    video_id: "008",
    speaker: "Lee, Ann",
    duration: 1234.25,
    views: null,
    recorded_at: new Date("2026-01-25T17:05:09Z"),
    public: false,
    etag: "41d7",
  },
];

export const FROM_ETAG = { versionFrom: { audio: "etag", frames: "etag" } };

/** The path of a new file. */
export function saved(content: string | Uint8Array, name = "videos.csv") {
  const path = join(temporaryFolder(), name);
  writeFileSync(path, content);
  return path;
}
