/** Compiled, never run. Each `@ts-expect-error` is itself an error unless the line after it fails to compile. */
import {
  asset,
  BaseFeature,
  type ComputeInput,
  type ComputeResult,
  LineageRelationship,
  type MetadataStore,
  materialize,
} from "metaxy-ts";
import { expectTypeOf } from "vitest";
import { z } from "zod";

declare const store: MetadataStore;

class Video extends BaseFeature({
  key: "video",
  idColumns: ["id"],
  fields: ["audio/left", "frames"],
  columns: { id: z.string(), speaker: z.string(), seconds: z.number() },
}) {}

class Transcript extends BaseFeature({
  key: "transcript",
  idColumns: ["video"],
  deps: [{ feature: Video, rename: { id: "video" }, select: ["seconds"] }],
  fields: ["text", "lang"],
  columns: { video: z.string(), text: z.string(), lang: z.string().nullable() },
}) {}

class Voice extends BaseFeature({
  key: "voice",
  idColumns: ["speaker"],
  deps: [{ feature: Video, lineage: LineageRelationship.aggregation() }],
  columns: { speaker: z.string(), total: z.number() },
}) {}

class Clip extends BaseFeature({
  key: "clip",
  idColumns: ["id", "start"],
  deps: [{ feature: Video, lineage: LineageRelationship.expansion({ on: ["id"] }) }],
  columns: { id: z.string(), start: z.int() },
}) {}

type VideoRow = { id: string; speaker: string; seconds: number };

materialize(store, Transcript, (batch) =>
  batch.map(async ({ key, row, changedFields, previous, provenance }) => {
    expectTypeOf(key).toEqualTypeOf<{ video: string }>();
    expectTypeOf(row).toEqualTypeOf<{ video: string; seconds: number }>();
    expectTypeOf(changedFields).toEqualTypeOf<readonly ("text" | "lang")[]>();
    expectTypeOf(previous).toEqualTypeOf<{ video: string; text: string; lang: string | null } | undefined>();
    expectTypeOf(provenance.lang).toEqualTypeOf<string>();
    return row.seconds > 0 ? { text: "", metaxy_data_version_by_field: { text: "1" } } : new Error("silent");
  }),
);
// @ts-expect-error: a misspelt column
materialize(store, Transcript, (batch) => batch.map(() => ({ txet: "" })));
// @ts-expect-error: a list is for an expansion
materialize(store, Transcript, (batch) => batch.map(() => [{ text: "" }]));
// @ts-expect-error: only a group has rows
materialize(store, Transcript, (batch) => batch.map(({ rows }) => ({ text: String(rows) })));
// @ts-expect-error: only a root can do without compute
materialize(store, Transcript, null);

materialize(store, Voice, (batch) =>
  batch.map(({ key, rows }) => {
    expectTypeOf(key).toEqualTypeOf<{ speaker: string }>();
    expectTypeOf(rows).toEqualTypeOf<[VideoRow, ...VideoRow[]]>();
    return { total: rows[0].seconds };
  }),
);
// @ts-expect-error: a group has no single row
materialize(store, Voice, (batch) => batch.map(({ row }) => ({ total: row.seconds })));

materialize(
  store,
  Clip,
  (batch) =>
    batch.map(({ row, previous }) => {
      expectTypeOf(row).toEqualTypeOf<VideoRow>();
      expectTypeOf(previous).toEqualTypeOf<{ id: string; start: number }[]>();
      return [{ start: 0 }];
    }),
  { onOrphaned: (clips) => expectTypeOf(clips[0]?.start).toEqualTypeOf<number | undefined>() },
);
// @ts-expect-error: each parent needs a list
materialize(store, Clip, (batch) => batch.map(() => ({ start: 0 })));
// @ts-expect-error: a child needs its own ID
materialize(store, Clip, (batch) => batch.map(() => [{}]));

const samples = [{ id: "a", speaker: "s", metaxy_provenance_by_field: { audio_left: "1", frames: "1" } }];
materialize(store, Video, (batch) => batch.map(({ row }) => ({ seconds: row.speaker.length })), { samples });
materialize(store, Video, null, { samples: async () => samples });
// @ts-expect-error: neither the sample nor the result has seconds
materialize(store, Video, (batch) => batch.map(() => ({})), { samples });
// @ts-expect-error: a sample needs a version for each field
materialize(store, Video, null, { samples: [{ id: "a", metaxy_provenance_by_field: { frames: "1" } }] });
asset(
  Video,
  {
    samples: ({ unseen }) => {
      unseen({ speaker: "t" });
      return samples;
    },
  },
  (batch) => batch.map(({ row }) => ({ seconds: row.speaker.length })),
);

materialize(store, "by/key", (batch) => batch.map(({ row, rows }) => [{ value: row.anything, count: rows.length }]));

export class Assets {
  readonly listing = samples;

  @asset(Video, {
    samples(this: Assets) {
      return this.listing;
    },
  })
  probe(batch: readonly ComputeInput<typeof Video>[]) {
    return batch.map(() => ({ seconds: 1 }));
  }

  @asset(Clip, { batchSize: 2 })
  async cut(batch: readonly ComputeInput<typeof Clip>[]): Promise<ComputeResult<typeof Clip>[]> {
    return batch.map(() => []);
  }

  // @ts-expect-error: the method computes another feature
  @asset(Voice)
  transcribe(batch: readonly ComputeInput<typeof Transcript>[]) {
    return batch.map(() => ({ text: "" }));
  }
}
