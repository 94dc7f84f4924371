/**
 * The user's program that wrote the stores in tests/fixtures/release-0.1.0. It uses only the public API of that release,
 * and its definitions must stay as they are.
 */
import { fileURLToPath } from "node:url";
import {
  asset,
  BaseFeature,
  FeatureGraph,
  init,
  LineageRelationship,
  type MetadataStore,
  pushHistory,
  readFailures,
  runAssets,
} from "metaxy-ts";
import { z } from "zod";

export function features(codeVersion: "1" | "2") {
  const graph = new FeatureGraph({ project: "library" });
  return graph.use(() => {
    class Book extends BaseFeature({
      key: "raw/book",
      idColumns: ["id"],
      fields: ["text", "cover"],
      columns: { id: z.string(), shelf: z.string(), text: z.string(), cover: z.string(), printed: z.date() },
    }) {}
    const reading = (field: "text" | "cover") => [{ feature: Book, fields: [field] }];
    class Review extends BaseFeature({
      key: "review",
      idColumns: ["id"],
      deps: [{ feature: Book, filters: ["cover <> 'banned'"] }],
      fields: [
        { key: "length", codeVersion, deps: reading("text") },
        { key: "shade", deps: reading("cover") },
      ],
      columns: { id: z.string(), length: z.int(), look: z.object({ shade: z.string(), gloss: z.number().nullable() }) },
    }) {}
    class Shelf extends BaseFeature({
      key: "shelf",
      idColumns: ["shelf"],
      deps: [{ feature: Book, lineage: LineageRelationship.aggregation({ on: ["shelf"] }) }],
      fields: [{ key: "texts", deps: reading("text") }],
      columns: { shelf: z.string(), texts: z.array(z.string()) },
    }) {}
    class Word extends BaseFeature({
      key: "word",
      idColumns: ["id", "position"],
      deps: [{ feature: Book, lineage: LineageRelationship.expansion({ on: ["id"] }) }],
      fields: [{ key: "word", codeVersion, deps: reading("text") }],
      columns: { id: z.string(), position: z.int(), word: z.string() },
    }) {}
    class Sound extends BaseFeature({
      key: "word/sound",
      idColumns: ["id", "position"],
      deps: [Word],
      columns: { id: z.string(), position: z.int(), vowels: z.int() },
    }) {}
    return { graph, Book, Review, Shelf, Word, Sound };
  });
}
export type Features = ReturnType<typeof features>;

export function book(id: string, shelf: string, text: string, cover = "red") {
  const printed = new Date(Date.UTC(2001, 0, id.length));
  return { id, shelf, text, cover, printed, metaxy_provenance_by_field: { text, cover } };
}
type Listing = readonly ReturnType<typeof book>[];

/** The last listing. Each feature fails on a text with a "#", and a book without text has no words. */
export const BOOKS: Listing = [
  book("atlas", "top", "maps of old seas"),
  book("banned", "top", "hush", "banned"),
  book("blank", "top", ""),
  book("diary", "middle", "dear día"),
  book("erased", "middle", ""),
  book("garbled", "low", "#"),
  book("mended", "middle", "whole again"),
  book("novel", "middle", "it was night"),
  book("smudged", "cellar", "ink #"),
];

/** An error's own stack would put the paths of one machine into the stores. */
const unreadable = (text: string) =>
  Object.assign(new RangeError(`Cannot read "${text}".`), { stack: "RangeError\n    at read (reader.js:1:1)" });
const reading = <Result>(text: string, result: Result) => (text.includes("#") ? unreadable(text) : result);

/** Runs every asset, and lists the keys that were given to `compute` and to `onOrphaned`. */
export async function run(store: MetadataStore, { Book, Review, Shelf, Word, Sound }: Features, books: Listing) {
  const computed: string[] = [];
  const orphaned: string[] = [];
  const recording = (feature, compute, options = {}) => {
    const { key, idColumns } = store.graph.get(feature).spec;
    const name = (row) => `${key} ${idColumns.flatMap((column) => row[column] ?? []).join(":")}`;
    const onOrphaned = (rows) => void orphaned.push(...rows.map(name));
    return asset(feature, { ...options, retries: 0, onOrphaned }, (batch) => {
      computed.push(...batch.map((input) => name(input.key)));
      return batch.map(compute);
    });
  };
  const wordsOf = (text: string) => (text.match(/\S+/g) ?? []).map((word, position) => ({ word, position }));
  const result = await runAssets(store, [
    recording(Book, () => ({}), { samples: books }),
    recording(Review, ({ row }) =>
      reading(row.text, { length: row.text.length, look: { shade: row.cover, gloss: row.text ? 0.5 : null } }),
    ),
    recording(Shelf, ({ rows }) => {
      const texts = rows.map(({ text }) => text);
      return reading(texts.join(), { texts });
    }),
    recording(Word, ({ row }) => reading(row.text, wordsOf(row.text))),
    recording(Sound, ({ row }) => ({ vowels: row.word.replace(/[^aeiou]/g, "").length })),
  ]);
  const results = result.assets.map((outcome) => {
    if (outcome.status === "done") return [outcome.feature, outcome.result] as const;
    throw outcome.status === "error" ? outcome.error : new Error(`${outcome.feature} did not run.`);
  });
  return { computed: computed.sort(), orphaned: orphaned.sort(), results: Object.fromEntries(results) };
}

export async function push(store: MetadataStore, { graph }: Features, tags = {}) {
  const configFile = fileURLToPath(new URL("metaxy.toml", import.meta.url));
  const project = await graph.use(() => init({ configFile, env: {} }));
  return project.push({ store, tags });
}

/** Every row of every version, the failures and the pushes, as JSON. */
export async function contents(store: MetadataStore) {
  const everything = { withFeatureHistory: true, withSampleHistory: true, includeSoftDeleted: true };
  const found: Record<string, unknown[]> = { pushes: await pushHistory(store) };
  for (const key of store.graph.topologicalSort()) {
    found[`live rows of ${key}`] = await store.read(key).toArray();
    found[`history of ${key}`] = await store.read(key, everything).toArray();
    found[`failures of ${key}`] = await readFailures(store, key).toArray();
  }
  return JSON.parse(JSON.stringify(found)) as Record<string, object[]>;
}
