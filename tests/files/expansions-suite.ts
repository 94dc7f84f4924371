import { BaseFeature, LineageRelationship, type MetadataStore, materialize } from "metaxy-ts";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { z } from "zod";
import { defined, valuesIn, versioned } from "../support/stores.js";

type Open = (options: object) => Promise<MetadataStore>;

/** A "chunk" has its parent in its ID, a "piece" has not, and a "tag" is a single result with an ID of its own. */
export const { graph } = defined(() => {
  const Doc = BaseFeature({ key: "doc", idColumns: ["doc"], columns: { doc: z.string() } });
  const deps = [{ feature: Doc, lineage: LineageRelationship.expansion({ on: ["doc"] }) }];
  const columns = { doc: z.string(), id: z.string(), text: z.string() };
  return [
    BaseFeature({ key: "chunk", idColumns: ["doc", "id"], deps, columns }),
    BaseFeature({ key: "piece", idColumns: ["id"], deps, columns }),
    BaseFeature({ key: "tag", idColumns: ["doc", "id"], deps: [Doc], columns }),
  ];
});

const NOTHING = { featuresCopied: 0, rowsCopied: 0 };
/** It never goes back between tests, since the SQL stores' clock would stay ahead of the native store's. */
let now = Date.now();

export function tick() {
  now += 1000;
  vi.setSystemTime(now);
}

export function useSteppedClock() {
  beforeEach(() => {
    now = Math.max(now, Date.now());
    vi.useFakeTimers({ toFake: ["Date"] });
    tick();
  });
  afterEach(() => void vi.useRealTimers());
}

/** Expands each document into one child for each letter. A child's ID is its document and its place. */
export async function expand(store: MetadataStore, feature: string, texts: Record<string, string>) {
  tick();
  const parents = Object.keys(texts).map((doc) => versioned({ doc }));
  const children = parents.flatMap((it) => [...texts[it.doc]].map((text, n) => ({ ...it, id: it.doc + n, text })));
  await store.write(feature, children, { replaceChildren: parents });
}

export async function textsIn(store: MetadataStore, feature: string) {
  const texts: Record<string, string> = {};
  for (const { doc, text } of (await store.read(feature).toArray()).sort((a, b) => (a.id < b.id ? -1 : 1)))
    texts[doc as string] = (texts[doc as string] ?? "") + text;
  return texts;
}

async function newDocs(store: MetadataStore, feature: string, ...docs: string[]) {
  await store.write(
    "doc",
    docs.map((doc) => versioned({ doc })),
  );
  await using increment = await store.resolveUpdate(feature);
  return await valuesIn(increment.new, "doc");
}

export function expansionsSuite(openSource: Open, openDestination: Open) {
  const twoStores = async () => [await openSource({ graph }), await openDestination({ graph })];
  useSteppedClock();

  test.for([
    ["chunk", false],
    ["piece", true],
  ] as const)(
    "each parent's %s rows are those of the store that expanded it last",
    async ([feature, withSampleHistory]) => {
      const [source, copy] = await twoStores();
      await expand(source, feature, { a: "xyz", b: "x", c: "xy", d: "", e: "xyz" });
      await expand(source, feature, { e: "x" });
      await expand(copy, feature, {
        a: "AB",
        b: "AB",
        c: "",
        d: "AB",
        e: "ABC",
        f: "ABC",
        g: "A",
        h: "",
        i: "AB",
        own: "A",
      });
      await expand(source, feature, { f: "xy", g: "xy", h: "xy", i: "" });
      const expected = { a: "AB", b: "AB", d: "AB", e: "ABC", f: "xy", g: "xy", h: "xy", own: "A" };
      const options = { features: [feature], withSampleHistory };

      await copy.copyMetadata(source, options);
      expect(await textsIn(copy, feature)).toEqual(expected);
      expect(await newDocs(copy, feature, "c", "i", "unseen")).toEqual(["unseen"]);
      const stored = () => copy.read(feature, { withSampleHistory: true, includeSoftDeleted: true }).count();
      const before = await stored();
      expect(await copy.copyMetadata(source, options)).toEqual(NOTHING);
      expect(await stored()).toBe(before);

      await source.copyMetadata(copy, options);
      expect(await textsIn(source, feature)).toEqual(expected);
      expect(await newDocs(source, feature, "c", "i")).toEqual([]);
      await copy.copyMetadata(source, options);
      expect(await textsIn(copy, feature)).toEqual(expected);
    },
  );

  test("a later change wins back a child that the other store has retired or rewritten", async () => {
    const [source, copy] = await twoStores();
    await expand(source, "chunk", { a: "xyz" });
    await expand(copy, "chunk", { a: "ABC", b: "ABC" });
    await expand(copy, "chunk", { a: "A" });
    await expand(source, "chunk", { b: "xyz" });
    await expand(source, "chunk", { b: "x" });
    tick();
    await source.delete("chunk", { filters: { id: "a1" } });
    await copy.delete("chunk", { filters: { id: "b1" } });
    await copy.copyMetadata(source);
    expect(await textsIn(copy, "chunk")).toEqual({ a: "xz", b: "AC" });
  });

  test("changes to single children of the same expansion merge", async () => {
    const [source, copy] = await twoStores();
    await expand(source, "chunk", { a: "wxyz" });
    await copy.copyMetadata(source);
    tick();
    await copy.delete("chunk", { filters: { id: "a0" } });
    tick();
    await source.write("chunk", [versioned({ doc: "a", id: "a1", text: "X" })]);
    await copy.copyMetadata(source);
    expect(await textsIn(copy, "chunk")).toEqual({ a: "Xyz" });
  });

  test("a filter that takes one child takes its siblings, and leaves other parents alone", async () => {
    const [source, copy] = await twoStores();
    await expand(copy, "piece", { a: "ABC", b: "ABC", c: "AB" });
    await expand(source, "piece", { a: "xy", b: "z", c: "" });
    await copy.copyMetadata(source, { globalFilters: { text: "x" } });
    expect(await textsIn(copy, "piece")).toEqual({ a: "xy", b: "ABC", c: "AB" });
    await copy.copyMetadata(source, { globalFilters: { doc: "c" } });
    expect(await textsIn(copy, "piece")).toEqual({ a: "xy", b: "ABC" });
  });

  test("a result with an ID of its own replaces the other store's, which the next run hands to onOrphaned", async () => {
    const [source, copy] = await twoStores();
    await source.write("doc", [versioned({ doc: "a" })]);
    await copy.copyMetadata(source);
    await materialize(copy, "tag", (batch) => batch.map(() => ({ id: "old", text: "A" })));
    tick();
    await materialize(source, "tag", (batch) => batch.map(() => ({ id: "new", text: "x" })));
    await copy.copyMetadata(source);
    expect(await textsIn(copy, "tag")).toEqual({ a: "x" });

    const orphans: unknown[] = [];
    const onOrphaned = (rows) => void orphans.push(...rows.map(({ id }) => id));
    for (const _ of [1, 2]) {
      expect(await materialize(copy, "tag", () => [], { onOrphaned })).toMatchObject({ new: 0, stale: 0 });
      await copy.copyMetadata(source);
    }
    expect(orphans).toEqual(["old"]);
  });
}
