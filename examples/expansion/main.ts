import { init } from "metaxy-ts";
import { Clip, Video } from "./features.js";

const CLIP_SECONDS = 30;

const project = await init();
await using store = await project.openStore();

await store.importFile(Video, "videos.jsonl", { versionFrom: { frames: "etag" } });

// The increment has one row for each video that needs work, however many clips it has.
await using increment = await store.resolveUpdate(Clip);
const videos = [...(await increment.new.toArray()), ...(await increment.stale.toArray())];
const clips = videos.flatMap(({ video_id, seconds, metaxy_provenance_by_field }) =>
  Array.from({ length: Math.floor(seconds / CLIP_SECONDS) }, (_, clip) => ({
    video_id,
    clip,
    start: clip * CLIP_SECONDS,
    end: (clip + 1) * CLIP_SECONDS,
    metaxy_provenance_by_field,
  })),
);

// This retires the clips that a shorter video no longer has, and marks a video with no clips as done.
await store.write(Clip, clips, { replaceChildren: videos });

console.log(
  `Cut: ${
    videos
      .map((it) => it.video_id)
      .sort()
      .join(", ") || "nothing"
  }.`,
);
console.log(`Clips in the store: ${await store.read(Clip).count()}.`);
