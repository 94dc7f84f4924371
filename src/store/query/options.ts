import { z } from "zod";
import { type CallOptions, callShape } from "../../frame/call-options.js";
import { options } from "../../model/arguments.js";
import type { AsOf } from "../backend.js";
import { asOfForm } from "../read.js";

/** How one query uses the caches. Every switch is on by default. */
export interface CacheOptions {
  /** Use what is cached. */
  readonly read?: boolean | undefined;
  /** Cache what is computed. */
  readonly write?: boolean | undefined;
  /** The aggregation cache, which holds a state per part. */
  readonly aggregation?: boolean | undefined;
  /** The query cache, which holds whole results. */
  readonly query?: boolean | undefined;
}

/** What `sql` takes, and `aggregate` too. */
export interface QueryOptions extends CallOptions {
  /** False computes from scratch, and neither reads nor writes a cache. */
  readonly cache?: boolean | CacheOptions | undefined;
  /** Whether a fallback store may answer for a feature that has no rows here at its version. True by default. */
  readonly allowFallback?: boolean | undefined;
  readonly asOf?: AsOf | undefined;
}

/** Which results the query cache keeps. */
export interface QueryCacheOptions {
  /** The most rows that one result may have. 100,000 by default. */
  readonly maxResultRows?: number | undefined;
  /** The most memory that one result may take. 16 MiB by default. */
  readonly maxResultBytes?: number | undefined;
  /** How long a result is used. By default, until a table that it was read from changes. */
  readonly ttlMs?: number | undefined;
  /** A result is kept from this run of the query on the same rows. 2 by default. */
  readonly minRuns?: number | undefined;
  /** A result is kept only if it took this long. 0 by default. */
  readonly minDurationMs?: number | undefined;
}

const on = z.boolean().default(true);
const policyForm = options({ read: on, write: on, aggregation: on, query: on });
export type CachePolicy = z.output<typeof policyForm>;

export const queryShape = {
  ...callShape,
  cache: z.preprocess(
    (given = true) => (typeof given === "boolean" ? { read: given, write: given } : given),
    policyForm,
  ),
  allowFallback: on,
  asOf: asOfForm,
};
export const queryForm = options(queryShape);
export type QuerySettings = z.output<typeof queryForm>;

const queryCacheLimits = options({
  maxResultRows: z.int().min(0).default(100_000),
  maxResultBytes: z
    .number()
    .min(0)
    .default(2 ** 24),
  ttlMs: z.number().min(0).optional(),
  minRuns: z.int().min(1).default(2),
  minDurationMs: z.number().min(0).default(0),
});
export type QueryCacheSettings = z.output<typeof queryCacheLimits>;

/** Gives null if the query cache is off. */
export const queryCacheForm = z.preprocess(
  (given = true) => (typeof given === "boolean" ? (given ? {} : null) : given),
  queryCacheLimits.nullable(),
);
