import { join } from "node:path";
import { BaseFeature, scanFile } from "metaxy-ts";
import { expect, test } from "vitest";
import { storeWith, temporaryFolder, versioned } from "./support/stores.js";

test("bytes that repeat, which Parquet gives a Bloom filter, are found by filters and by joins", async () => {
  const { store } = await storeWith(() => ({ Page: BaseFeature({ key: "page", idColumns: ["doc", "n"] }) }));
  const doc = Uint8Array.of(0, 255);
  const pages = Array.from({ length: 100 }, (_, n) => versioned({ doc, n, source: { doc } }));
  await store.write("page", pages);
  const file = join(temporaryFolder(), "pages.parquet");
  await store.read("page").writeParquet(file);

  expect(await store.read("page", { filters: { doc } }).count()).toBe(100);
  expect(await scanFile(file).filter({ doc }).count()).toBe(100);
  for (const column of ["doc", "source.doc"])
    expect(await store.sql(`SELECT * FROM page WHERE ${column} = '\\x00\\xFF'::BLOB`).count()).toBe(100);
  await using increment = await store.resolveUpdate("page", { samples: pages.slice(1) });
  expect(await increment.orphaned.select("n").toArray()).toEqual([{ n: 0 }]);
});
