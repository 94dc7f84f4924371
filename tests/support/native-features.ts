/** The features that tests of the native store write. Imports no test runner, so that child processes can use it too. */
import { z } from "zod";
import { BaseFeature, FeatureGraph, LineageRelationship, type MetadataStore } from "../../src/index.js";

export const graph = new FeatureGraph();
const columns = { id: z.string(), value: z.int() };

export const { Left, Right, Piece } = graph.use(() => {
  class Left extends BaseFeature({ key: "left", idColumns: ["id"], fields: ["data"], columns }) {}
  class Right extends BaseFeature({ key: "right", idColumns: ["id"], fields: ["data"], columns }) {}
  class Piece extends BaseFeature({
    key: "piece",
    idColumns: ["id", "piece"],
    fields: ["data"],
    deps: [{ feature: Left, lineage: LineageRelationship.expansion({ on: ["id"] }) }],
    columns: { id: z.string(), piece: z.string() },
  }) {}
  return { Left, Right, Piece };
});

export const rows = (value: number, ...ids: string[]) =>
  ids.map((id) => ({ id, value, metaxy_provenance_by_field: { data: `v${value}` } }));

type Options = Parameters<MetadataStore["read"]>[1];

/** Rows as sorted `id=value`, with `!` after a tombstone. */
export async function contents(store: MetadataStore, feature = "left", options: Partial<Options> = {}) {
  const found = await store.read(feature, { ...options, columns: ["id", "value", "metaxy_deleted_at"] }).toArray();
  return found.map((row) => `${row.id}=${row.value}${row.metaxy_deleted_at ? "!" : ""}`).sort();
}

export const EVERY_ROW = { withSampleHistory: true, includeSoftDeleted: true };
