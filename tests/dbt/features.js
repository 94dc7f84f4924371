/** Imported by the tests, and copied into their projects. */
import { BaseFeature } from "metaxy-ts";
import { z } from "zod";

export const ODD_ID = 'it\'s `a` "b" \\ {{ 1 + 1 }}';
export const ODD_TEXT = "no: {{ env_var('HOME') }} {% raw %} {# x #} {{{\r\n# \u0085\u2028 日本語 🎬";

export function defineFeatures(codeVersion) {
  class Video extends BaseFeature({
    key: "raw/video",
    description: "A recording.",
    idColumns: ["id"],
    fields: [{ key: "default", codeVersion }],
    columns: {
      id: z.string().describe("The file's name."),
      seconds: z.int(),
      tags: z.array(z.string()).describe("What it shows.").nullable(),
    },
  }) {}
  class Frame extends BaseFeature({ key: "raw/key-frame", idColumns: ["id", "order"] }) {}
  class Odd extends BaseFeature({
    key: "no",
    description: ODD_TEXT,
    idColumns: [ODD_ID],
    columns: { [ODD_ID]: z.string(), on: z.int().describe(ODD_TEXT) },
  }) {}
  return { Video, Frame, Odd };
}
