/** A plain root feature, for the benchmarks of the store itself. */
import { join } from "node:path";
import {
  BaseFeature,
  FeatureGraph,
  type MetadataStore,
  type NativeStoreOptions,
  openStore,
  type RowInput,
  scanFile,
} from "metaxy-ts";
import { z } from "zod";
import { GRAPHS, type RowChoice, writeRootFile } from "./graphs.js";

export const graph = FeatureGraph.active();
export const Item = BaseFeature({
  key: "item",
  idColumns: ["id"],
  fields: ["content"],
  columns: { id: z.string(), path: z.string(), size: z.int() },
});
for (const spec of [...GRAPHS.simple.roots, GRAPHS.simple.leaf]) graph.add(spec);

/** Spreads consecutive numbers over all IDs, so that every part overlaps every other. */
const scrambled = (number: number): string => (Math.imul(number, 2654435761) >>> 0).toString(16).padStart(8, "0");

export function item(number: number): RowInput<typeof Item> {
  const id = scrambled(number);
  return { id, path: `items/${id}.bin`, size: number, metaxy_provenance_by_field: { content: `${id}-1` } };
}

export const items = (first: number, count: number): RowInput<typeof Item>[] =>
  Array.from({ length: count }, (_, at) => item(first + at));

export function storeIn(folder: string, options: Partial<NativeStoreOptions> = {}): Promise<MetadataStore> {
  return openStore({ type: "native", path: join(folder, "store"), graph, ...options });
}

/** Writes the simple graph's root, `video`, whose IDs are the numbers below `rows`. */
export async function writeVideos(
  store: MetadataStore,
  folder: string,
  rows: number,
  choice?: RowChoice,
): Promise<void> {
  const file = join(folder, "videos.parquet");
  await writeRootFile(GRAPHS.simple, graph.get("video").spec, rows, file, choice);
  await store.write("video", scanFile(file));
}

export async function numberFrom(store: MetadataStore, query: string): Promise<number> {
  const [row = {}] = await store.sql(query).toArray();
  return Number(Object.values(row)[0]);
}
