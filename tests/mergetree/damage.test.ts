import { randomBytes } from "node:crypto";
import {
  chmodSync,
  copyFileSync,
  cpSync,
  existsSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { basename, join, relative } from "node:path";
import type { MetadataStore } from "metaxy-ts";
import { describe, expect, test } from "vitest";
import { entryForm, seal, sealLog } from "../../src/mergetree/format.js";
import { pausing } from "../support/disks.js";
import { contents, EVERY_ROW, Left, Piece, Right, rows } from "../support/native-features.js";
import { age, commitUpTo, copyOf, filesIn, flipBit, logFile, newStore, storeAt } from "../support/native-stores.js";
import { refusal, temporaryFolder } from "../support/stores.js";

/** Resolves to the file of the one part that `change` makes. */
async function partOf(path: string, change: () => Promise<unknown>) {
  const before = filesIn(path, "tables");
  await change();
  return filesIn(path, "tables").filter((file) => !before.includes(file))[0];
}

async function twoWrites() {
  const { store, path } = await newStore({ gracePeriodMs: 0 });
  await store.write(Left, rows(1, "a", "m"), { idempotencyKey: "first" });
  const part = await partOf(path, () => store.write(Left, rows(2, "m", "z"), { idempotencyKey: "second" }));
  return { store, path, part };
}

const filesAtFault = async (store: MetadataStore) => (await store.check()).problems.map(({ file }) => file);
const inStore = (path: string, file: string) => relative(path, file).replaceAll("\\", "/");
const HARMS: [string, (file: string) => void][] = [
  ["missing", (file) => rmSync(file)],
  ["cut short", (file) => truncateSync(file, 100)],
  ["changed in one bit", flipBit],
];

describe.each(HARMS)("a part that is %s", (harm, inflict) => {
  test("fails the reads that need it, by name, and is reported and set aside", async () => {
    const { store, path, part } = await twoWrites();
    inflict(part);
    const { code, message } = await refusal(contents(store));
    expect([code, message]).toEqual(["PART_DAMAGED", expect.stringContaining(basename(part))]);
    expect(await contents(store, "left", { filters: { id: "a" } })).toEqual(["a=1"]);
    const kind = harm === "missing" ? "missing_part" : "damaged_part";
    const problem = { kind, file: inStore(path, part), table: "left", rows: 2 };
    expect(await store.check()).toMatchObject({ ok: false, partsChecked: 2, problems: [problem] });

    expect(await store.repair()).toMatchObject({ detached: [problem] });
    await store.optimize();
    expect(filesIn(path, "detached").map((file) => basename(file))).toEqual(harm === "missing" ? [] : [basename(part)]);
    expect(await filesAtFault(store)).toEqual([]);
    expect(await store.repair()).toEqual({ detached: [] });
  });
});

test("a part too large to hash on every read fails reads once check has found it damaged", async () => {
  const { store, path } = await newStore();
  const ids = Array.from({ length: 800 }, () => randomBytes(2000).toString("hex"));
  flipBit(await partOf(path, () => store.write(Left, rows(1, ...ids))));
  expect((await store.check()).ok).toBe(false);
  expect((await refusal(store.read(Left, { columns: ["value"] }).toArray())).code).toBe("PART_DAMAGED");
});

describe("repair", () => {
  test("says that older rows are the latest again, and downstream sees their samples as stale or orphaned", async () => {
    const { store, part } = await twoWrites();
    const parents = await (await store.resolveUpdate(Piece)).new.toArray();
    await store.write(
      Piece,
      parents.map(({ id, metaxy_provenance_by_field }) => ({ id, piece: "p", metaxy_provenance_by_field })),
    );
    flipBit(part);
    const { detached } = await store.repair();
    expect(detached[0].message).toMatch(/commits 2 to 2.*Older rows that it replaced or deleted are the latest again/);
    expect(await contents(store)).toEqual(["a=1", "m=1"]);
    const { stale, orphaned } = await store.resolveUpdate(Piece);
    expect([await stale.toArray(), await orphaned.toArray()]).toMatchObject([[{ id: "m" }], [{ id: "z" }]]);
    expect((await refusal(contents(store, "left", { asOf: 2 }))).code).toBe("HISTORY_UNAVAILABLE");
  });

  test("lets the lost write, and only that, be repeated under its idempotency key", async () => {
    const { store, path, part } = await twoWrites();
    flipBit(part);
    await store.repair();
    await commitUpTo(store, 200);
    const reopened = await storeAt(path);
    const repeat = async (on: MetadataStore, idempotencyKey: string) =>
      (await on.write(Left, rows(2, "m", "z"), { idempotencyKey })).rows;
    expect([await repeat(reopened, "first"), await repeat(reopened, "second"), await repeat(store, "second")]).toEqual([
      0, 2, 0,
    ]);
  });

  test("never lets clean-up delete a part that turns up again", async () => {
    const { store, path, part } = await twoWrites();
    const original = readFileSync(part);
    flipBit(part);
    const damaged = readFileSync(part);
    await store.repair();
    writeFileSync(part, original);
    age([part]);
    await store.optimize();
    expect(new Set(filesIn(path, "detached").map((file) => readFileSync(file)))).toEqual(new Set([original, damaged]));
  });
});

describe("the log", () => {
  test.each([
    ...HARMS,
    ["another entry", (file: string) => copyFileSync(file.replace("2.json", "1.json"), file)] as const,
  ])("with an entry that is %s refuses reads and changes, by name", async (_, inflict) => {
    const { store, path } = await twoWrites();
    await store.write(Left, rows(3, "c"));
    inflict(logFile(path, 2));
    age(filesIn(path));
    const files = filesIn(path);
    const reopened = await storeAt(path, { gracePeriodMs: 0 });
    for (const call of [
      () => contents(reopened),
      () => reopened.write(Left, []),
      () => reopened.optimize(),
      () => reopened.repair(),
    ])
      expect(await refusal(call)).toMatchObject({
        code: "LOG_DAMAGED",
        message: expect.stringContaining(logFile(path, 2)),
      });
    expect(await filesAtFault(reopened)).toEqual([inStore(path, logFile(path, 2))]);
    expect(filesIn(path)).toEqual(files);
  });

  test("that is lost altogether is not taken for an empty store", async () => {
    const { path } = await twoWrites();
    rmSync(join(path, "log"), { recursive: true });
    const reopened = await storeAt(path);
    expect((await refusal(reopened.write(Right, rows(1, "r")))).code).toBe("LOG_DAMAGED");
    expect(await filesAtFault(reopened)).toEqual(["log"]);
    rmSync(join(path, "store.json"));
    expect((await refusal(storeAt(path))).code).toBe("NOT_A_STORE");
  });

  test("that lost its last entry stops an open store, and that entry's part is kept", async () => {
    const { store, path, part } = await twoWrites();
    rmSync(logFile(path, 2));
    expect((await refusal(contents(store))).code).toBe("LOG_DAMAGED");
    age([part]);
    await (await storeAt(path)).optimize();
    expect(filesIn(path, "detached").map((file) => basename(file))).toEqual([basename(part)]);
  });

  test("survives a damaged checkpoint or archive, and reports it", async () => {
    const { store, path } = await twoWrites();
    await commitUpTo(store, 203);
    const archive = join(path, "log", "history", "000000000100.json");
    for (const file of [logFile(path, 200, ".checkpoint"), logFile(path, 100, ".checkpoint"), archive]) {
      const copy = copyOf(path);
      flipBit(file.replace(path, copy));
      const reopened = await storeAt(copy);
      expect((await reopened.write(Left, rows(3, "c"))).commit).toBe(204);
      expect(await contents(reopened)).toEqual(["a=1", "c=3", "m=2", "z=2"]);
      expect(await filesAtFault(reopened)).toEqual([inStore(path, file)]);
    }
  });

  test.each([1, 101])("of another store, with %i commits, is refused", async (commits) => {
    const [{ path }, other] = [await newStore(), await newStore()];
    await commitUpTo(other.store, commits);
    cpSync(join(other.path, "log"), join(path, "log"), { recursive: true });
    expect((await refusal((await storeAt(path)).write(Left, []))).code).toBe("LOG_DAMAGED");
  });

  test("never takes an entry that no reader would accept", () => {
    const entry = { commit: 1, id: "", parent: "", time: 0, operation: "write", edits: [{ table: "../outside" }] };
    expect(() => sealLog(entry, entryForm)).toThrow("would be unreadable");
  });
});

describe("store.json", () => {
  const indented = (file: string) => JSON.stringify(JSON.parse(readFileSync(file, "utf8")), null, 2);

  test("and the log are read after a formatter has indented them, with Windows line ends and a byte-order mark", async () => {
    const { path } = await twoWrites();
    for (const file of filesIn(path).filter((it) => it.endsWith(".json")))
      writeFileSync(file, `\uFEFF${indented(file).replaceAll("\n", "\r\n")}`);
    expect(await contents(await storeAt(path))).toEqual(["a=1", "m=2", "z=2"]);
  });

  test.each(HARMS.slice(0, 2))("that is %s is never made anew", async (_, inflict) => {
    const { path } = await twoWrites();
    inflict(join(path, "store.json"));
    expect(await refusal(storeAt(path))).toMatchObject({
      code: "NOT_A_STORE",
      message: expect.stringContaining("backup"),
    });
  });
});

test("a newer format is refused on opening, and by a store that was already open", async () => {
  const { store, path } = await twoWrites();
  writeFileSync(join(path, "store.json"), JSON.stringify({ format_version: 3 }));
  writeFileSync(logFile(path, 3), seal({ format_version: 3, commit: 3 }));
  for (const call of [() => storeAt(path), () => store.write(Left, rows(3, "c"))])
    expect(await refusal(call)).toMatchObject({
      code: "UNSUPPORTED_FORMAT",
      message: expect.stringMatching(/version 3.*Upgrade/),
    });
});

describe("backup", () => {
  test.each([
    ["reading the log", "000000000002.json", 201],
    ["copying parts", ".parquet", 2],
  ])(
    "is one snapshot with its history, although others write, merge and prune while it is %s",
    async (_, file, commit) => {
      const { store, path } = await twoWrites();
      let reads = 0;
      // The log is read once to refresh the state, and once to copy it.
      const { disk, reached, resume } = pausing((step) => step.path.endsWith(file) && ++reads === 2);
      const target = join(temporaryFolder(), "copy");
      const backingUp = (await storeAt(path, { mode: "r", disk })).backup(target);
      await reached;
      const busy = await storeAt(path);
      await busy.write(Left, rows(3, "c"));
      await busy.optimize();
      await commitUpTo(busy, 201);
      resume();
      expect(await backingUp).toMatchObject({ commit });

      const copy = await storeAt(target);
      expect(await contents(copy, "left", EVERY_ROW)).toEqual(
        await contents(store, "left", { ...EVERY_ROW, asOf: commit }),
      );
      expect(await contents(copy, "left", { asOf: 1 })).toEqual(["a=1", "m=1"]);
      expect(await copy.write(Left, rows(1, "a"), { idempotencyKey: "first" })).toEqual({ commit: 1, rows: 0 });
      await commitUpTo(copy, commit + 100);
      expect(await filesAtFault(copy)).toEqual([]);
    },
  );

  test("of a store without commits opens", async () => {
    const target = temporaryFolder();
    await (await newStore()).store.backup(target);
    expect((await (await storeAt(target)).write(Left, rows(1, "a"))).commit).toBe(1);
  });

  test("of write-protected parts makes copies that it can open to sync", async () => {
    const { store, path, part } = await twoWrites();
    chmodSync(part, 0o444);
    const target = temporaryFolder();
    await store.backup(target);
    expect(statSync(join(target, relative(path, part))).mode & 0o200).toBe(0o200);
  });

  test("refuses to copy a damaged part, to overwrite, and to nest", async () => {
    const { store, path, part } = await twoWrites();
    for (const target of [copyOf(path), join(path, "copy")])
      expect((await refusal(store.backup(target))).code).toBe("INVALID_ARGUMENT");
    flipBit(part);
    const target = temporaryFolder();
    expect((await refusal(store.backup(target))).code).toBe("PART_DAMAGED");
    expect(existsSync(join(target, "store.json"))).toBe(false);
  });
});
