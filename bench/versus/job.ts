import type { FeatureSpecJson } from "metaxy-ts";

export type StoreKind = "native" | "delta" | "duckdb" | "clickhouse";

export type Step =
  | { readonly action: "write"; readonly feature: string; readonly file: string }
  /** Writes the leaf for everything that is new. */
  | { readonly action: "fill" }
  /** With `output`, the new and the stale rows are saved there once the clock has stopped. */
  | { readonly action: "resolve"; readonly output?: string | undefined }
  /** Resolves and looks at every row, but keeps none. Only metaxy-ts does this. */
  | { readonly action: "stream" };

/** What one worker process does. The leaf is the last of the specs. */
export type Job = Step & {
  readonly store: StoreKind;
  readonly path: string;
  readonly connectionString?: string | undefined;
  readonly specs: readonly FeatureSpecJson[];
};

export interface Measurement {
  readonly ms: number;
  readonly peakBytes: number;
  readonly orphaned: number;
  /** The rows that `stream` saw. */
  readonly streamed?: number;
}
