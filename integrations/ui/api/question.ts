import type { z } from "zod";
import { check } from "../../../src/model/arguments.js";
import type { FeatureDefinition } from "../../../src/model/definition.js";
import { hasCode, MetaxyError } from "../../../src/model/errors.js";
import type { MetadataStore } from "../../../src/store/metadata-store.js";
import { rowLimitOf } from "../../../src/store/profiles/results.js";

/** One request to the API. */
export interface Question {
  readonly store: MetadataStore;
  readonly query: URLSearchParams;
  /** Aborts when the browser stops waiting. */
  readonly signal: AbortSignal;
}

export function parameters<T>({ query }: Question, form: z.ZodType<T>): T {
  return check(form, Object.fromEntries(query), "address");
}

export function featureOf({ store, query }: Question): FeatureDefinition {
  const key = query.get("feature");
  if (key) return store.graph.get(key);
  throw new MetaxyError("INVALID_ARGUMENT", "The address names no feature. Add ?feature=KEY.");
}

/** As many rows as are wanted, or as the store's profile allows in one result. */
export function rowsAllowed({ store }: Question, wanted: number): number {
  return Math.min(wanted, rowLimitOf(store.context));
}

/** For `catch`: what to answer instead if the feature has never been written. */
export function ifUnwritten<T>(instead: T): (error: unknown) => T {
  return (error) => {
    if (hasCode(error, "FEATURE_NOT_FOUND")) return instead;
    throw error;
  };
}
