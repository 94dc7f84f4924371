import { BaseFeature, type MetadataStore, materialize } from "metaxy-ts";
import { z } from "zod";
import { defined, versioned } from "./stores.js";

/** A root, and a feature whose field "v" has the given code version. Its column "v" is undeclared without a schema. */
export function scores(codeVersion: string, schema?: z.ZodType) {
  return defined(() => {
    const Doc = BaseFeature({ key: "doc", idColumns: ["id"] });
    const fields = [{ key: "v", codeVersion }, { key: "w" }];
    return [
      BaseFeature({
        key: "score",
        idColumns: ["id"],
        deps: [Doc],
        fields,
        columns: schema && { id: z.string(), v: schema },
      }),
    ];
  }).graph;
}

export const addDocs = (store: MetadataStore, ...ids: string[]) =>
  store.write(
    "doc",
    ids.map((id) => versioned({ id })),
  );

/** Gives every outstanding sample this value, and keeps the inputs that `compute` saw. */
export function scoring(store: MetadataStore, v: unknown, options = {}) {
  const inputs: Record<string, unknown>[] = [];
  const compute = (batch) => batch.map((it) => inputs.push(it) && { v, w: "kept" });
  return Object.assign(materialize(store, "score", compute, { retryDelayMs: 0, ...options }), { inputs });
}

export async function scoresIn(store: MetadataStore, options = {}) {
  return Object.fromEntries((await store.read("score", options).toArray()).map(({ id, v }) => [id, v]));
}
