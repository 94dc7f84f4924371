/** A small pipeline with all three lineages and a rename, and a plain loop that runs it. */
import {
  FeatureDefinition,
  FeatureGraph,
  FeatureSpec,
  type FeatureSpecInput,
  LineageRelationship,
  type MetadataStore,
  materialize,
  openStore,
  type StoreOptions,
} from "metaxy-ts";
import { onTestFinished } from "vitest";
import { push } from "../../src/project/sharing/push.js";
import { quickDisk } from "../support/disks.js";

const from = (feature: string, ...fields: string[]) => [{ feature, fields }];

const SPECS: FeatureSpecInput[] = [
  { key: "video", idColumns: ["video_id"], fields: [{ key: "audio" }, { key: "frames" }] },
  {
    key: "transcript",
    idColumns: ["video_id"],
    deps: [{ feature: "video", filters: ["speaker <> 'nobody'"] }],
    fields: [{ key: "text", deps: from("video", "audio") }],
  },
  {
    key: "thumbnail",
    idColumns: ["clip"],
    deps: [{ feature: "video", rename: { video_id: "clip" } }],
    fields: [{ key: "image", deps: from("video", "frames") }],
  },
  {
    key: "chunk",
    idColumns: ["video_id", "n"],
    deps: [{ feature: "transcript", lineage: LineageRelationship.expansion({ on: ["video_id"] }) }],
    fields: [{ key: "text" }],
  },
  { key: "embedding", idColumns: ["video_id", "n"], deps: ["chunk"], fields: [{ key: "vector" }] },
  {
    key: "voice",
    idColumns: ["speaker"],
    deps: [{ feature: "video", lineage: LineageRelationship.aggregation({ on: ["speaker"] }) }],
    fields: [{ key: "print", deps: from("video", "audio") }],
  },
  { key: "profile", idColumns: ["speaker"], deps: ["voice"], fields: [{ key: "card" }] },
];

export const KEYS = SPECS.map(({ key }) => key as string);

/** Gives the graph these definitions. `versions` has code versions by "feature.field"; the others are "1". */
export function define(graph: FeatureGraph, versions: Record<string, string> = {}) {
  for (const spec of SPECS) {
    const fields = spec.fields.map((it) => ({ ...it, codeVersion: versions[`${spec.key}.${it.key}`] ?? "1" }));
    const definition = new FeatureDefinition({ spec: new FeatureSpec({ ...spec, fields }), project: "videos" });
    graph.add(definition, { onConflict: "replace" });
  }
  return graph;
}

export const video = (video_id: string, speaker: string, audio = `${video_id}1`, frames = `${video_id}1`) => ({
  video_id,
  speaker,
  note: `note of ${video_id}`,
  metaxy_provenance_by_field: { audio, frames },
});

/** What each feature makes of the inputs of one key. Every row quotes the notes that it came from. */
function compute(feature: string, inputs) {
  const [{ metaxy_provenance_by_field, video_id, clip, speaker, n }] = inputs;
  const row = { metaxy_provenance_by_field, note: inputs.map(({ note }) => note).join() };
  if (feature === "chunk") return speaker === "silent" ? [] : [0, 1].map((n) => ({ ...row, video_id, n }));
  const ids = { transcript: { video_id, speaker }, thumbnail: { clip }, embedding: { video_id, n } };
  return [{ ...row, ...(ids[feature] ?? { speaker }) }];
}

/** Computes what is new or stale, and says how many keys of each feature that was. */
export async function run(store: MetadataStore, features = KEYS.slice(1)) {
  const computed: Record<string, number> = {};
  for (const feature of features) {
    const increment = await store.resolveUpdate(feature, { cache: false });
    const due = [...(await increment.new.toArray()), ...(await increment.stale.toArray())];
    await increment.close();
    const speakers = [...new Set(due.map((row) => row.speaker))];
    const groups =
      feature === "voice" ? speakers.map((it) => due.filter((row) => row.speaker === it)) : due.map((it) => [it]);
    const rows = groups.flatMap((inputs) => compute(feature, inputs));
    if (due.length > 0) await store.write(feature, rows, feature === "chunk" ? { replaceChildren: due } : {});
    computed[feature] = groups.length;
  }
  return computed;
}

export const NATIVE = { type: "native", path: ":memory:", disk: quickDisk, backgroundMerges: false } as const;

export async function emptyStore(options: object = NATIVE, graph = define(new FeatureGraph({ project: "videos" }))) {
  const store = await openStore({ ...options, graph } as StoreOptions);
  onTestFinished(() => store.close());
  return store;
}

/** Ann has two videos and Bob one, and everything is computed. */
export async function videoStore(options: object = NATIVE, features?: string[]) {
  const store = await emptyStore(options);
  await store.write("video", [video("a", "ann"), video("b", "ann"), video("c", "bob")]);
  await run(store, features);
  return store;
}

export const pushGraph = (store: MetadataStore) => push(store.context, store.graph, "videos", {}, {});

/** Records that computing each outstanding input of the feature fails. */
export function failAll(store: MetadataStore, feature: string, message: string) {
  const compute = () => Promise.reject(new Error(message));
  return materialize(store, feature, compute, { retries: 0, batchSize: 1 });
}

/** Every row that the feature has, in any version and all history. */
export const everyRow = (store: MetadataStore, feature: string) =>
  store.read(feature, { withFeatureHistory: true, withSampleHistory: true, includeSoftDeleted: true }).toArray();

/** How many rows the feature's increment has in each state, leaving out the zeros. */
export async function outstanding(store: MetadataStore, feature: string) {
  await using increment = await store.resolveUpdate(feature);
  const counts: Record<string, number> = {};
  for (const state of ["new", "stale", "orphaned"] as const) {
    const count = await increment[state].count();
    if (count > 0) counts[state] = count;
  }
  return counts;
}
