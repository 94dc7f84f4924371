/** A small video pipeline, caught in the middle of its work, so that its features and samples are in every state. */
import {
  BaseFeature,
  FeatureGraph,
  LineageRelationship,
  type MetadataStore,
  materialize,
  openStore,
  type StoreOptions,
} from "metaxy-ts";
import { z } from "zod";
import { push } from "../../../src/project/sharing/push.js";

const id = { video_id: z.string() };

/** The second release has a new speech model, a summary instead of a thumbnail, and a dep's filter. */
export function videoGraph(release: 1 | 2) {
  const graph = new FeatureGraph({ project: "lectures" });
  graph.use(() => {
    const Video = BaseFeature({
      key: "raw/video",
      description: "Every recorded lecture, as listed in the bucket.",
      idColumns: ["video_id"],
      fields: ["audio", "frames"],
      columns: { ...id, speaker_id: z.string(), title: z.string(), duration: z.number().describe("In seconds.") },
    });
    const from = (feature: unknown, ...fields: string[]) => [{ feature, fields }];
    const Transcript = BaseFeature({
      key: "video/transcript",
      description: "What is said in a video, and in which language.",
      idColumns: ["video_id"],
      deps: [Video],
      fields: [
        { key: "text", codeVersion: String(release), deps: from(Video, "audio") },
        { key: "language", codeVersion: "1", deps: from(Video, "audio") },
      ],
      columns: { ...id, language: z.string(), words: z.int(), text: z.string() },
    });
    const perVideo = LineageRelationship.expansion({ on: ["video_id"] });
    const Scene = BaseFeature({
      key: "video/scene",
      idColumns: ["video_id", "scene"],
      deps: [{ feature: Video, lineage: perVideo }],
      fields: [{ key: "keyframe", codeVersion: "4", deps: from(Video, "frames") }],
      columns: { ...id, scene: z.int() },
    });
    BaseFeature({
      key: "scene/slide",
      idColumns: ["video_id", "scene"],
      deps: [Scene],
      fields: [
        { key: "text", codeVersion: "2" },
        { key: "layout", codeVersion: "1" },
      ],
      columns: { ...id, scene: z.int() },
    });
    const Chunk = BaseFeature({
      key: "text/chunk",
      idColumns: ["video_id", "chunk"],
      deps: [{ feature: Transcript, lineage: perVideo }],
      fields: [{ key: "text", codeVersion: "1" }],
      columns: { ...id, chunk: z.int() },
    });
    BaseFeature({
      key: "text/embedding",
      idColumns: ["video_id", "chunk"],
      deps: [Chunk],
      fields: [{ key: "vector", codeVersion: "3" }],
      columns: { ...id, chunk: z.int(), vector: z.array(z.number()) },
    });
    BaseFeature({
      key: "speaker/voice",
      idColumns: ["speaker_id"],
      deps: [
        {
          feature: Video,
          lineage: LineageRelationship.aggregation({ on: ["speaker_id"] }),
          filters: release === 2 ? ["duration > 60"] : null,
        },
      ],
      fields: [{ key: "voiceprint", codeVersion: "1", deps: from(Video, "audio") }],
      columns: { speaker_id: z.string() },
    });
    const last =
      release === 1
        ? { key: "video/thumbnail", deps: [Video], fields: [{ key: "image", deps: from(Video, "frames") }] }
        : { key: "video/summary", deps: [Transcript], fields: [{ key: "abstract", codeVersion: "1" }] };
    BaseFeature({ ...last, idColumns: ["video_id"], columns: id });
  });
  return graph;
}

const TOPICS = ["Merge trees", "Hash joins", "Bloom filters", "Write-ahead logs", "Vector clocks", "Query planning"];

export const videoId = (number: number) => `v${String(number).padStart(4, "0")}`;

const video = (number: number, changed = {}) => ({
  video_id: videoId(number),
  speaker_id: `s${number % 12}`,
  title: `${TOPICS[number % TOPICS.length]}, part ${Math.floor(number / TOPICS.length) + 1}`,
  duration: 600 + ((number * 377) % 2400),
  metaxy_provenance_by_field: { audio: "take-1", frames: "take-1", ...changed },
});

const range = (from: number, to: number) => Array.from({ length: to - from }, (_, offset) => from + offset);

const COMPUTE = {
  "video/transcript": ({ title, duration, video_id }) => {
    if (video_id === videoId(7)) throw new Error("The audio track is truncated.");
    return { language: duration % 5 ? "en" : "de", words: duration * 2, text: `Welcome back. Today: ${title}.` };
  },
  "video/scene": () => [{ scene: 0 }, { scene: 1 }, { scene: 2 }],
  "scene/slide": () => ({}),
  "text/chunk": () => [{ chunk: 0 }, { chunk: 1 }],
  "text/embedding": ({ chunk }) => ({
    vector: range(0, 8).map((it) => Math.round(Math.sin(it + chunk) * 1000) / 1000),
  }),
  "speaker/voice": () => ({}),
};

function compute(store: MetadataStore, feature: string, limit?: number) {
  return materialize(store, feature, (batch) => batch.map(({ row }) => COMPUTE[feature](row ?? {})), {
    retries: 0,
    batchSize: feature === "video/transcript" ? 32 : 10_000,
    materializationId: "nightly",
    limit,
  });
}

/**
 * Fills the store, and opens it for reading. Of `videos` lectures, 7 failed to be transcribed, 0 to 4 have
 * new audio since, 5 was deleted, and three more have arrived.
 */
export async function videoStore(place: StoreOptions, videos = 120) {
  const upkeep = place.type === "native" ? { backgroundMerges: false } : {};
  const open = (release: 1 | 2, mode: "r" | "w") =>
    openStore({ ...place, ...upkeep, name: "dev", graph: videoGraph(release), mode });
  {
    await using first = await open(1, "w");
    await push(first.context, first.graph, "lectures", { release: "1" }, {});
    await first.write(
      "raw/video",
      range(0, videos).map((number) => video(number)),
    );
    await compute(first, "video/transcript", 4);
  }
  const store = await open(2, "w");
  await push(store.context, store.graph, "lectures", { release: "2" }, {});
  for (const feature of ["video/transcript", "text/chunk", "text/embedding", "speaker/voice"])
    await compute(store, feature);
  await store.write("raw/video", [
    ...range(0, 5).map((number) => video(number, { audio: "take-2" })),
    ...range(videos, videos + 3).map((number) => video(number)),
  ]);
  await store.delete("raw/video", { filters: { video_id: videoId(5) } });
  for (const feature of ["video/scene", "scene/slide"]) await compute(store, feature);
  if (place.type === "native") await store.optimize({ features: ["raw/video"] });
  await store.close();
  return open(2, "r");
}
