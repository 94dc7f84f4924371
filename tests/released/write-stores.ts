/** Writes the stores of a release into a new folder. tests/fixtures/release-0.1.0/README.md says how to run it. */
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliCompressSync } from "node:zlib";
import { type MetadataStore, openStore, type StoreOptions } from "metaxy-ts";
import { BOOKS, book, contents, features, push, run } from "./pipeline.js";

const except = (...ids: string[]) => BOOKS.filter(({ id }) => !ids.includes(id));

/** The books that the second code version first sees. Only they go or lose words later, so nothing dead is left at the first. */
const LATE = ["erased", "novel"];

async function firstCodeVersion(store: MetadataStore, defined: ReturnType<typeof features>) {
  await push(store, defined, { commit: "first" });
  await run(store, defined, [
    ...except(...LATE, "atlas", "banned", "mended", "smudged"),
    book("atlas", "attic", "maps of old seas and lands"),
    book("banned", "top", "hush"),
    book("lost", "attic", "gone soon"),
    book("mended", "middle", "torn #"),
    book("smudged", "cellar", "ink blot"),
  ]);
  await run(store, defined, [...except(...LATE, "smudged"), book("smudged", "cellar", "ink blot")]);
}

async function secondCodeVersion(store: MetadataStore, defined: ReturnType<typeof features>) {
  await push(store, defined, { commit: "second" });
  await run(store, defined, [
    ...except(...LATE, "smudged"),
    book("erased", "middle", "in pencil"),
    book("lent", "desk", "back soon"),
    book("novel", "top", "it was a dark night"),
    book("smudged", "cellar", "ink blot"),
  ]);
  await run(store, defined, BOOKS);
}

async function write(options: StoreOptions, contentsFile: string) {
  const [first, second] = [features("1"), features("2")];
  {
    await using store = await openStore({ ...options, graph: first.graph });
    await firstCodeVersion(store, first);
    if (options.type === "native") await store.optimize();
  }
  await using store = await openStore({ ...options, graph: second.graph });
  await secondCodeVersion(store, second);
  const { computed, orphaned } = await run(store, second, BOOKS);
  if (computed.length + orphaned.length > 0) throw new Error(`The store is not up to date: ${computed} ${orphaned}`);
  const lists = Object.entries(await contents(store)).map(
    ([name, rows]) => `${JSON.stringify(name)}: [${rows.map((row) => `\n${JSON.stringify(row)}`).join(",")}]`,
  );
  writeFileSync(contentsFile, `{\n${lists.join(",\n")}\n}\n`);
}

const folder = process.argv[2];
if (!folder) throw new Error("Name the folder to create.");
mkdirSync(folder);

await write({ type: "native", path: join(folder, "native"), gracePeriodMs: 0 }, join(folder, "native.json"));

const database = join(folder, "store.duckdb");
await write({ type: "duckdb", database }, join(folder, "duckdb.json"));
writeFileSync(`${database}.br`, brotliCompressSync(readFileSync(database)));
rmSync(database);
