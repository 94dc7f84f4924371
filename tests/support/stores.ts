import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import {
  FeatureGraph,
  type MetadataStore,
  MetaxyError,
  type NativeStoreOptions,
  openStore,
  type SqlStoreOptions,
} from "metaxy-ts";
import { expect, onTestFinished } from "vitest";

/** A folder that is removed when the test ends. */
export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), "metaxy-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A native store, throw-away unless given a path, that is closed when the test ends. */
export async function testStore(options: Partial<NativeStoreOptions> = {}) {
  const store = await openStore({ type: "native", path: ":memory:", ...options });
  onTestFinished(() => store.close());
  return store;
}

/** Opens the same stored data each time. The store is closed when the test ends, if not before. */
export type Place = (options?: SqlStoreOptions) => Promise<MetadataStore>;
/** Makes an empty place, which lasts for one test. */
export type NewPlace = () => Place | Promise<Place>;

export function nativePlace(): Place {
  const path = temporaryFolder();
  return (options) => testStore({ path, ...options });
}

/** Runs `define` in a graph of its own, and returns that graph with what `define` returned. */
export function defined<Features extends object>(define: () => Features) {
  const graph = new FeatureGraph();
  return { graph, ...graph.use(define) };
}

/** The `MetaxyError` that `work` throws or rejects with. */
export async function refusal(work: Promise<unknown> | (() => unknown)) {
  const error = await (async () => (typeof work === "function" ? work() : work))().then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(MetaxyError);
  return error as MetaxyError;
}

function canonical(value: unknown): unknown {
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value !== "object" || value === null || Array.isArray(value) || value instanceof Date) return value;
  return Object.entries(value)
    .sort(([left], [right]) => (left < right ? -1 : 1))
    .map(([key, item]) => [key, canonical(item)]);
}

/** Rows in an order that depends only on their content, for comparing them as a multiset. */
export function inOrder<Row>(rows: readonly Row[]): Row[] {
  const keyed = rows.map((row) => ({
    row,
    key: JSON.stringify(canonical(row), (_, it) => (typeof it === "bigint" ? `${it}n` : it)),
  }));
  return keyed.sort((left, right) => (left.key < right.key ? -1 : 1)).map(({ row }) => row);
}

/** A row of a feature whose only field is `default`, at the given version. */
export function versioned<const Columns extends object>(columns: Columns, version = "1") {
  return { ...columns, metaxy_provenance_by_field: { default: version } };
}

/** One column's values, in an order that depends only on them. */
export async function valuesIn(frame: { toArray(): Promise<object[]> }, column: string) {
  return inOrder((await frame.toArray()).map((row) => row[column]));
}

/** A store with a graph of its own, which `define` fills, and whatever `define` returned. */
export async function storeWith<Features extends object>(
  define: () => Features,
  options: Partial<NativeStoreOptions> = {},
) {
  const features = defined(define);
  return { ...features, store: await testStore({ graph: features.graph, ...options }) };
}

/** Checks that `work` is refused with this code, and that the message has each of the given parts. */
export async function expectRefusal(
  work: Promise<unknown> | (() => unknown),
  code: MetaxyError["code"],
  ...parts: string[]
) {
  const error = await refusal(work);
  expect(error.code, error.message).toBe(code);
  for (const part of parts) expect(error.message).toContain(part);
}
