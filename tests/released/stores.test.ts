/** An upgrade alone never loses a row or recomputes one. A failure here is mended in the source, never in the fixtures. */
import { once } from "node:events";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { brotliDecompressSync } from "node:zlib";
import { featureStatus, type MetadataStore, materialize, openStore, pushedGraph, type StoreOptions } from "metaxy-ts";
import { describe, expect, onTestFinished, test } from "vitest";
import { inOrder, temporaryFolder } from "../support/stores.js";
import { BOOKS, book, contents, features, push, run } from "./pipeline.js";

const fixture = (name: string) => fileURLToPath(new URL(`../fixtures/release-0.1.0/${name}`, import.meta.url));

const COPIES: Record<string, (path: string) => StoreOptions> = {
  native(path) {
    cpSync(fixture("native"), path, { recursive: true });
    return { type: "native", path };
  },
  duckdb(database) {
    writeFileSync(database, brotliDecompressSync(readFileSync(fixture("store.duckdb.br"))));
    return { type: "duckdb", database };
  },
};

const sorted = (lists: Record<string, object[]>) =>
  Object.fromEntries(Object.entries(lists).map(([name, rows]) => [name, inOrder(rows)]));

const NOTHING = { computed: 0, failed: 0, removed: 0, retired: 0, rows: 0, orphaned: 0, remaining: 0 };
/** One input of each lineage has never succeeded, and one failed after a change. */
const ONLY_FAILURES = { ...NOTHING, new: 1, stale: 1, skipped: 2 };
const UP_TO_DATE = { ...NOTHING, new: 0, stale: 0, skipped: 0 };

const withBook = (changed: ReturnType<typeof book>) => BOOKS.map((it) => (it.id === changed.id ? changed : it));

describe.each(Object.keys(COPIES))("a %s store of release 0.1.0", (type) => {
  async function openCopy() {
    const defined = features("2");
    const store = await openStore({ ...COPIES[type](join(temporaryFolder(), "store")), graph: defined.graph });
    onTestFinished(() => store.close());
    return { store, defined };
  }

  async function expectWhole(store: MetadataStore) {
    const released = JSON.parse(readFileSync(fixture(`${type}.json`), "utf8"));
    expect(sorted(await contents(store))).toMatchObject(sorted(released));
    // The books "blank" and "erased" have no words, so only their done markers keep them from being new.
    const { samples } = await featureStatus(store, "word", { sampleKeys: BOOKS.length });
    expect(samples).toMatchObject({ new: [{ id: "garbled" }], stale: [{ id: "smudged" }], orphaned: [] });
  }

  test("is read whole, has nothing to compute or remove, and then recomputes only what changes", async () => {
    const { store, defined } = await openCopy();
    await expectWhole(store);

    // Twice, since the first run may record what the second goes by.
    for (let round = 0; round < 2; round++) {
      expect(await run(store, defined, BOOKS)).toMatchObject({
        computed: [],
        orphaned: [],
        results: {
          "raw/book": UP_TO_DATE,
          review: ONLY_FAILURES,
          shelf: ONLY_FAILURES,
          word: ONLY_FAILURES,
          "word/sound": UP_TO_DATE,
        },
      });
    }
    expect(await push(store, defined)).toMatchObject({ alreadyPushed: true, updatedFeatures: [] });
    await expectWhole(store);

    expect(await run(store, defined, withBook(book("novel", "middle", "it rained")))).toMatchObject({
      computed: [
        "raw/book novel",
        "review novel",
        "shelf middle",
        "word novel",
        "word/sound novel:0",
        "word/sound novel:1",
      ],
      orphaned: ["word novel:2", "word/sound novel:2"],
    });
  });

  test("recomputes only what changed if its first run has a change", async () => {
    const { store, defined } = await openCopy();
    expect(await run(store, defined, withBook(book("erased", "middle", "inked")))).toMatchObject({
      computed: ["raw/book erased", "review erased", "shelf middle", "word erased", "word/sound erased:0"],
      orphaned: [],
    });
  });

  test("records its groups' members in its first run, and then notices a renamed one", async () => {
    const { store, defined } = await openCopy();
    await run(store, defined, BOOKS);
    const { computed } = await run(
      store,
      defined,
      BOOKS.map((it) => (it.id === "novel" ? { ...it, id: "novella" } : it)),
    );
    expect(computed).toContain("shelf middle");
  });

  test("keeps a root's value that may be a result of compute, until a run without compute stores the listed one", async () => {
    const { store, defined } = await openCopy();
    const reprinted = (year: number) =>
      BOOKS.map((it) => (it.id === "novel" ? { ...it, printed: new Date(Date.UTC(year)) } : it));
    const printed = async () =>
      (await store.read("raw/book", { filters: { id: "novel" } }).toArray())[0].printed.getUTCFullYear();
    const warned = once(process, "warning");
    await run(store, defined, reprinted(2010));
    expect((await warned)[0].message).toContain('"printed"');
    expect(await printed()).toBe(2001);
    await materialize(store, "raw/book", null, { samples: reprinted(2010) });
    expect(await run(store, defined, reprinted(2020))).toMatchObject({ computed: [] });
    expect(await printed()).toBe(2020);
  });

  test("gives back the graph of each push", async () => {
    const { store } = await openCopy();
    const { pushes } = JSON.parse(readFileSync(fixture(`${type}.json`), "utf8"));
    for (const [index, { graph }] of [features("2"), features("1")].entries()) {
      const pushed = await pushedGraph(store, pushes[index].projectVersion);
      for (const key of graph.listFeatures()) expect(pushed.featureVersion(key)).toBe(graph.featureVersion(key));
    }
  });
});
