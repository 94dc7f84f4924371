import type { MaterializeResult } from "metaxy-ts";
import { testStore } from "../support/stores.js";
import { type book, type CodeVersions, library } from "./library.js";

/** A store of the library that has these books. */
export async function stocked(books: ReturnType<typeof book>[], versions: CodeVersions = {}, options = {}) {
  const features = library(versions);
  const store = await testStore({ graph: features.graph, ...options });
  if (books.length > 0) await store.write(features.Book, books);
  return { ...features, store };
}

/** The counts of inputs that are not zero. */
export async function counts(result: Promise<MaterializeResult> | MaterializeResult) {
  const { rows: _, ...rest } = await result;
  return Object.fromEntries(Object.entries(rest).filter(([, count]) => typeof count === "number" && count > 0));
}

/** A `compute` that remembers its inputs. */
export function watched(compute) {
  const batches = [];
  const wrapped = (batch, context) => {
    batches.push(batch);
    return compute(batch, context);
  };
  return Object.assign(wrapped, {
    batches,
    inputs: () => batches.flat(),
    ids: () => batches.flat().map(({ key }) => key.id),
  });
}

export const AT_ONCE = { retryDelayMs: 0 };
