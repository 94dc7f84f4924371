/// <reference lib="esnext.disposable" preserve="true" />
/** `metaxy-ts/testing`: a graph and a store of their own for each of a user's tests. */
import { z } from "zod";
import { check } from "./model/arguments.js";
import { type FeatureDefinition, isFeatureClass, type Origin, withUpstreamClasses } from "./model/definition.js";
import { FeatureGraph, type FeatureGraphOptions } from "./model/graph.js";
import { type CommonStoreOptions, openStore } from "./open.js";
import type { MetadataStore } from "./store/metadata-store.js";

/** A feature class, a spec or a definition. */
export type TestFeature = Origin | FeatureDefinition;

/** What `openTestStore` and `withTestStore` take. */
export interface TestStoreOptions
  extends FeatureGraphOptions,
    Pick<CommonStoreOptions, "hashAlgorithm" | "fallbackStores" | "onSchemaChange" | "materializationId"> {
  /** The store's graph starts with these, and with the classes that they depend on. */
  readonly features?: readonly TestFeature[] | undefined;
}

const featureList = z.array(z.custom<TestFeature>(), "Expected a list of features.");

/** A new graph with these features and the classes that they depend on. Nothing done to it touches another graph. */
export function isolatedGraph(features: readonly TestFeature[] = [], options?: FeatureGraphOptions): FeatureGraph {
  const graph = new FeatureGraph(options);
  const given = check(featureList, features, "features of isolatedGraph");
  for (const feature of given) graph.add(feature);
  // A feature that is given takes the place of an upstream class of the same key.
  for (const upstream of withUpstreamClasses(given.filter(isFeatureClass)))
    graph.add(upstream, { onConflict: "ignore" });
  return graph;
}

/** An empty native store with an isolated graph. Closing it throws it away. */
export async function openTestStore(options: TestStoreOptions = {}): Promise<MetadataStore> {
  check(z.looseObject({}), options, "options of openTestStore");
  const { features, project, hashTruncationLength, ...storeOptions } = options;
  const graph = isolatedGraph(features, { project, hashTruncationLength });
  return openStore({ ...storeOptions, type: "native", path: ":memory:", graph });
}

/**
 * Runs `test` with a new test store, and throws the store away afterwards. Its graph is active meanwhile, so classes
 * that the test declares join it.
 *
 * @example
 * test("a changed video is transcribed again", () =>
 *   withTestStore(async (store) => { … }, { features: [Transcript] }));
 */
export async function withTestStore<T>(
  test: (store: MetadataStore) => T | Promise<T>,
  options?: TestStoreOptions,
): Promise<T> {
  const store = await openTestStore(options);
  try {
    return await store.graph.use(() => test(store));
  } finally {
    await store.close();
  }
}
