/** Compiled, never run. Each `@ts-expect-error` is itself an error unless the line after it fails to compile. */
import { BaseFeature, FieldsMapping, LineageRelationship, type MetadataStore } from "metaxy-ts";
import { expectTypeOf } from "vitest";
import { z } from "zod";

declare const store: MetadataStore;
type Own<Row> = { [Name in keyof Row as Name extends `metaxy_${string}` ? never : Name]: Row[Name] };
declare function own<Row>(rows: AsyncIterable<Row>): Own<Row>;

class Video extends BaseFeature({
  key: "raw/video",
  idColumns: ["id"],
  fields: ["audio/left", { key: "frames", codeVersion: "2" }],
  columns: { id: z.string(), speaker: z.string(), size: z.bigint().optional(), lang: z.string().default("en") },
}) {}

class Caption extends BaseFeature({
  key: "caption",
  idColumns: ["video"],
  columns: { video: z.string(), text: z.string(), at: z.date() },
}) {}

class Summary extends BaseFeature({
  key: "summary",
  idColumns: ["id"],
  deps: [
    { feature: Video, rename: { speaker: "who" }, select: ["who"] },
    { feature: Caption, rename: { video: "id" }, optional: true },
  ],
  fields: [{ key: "words", deps: [{ feature: Video, fields: ["frames"] }] }],
  columns: { id: z.string(), words: z.array(z.string()) },
}) {}

class Voice extends BaseFeature({
  key: "voice",
  idColumns: ["speaker"],
  deps: [{ feature: Video, select: ["lang"], lineage: LineageRelationship.aggregation({ on: ["speaker"] }) }],
  columns: { speaker: z.string() },
}) {}

const versions = { audio_left: "1", frames: "1" };

// Rows that are read.
expectTypeOf(own(store.read(Video))).toEqualTypeOf<{
  id: string;
  speaker: string;
  size: bigint | null;
  lang: string;
}>();
expectTypeOf(await store.read(Video, { columns: ["lang"] }).toArray()).toEqualTypeOf<{ lang: string }[]>();
expectTypeOf(await store.read(Video).select("metaxy_provenance_by_field", "metaxy_deleted_at").toArray()).toEqualTypeOf<
  { metaxy_provenance_by_field: { audio_left: string; frames: string }; metaxy_deleted_at: Date | null }[]
>();
for await (const row of store.read("raw/video")) expectTypeOf(row.anything).toBeUnknown();

// Increments, through renames, selects, optional deps and groups.
const summaries = await store.resolveUpdate(Summary);
expectTypeOf(own(summaries.new)).toEqualTypeOf<{ id: string; who: string; text: string | null; at: Date | null }>();
expectTypeOf(own(summaries.orphaned)).toEqualTypeOf<{ id: string; words: string[] }>();
expectTypeOf(own((await store.resolveUpdate(Voice)).stale)).toEqualTypeOf<{ speaker: string; lang: string }>();
const samples = [{ id: "a", extra: 1, metaxy_provenance_by_field: versions }];
expectTypeOf(own((await store.resolveUpdate(Video, { samples })).new)).toEqualTypeOf<{ id: string; extra: number }>();

// Rows that are written.
await store.write(Video, [{ id: "a", speaker: "s", metaxy_provenance_by_field: versions }]);
await store.write(Video, await store.read(Video).toArray());
for await (const row of summaries.new) await store.write(Summary, [{ ...row, words: [] }]);
// @ts-expect-error a required column is missing
await store.write(Video, [{ id: "a", metaxy_provenance_by_field: versions }]);
// @ts-expect-error an ID of the wrong type
await store.write(Video, [{ id: 1, speaker: "s", metaxy_provenance_by_field: versions }]);
// @ts-expect-error a misspelt optional column
await store.write(Video, [{ id: "a", speaker: "s", szie: 1n, metaxy_provenance_by_field: versions }]);
// @ts-expect-error a field has no version
await store.write(Video, [{ id: "a", speaker: "s", metaxy_provenance_by_field: { frames: "1" } }]);
// @ts-expect-error a sample has no ID
await store.resolveUpdate(Video, { samples: [{ idd: "a", metaxy_provenance_by_field: versions }] });

// Misspelt columns in calls.
// @ts-expect-error in columns
store.read(Video, { columns: ["speakr"] });
// @ts-expect-error in a filter
store.read(Video, { filters: { speakr: "s" } });
// @ts-expect-error in a delete's filter
await store.delete(Video, { filters: { speakr: "s" } });
// @ts-expect-error in select
summaries.new.select("speaker");

// Misspelt names in definitions. Each is preceded by its correct form.
const base = { key: "other", idColumns: ["id"] } as const;
BaseFeature({ ...base, columns: { id: z.string() } });
// @ts-expect-error an ID column
BaseFeature({ ...base, columns: { idd: z.string() } });
BaseFeature({ ...base, fields: [{ key: "x", deps: [{ feature: Video, fields: ["frames"] }] }], deps: [Video] });
// @ts-expect-error an upstream field
BaseFeature({ ...base, fields: [{ key: "x", deps: [{ feature: Video, fields: ["frame"] }] }], deps: [Video] });
// @ts-expect-error a property
BaseFeature({ ...base, feilds: ["x"] });
BaseFeature({ ...base, deps: [{ feature: Video, rename: { speaker: "who" }, select: ["who"] }] });
// @ts-expect-error a renamed column
BaseFeature({ ...base, deps: [{ feature: Video, rename: { speakr: "who" } }] });
// @ts-expect-error a selected column that was renamed away
BaseFeature({ ...base, deps: [{ feature: Video, rename: { speaker: "who" }, select: ["speaker"] }] });
BaseFeature({ ...base, deps: [{ feature: Video, lineage: LineageRelationship.expansion({ on: ["id"] }) }] });
// @ts-expect-error a lineage's column
BaseFeature({ ...base, deps: [{ feature: Video, lineage: LineageRelationship.expansion({ on: ["idd"] }) }] });
const mapped = { ...base, fields: ["x"] } as const;
BaseFeature({ ...mapped, deps: [{ feature: Video, fieldsMapping: FieldsMapping.specific({ x: ["frames"] }) }] });
// @ts-expect-error a mapping's upstream field
BaseFeature({ ...mapped, deps: [{ feature: Video, fieldsMapping: FieldsMapping.specific({ x: ["frame"] }) }] });
// @ts-expect-error a mapping's own field
BaseFeature({ ...mapped, deps: [{ feature: Video, fieldsMapping: FieldsMapping.specific({ y: ["frames"] }) }] });
