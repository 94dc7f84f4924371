import { BaseFeature, LineageRelationship } from "metaxy-ts";
import { z } from "zod";
import { defined, inOrder } from "../support/stores.js";

/** A root, and a feature of each lineage at the given code version. */
export function lineages(codeVersion = "1", field = "default") {
  return defined(() => {
    const fields = [{ key: field, codeVersion }];
    const Video = BaseFeature({ key: "video", idColumns: ["id"], columns: { id: z.string(), speaker: z.string() } });
    const Title = BaseFeature({ key: "title", idColumns: ["id"], deps: [Video], fields });
    const byId = { feature: Video, lineage: LineageRelationship.expansion({ on: ["id"] }) };
    const Clip = BaseFeature({ key: "clip", idColumns: ["id", "n"], deps: [byId], fields });
    const bySpeaker = { feature: Video, lineage: LineageRelationship.aggregation({ on: ["speaker"] }) };
    const Voice = BaseFeature({ key: "voice", idColumns: ["speaker"], deps: [bySpeaker], fields });
    return { Video, Title, Clip, Voice };
  });
}

export const video = (id, speaker = "ann", version = "1") => ({
  id,
  speaker,
  metaxy_provenance_by_field: { default: version },
});

/** Computes what is outstanding. A video has as many clips as `clips` says, by default two. */
export async function compute(store, feature, note = "first", clips = {}) {
  await using increment = await store.resolveUpdate(feature);
  const inputs = [...(await increment.new.toArray()), ...(await increment.stale.toArray())];
  const own = ({ id, speaker, metaxy_provenance_by_field }) => ({
    ...(feature === "voice" ? { speaker } : { id }),
    note,
    metaxy_provenance_by_field,
  });
  if (feature !== "clip")
    return store.write(feature, [...new Map(inputs.map(own).map((it) => [it.id ?? it.speaker, it])).values()]);
  const children = inputs.flatMap((it) => Array.from({ length: clips[it.id] ?? 2 }, (_, n) => ({ ...own(it), n })));
  return store.write(feature, children, { replaceChildren: inputs });
}

/** How many samples are new, stale and orphaned. */
export async function outstanding(store, feature) {
  await using increment = await store.resolveUpdate(feature);
  return [await increment.new.count(), await increment.stale.count(), await increment.orphaned.count()];
}

export const EVERYTHING = { withFeatureHistory: true, withSampleHistory: true, includeSoftDeleted: true };

export const rowsIn = async (store, feature, options = {}) => inOrder(await store.read(feature, options).toArray());
