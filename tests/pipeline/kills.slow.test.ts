import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { materialize } from "metaxy-ts";
import { expect, test } from "vitest";
import { temporaryFolder, valuesIn } from "../support/stores.js";
import { book, split } from "./library.js";
import { counts, stocked } from "./support.js";

const SCRIPT = fileURLToPath(new URL("doomed-run.ts", import.meta.url));
const ids = Array.from({ length: 16 }, (_, at) => `b${String(at).padStart(2, "0")}`);

test("killed again and again, each run does only what is left, and no parent is ever half replaced", async () => {
  const [path, log] = [temporaryFolder(), join(temporaryFolder(), "log")];
  const { store, Book, Word } = await stocked(
    [...ids, "gone"].map((id) => book(id, `${id}-kept ${id}-old`)),
    {},
    { path },
  );
  await materialize(store, Word, split);
  await store.write(
    Book,
    ids.map((id) => book(id, `${id}-kept ${id}-new`)),
  );
  await store.delete(Book, { filters: { id: "gone" } });

  const handedOver = new Set();
  async function run(death: object) {
    const before = await valuesIn(store.read(Word, { filters: "word LIKE 'b%-old'" }), "id");
    writeFileSync(log, "");
    const { signal, stderr } = spawnSync(process.execPath, [
      "--import",
      "tsx",
      SCRIPT,
      JSON.stringify({ path, log, ...death }),
    ]);
    const logged = (kind) =>
      [...readFileSync(log, "utf8").matchAll(new RegExp(`^${kind} (.*)$`, "gm"))].map(([, value]) => value);
    expect(logged("computed"), String(stderr)).toEqual(before.slice(0, logged("computed").length));
    for (const word of logged("orphaned")) handedOver.add(word);
    const words = await valuesIn(store.read(Word, { filters: "id <> 'gone'" }), "word");
    expect(words.map((word) => word.replace(/old|new/, "other")).sort()).toEqual(
      ids.flatMap((id) => [`${id}-kept`, `${id}-other`]),
    );
    return { signal, computed: logged("computed").length, left: words.filter((word) => word.endsWith("old")).length };
  }

  expect(await run({ call: 2 })).toEqual({ signal: "SIGKILL", computed: 4, left: 14 });
  expect((await run({ fileEvent: 4 })).signal).toBe("SIGKILL");
  const { stale } = await materialize(store, Word, split, { dryRun: true });
  expect(await run({ call: stale / 2 + 3 })).toEqual({ signal: "SIGKILL", computed: stale, left: 0 });
  expect(handedOver.size).toBe(6);

  const rest = [];
  const onOrphaned = (rows) => rest.push(...rows.map(({ word }) => word));
  expect(await counts(materialize(store, Word, split, { onOrphaned }))).toEqual({ orphaned: 1, removed: 1 });
  // Only the call that the kill cut short is repeated.
  expect(rest).toEqual([...ids.slice(4).map((id) => `${id}-old`), "gone-kept", "gone-old"]);
  expect((await store.check()).problems).toEqual([]);
});
