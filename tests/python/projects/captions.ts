/** Features that depend on those of speech.py, by key. */
import { BaseFeature, FieldsMapping, LineageRelationship } from "metaxy-ts";
import { z } from "zod";

export class Caption extends BaseFeature({
  key: "captions/caption",
  idColumns: ["id"],
  description: 'One "caption"\nper recording: 字幕 🎬',
  metadata: { threshold: 0.5, tiny: 1e-7, count: 3, owners: ["Zoë"] },
  deps: [
    { feature: "audio/words", rename: { text: "spoken" }, select: ["spoken"], filters: ["spoken != ''"] },
    {
      feature: "audio/raw-recording",
      optional: true,
      select: [],
      fieldsMapping: FieldsMapping.default({ matchSuffix: true, excludeFields: ["audio/right"] }),
    },
  ],
  fields: [{ key: "left", codeVersion: "3" }, "text"],
  columns: { id: z.string(), caption: z.string().nullable(), confidence: z.number().min(0).max(1).default(1) },
}) {}

export class Page extends BaseFeature({
  key: "captions/page",
  idColumns: ["id", "page"],
  deps: [
    {
      feature: Caption,
      lineage: LineageRelationship.expansion({ on: ["id"] }),
      fieldsMapping: FieldsMapping.specific({ "layout/lines": ["text", "left"] }),
    },
  ],
  fields: ["layout/lines", { key: "font", deps: [{ feature: Caption, fields: ["text"] }] }],
  columns: { id: z.string(), page: z.int() },
}) {}
