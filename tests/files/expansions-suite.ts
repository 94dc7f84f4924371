import { BaseFeature, LineageRelationship, type MetadataStore, materialize } from "metaxy-ts";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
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

/** Reads children and writes them back in upper case. */
async function edit(store: MetadataStore, ...ids: string[]) {
  tick();
  const rows = (await store.read("chunk").toArray()).filter(({ id }) => ids.includes(id as string));
  await store.write(
    "chunk",
    rows.map((row) => ({ ...row, text: (row.text as string).toUpperCase() })),
  );
}

/** Writes a child as a new row, whether or not its ID is taken. */
async function put(store: MetadataStore, id: string, text: string) {
  tick();
  await store.write("chunk", [versioned({ doc: id[0], id, text })]);
}

async function remove(store: MetadataStore, id: string) {
  tick();
  await store.delete("chunk", { filters: { id } });
}

function collectWarnings() {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  return () => warn.mock.calls.map(([message]) => message);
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

  test("the later expansion wins, whatever was done to the earlier one since", async () => {
    const [source, copy] = await twoStores();
    await expand(source, "chunk", { a: "xyz" });
    await expand(copy, "chunk", { b: "abc", c: "abc", d: "ab" });
    await source.copyMetadata(copy, { globalFilters: "doc >= 'c'" });
    await expand(copy, "chunk", { a: "AB", c: "XY", d: "X" });
    await expand(source, "chunk", { b: "xy" });
    await remove(source, "a1");
    await remove(copy, "b1");
    await remove(source, "c2");
    await edit(source, "a2", "c0");
    await put(source, "d0", "p");
    await put(source, "d1", "q");
    const expected = { a: "AB", b: "xy", c: "XY", d: "X" };
    const warnings = collectWarnings();
    await copy.copyMetadata(source);
    expect(await textsIn(copy, "chunk")).toEqual(expected);
    expect(warnings()).toEqual([expect.stringContaining("soft-deleted 1 of its children")]);
    await edit(source, "a0", "c1");
    await copy.copyMetadata(source);
    await source.copyMetadata(copy);
    expect([await textsIn(copy, "chunk"), await textsIn(source, "chunk")]).toEqual([expected, expected]);
  });

  test("edits and deletes merge, even if no child is left as it was", async () => {
    const [source, copy] = await twoStores();
    await expand(copy, "chunk", { a: "ab", b: "abc", c: "ab", d: "ab" });
    await source.copyMetadata(copy);
    await edit(copy, "a0");
    await remove(copy, "b1");
    await put(copy, "c2", "+");
    await put(source, "c0", "x");
    await put(source, "c1", "y");
    await put(source, "d2", "+");
    await edit(copy, "d0", "d1");
    await edit(source, "a1", "b0", "b2");
    await copy.copyMetadata(source);
    expect(await textsIn(copy, "chunk")).toEqual({ a: "AB", b: "AC", c: "xy+", d: "AB+" });
  });

  test("children written by hand over a fallback leave their siblings alone", async () => {
    const copy = await openDestination({ graph });
    const source = await openSource({ graph, fallbackStores: [copy] });
    await expand(copy, "chunk", { a: "abc", b: "ab", c: "ab", d: "ab" });
    await edit(source, "a1");
    await put(source, "b2", "+");
    await put(source, "c0", "x");
    await expand(source, "chunk", { d: "" });
    const warnings = collectWarnings();
    await copy.copyMetadata(source);
    expect(await textsIn(copy, "chunk")).toEqual({ a: "aBc", b: "ab+", c: "xb" });
    expect(warnings()).toEqual([
      expect.stringContaining("soft-deleted 2 of its children"),
      expect.stringContaining("merged the children of 2 of its parents"),
    ]);
  });

  test("replaceChildren over a fallback replaces the children there", async () => {
    const copy = await openDestination({ graph });
    const source = await openSource({ graph, fallbackStores: [copy] });
    await expand(copy, "chunk", { a: "abc" });
    await expand(source, "chunk", { a: "XY" });
    await copy.copyMetadata(source);
    expect(await textsIn(copy, "chunk")).toEqual({ a: "XY" });
  });

  test("a run over a fallback replaces the children there", async () => {
    const copy = await openDestination({ graph });
    const source = await openSource({ graph, fallbackStores: [copy] });
    const split = (texts: string) => (batch) => batch.map(() => [...texts].map((text, n) => ({ id: `a${n}`, text })));
    await copy.write("doc", [versioned({ doc: "a" })]);
    await materialize(copy, "chunk", split("abc"));
    tick();
    await materialize(source, "chunk", split("XY"));
    await copy.copyMetadata(source);
    expect(await textsIn(copy, "chunk")).toEqual({ a: "XY" });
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
