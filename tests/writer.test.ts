import { spawnSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { BaseFeature, BufferedMetadataWriter, FeatureGraph, FeatureSpec } from "metaxy-ts";
import pl from "nodejs-polars";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { intercepted, isCommit, pausing, systemError } from "./support/disks.js";
import { contents, EVERY_ROW, Left, rows } from "./support/native-features.js";
import { newStore, storeAt } from "./support/native-stores.js";
import { defined, refusal, temporaryFolder, testStore } from "./support/stores.js";

const NEVER = { flushIntervalMs: 3_600_000 };
const commits = async (store) => (await store.check()).commit;
const eventually = (check) => vi.waitFor(check, { timeout: 20_000 });

describe("flushing", () => {
  test("one flush is one commit over all features, whatever form the rows came in", async () => {
    const { store } = await newStore();
    const { store: other } = await newStore();
    await other.write(Left, rows(4, "frame"));
    const writer = new BufferedMetadataWriter(store, NEVER);
    await writer.put({ left: rows(1, "array"), right: new Set(rows(2, "set")) });
    await writer.put(
      new Map([
        [
          Left,
          (async function* () {
            yield* rows(3, "async");
          })(),
        ],
      ]),
    );
    await writer.put({ left: other.read(Left), right: await other.read(Left).toArrow() });
    await writer.put({
      right: pl
        .DataFrame(
          await other
            .read(Left)
            .toPolars()
            .then((it) => it.getColumns()),
        )
        .withColumn(pl.lit("polars").alias("id")),
    });
    expect([await commits(store), writer.numWritten]).toEqual([0, {}]);
    expect(await writer.stop()).toEqual({ left: 3, right: 3 });
    expect(await commits(store)).toBe(1);
    expect(await contents(store)).toEqual(["array=1", "async=3", "frame=4"]);
    expect(await contents(store, "right")).toEqual(["frame=4", "polars=4", "set=2"]);
  });

  test("it happens by row count and by interval", async () => {
    const { store } = await newStore();
    const byCount = new BufferedMetadataWriter(store, { ...NEVER, flushBatchSize: 3 });
    for (const id of ["a", "b", "c", "d"]) await byCount.put({ left: rows(1, id) });
    await eventually(() => expect(byCount.numWritten).toEqual({ left: 3 }));
    const byTime = new BufferedMetadataWriter(store, { flushIntervalMs: 5 });
    for (const count of [1, 2]) {
      await byTime.put({ right: rows(count, "a") });
      await eventually(() => expect(byTime.numWritten).toEqual({ right: count }));
    }
  });

  test("the later of two puts of one ID wins, awaited or not, within a flush and across flushes", async () => {
    const { store } = await newStore();
    const writer = new BufferedMetadataWriter(store, { ...NEVER, flushBatchSize: 7 });
    const put = (value: number) =>
      writer.put({
        left: rows(value, "a", `k${value}`).map((row) => (value % 4 ? row : { ...row, [`extra${value}`]: 1 })),
      });
    await Promise.all([...Array.from({ length: 19 }, (_, value) => put(value)), writer.flush()]);
    expect(await contents(store, "left", { filters: { id: "a" } })).toEqual(["a=18"]);
    expect(await store.read(Left, EVERY_ROW).count()).toBe(38);
  });

  test("an async iterable may itself use the writer, and stopping waits for it", async () => {
    const { store } = await newStore();
    const writer = new BufferedMetadataWriter(store, NEVER);
    let stopping: Promise<unknown> | undefined;
    async function* results() {
      await writer.put({ right: rows(1, "log") });
      await writer.flush();
      stopping = writer.stop();
      yield* await sleep(5, rows(1, "a"));
    }
    await writer.put({ left: results() });
    expect(await stopping).toEqual({ left: 1, right: 1 });
  });

  test.for([
    ["ignore", [{ extra: "x" }, { extra: 1 }], [null, null]],
    ["append", [{ n: 2n }, { n: 1.5 }], [2, 1.5]],
  ] as const)(
    "puts that separate writes would take are written together, with %s",
    async ([onSchemaChange, extras, stored]) => {
      const { store } = await newStore({ onSchemaChange });
      await store.write(Left, [{ ...rows(0, "first")[0], n: 1 }]);
      const writer = new BufferedMetadataWriter(store, NEVER);
      for (const [at, extra] of extras.entries())
        await writer.put({ left: [{ ...rows(at + 1, `k${at}`)[0], ...extra }] });
      await writer.stop();
      const found = await store.read(Left, { filters: "value > 0" }).toArray();
      expect(found.sort((left, right) => left.value - right.value).map(({ n }) => n)).toEqual(stored);
    },
  );

  test("closing the store flushes its writers first", async () => {
    const { store, path } = await newStore();
    const writer = new BufferedMetadataWriter(store, NEVER);
    const putting = writer.put({ left: rows(1, "a") });
    await store.close();
    await putting;
    expect(await contents(await storeAt(path))).toEqual(["a=1"]);
    expect((await refusal(writer.put({ left: rows(1, "b") }))).code).toBe("CLOSED");
  });

  test("it keeps the graph that was active when it was made", async () => {
    const versioned = (codeVersion: string) =>
      new FeatureGraph().add(
        new FeatureSpec({ key: "left", idColumns: ["id"], fields: [{ key: "data", codeVersion }] }),
      );
    const [first, second] = [versioned("1"), versioned("2")];
    const store = await testStore();
    const writer = first.use(() => new BufferedMetadataWriter(store));
    await second.use(() => writer.put({ left: rows(1, "a") }).then(() => writer.stop()));
    expect([await first.use(() => contents(store)), await second.use(() => contents(store))]).toEqual([["a=1"], []]);
  });

  test("a put waits while the buffer is full, and a flush can time out without losing anything", async () => {
    const { disk, reached, resume } = pausing(isCommit);
    const { store } = await newStore({ disk });
    const writer = new BufferedMetadataWriter(store, { ...NEVER, maxQueueSize: 2 });
    await writer.put({ left: rows(1, "a", "b") });
    const third = writer.put({ left: rows(1, "c") });
    await reached;
    expect(await Promise.race([third.then(() => "taken"), sleep(20, "waiting")])).toBe("waiting");
    expect((await refusal(writer.flush({ timeoutMs: 1 }))).code).toBe("TIMEOUT");
    resume();
    expect(await writer.stop()).toEqual({ left: 3 });
  });
});

describe("put", () => {
  test("is not affected by later changes to its rows", async () => {
    const { store } = await newStore();
    const writer = new BufferedMetadataWriter(store, NEVER);
    const batch = rows(0, "a");
    for (const id of ["a", "b", "c"]) {
      Object.assign(batch[0], { id }).metaxy_provenance_by_field.data = id;
      const putting = writer.put({ left: batch });
      batch[0].value++;
      await putting;
    }
    await writer.stop();
    expect(await contents(store)).toEqual(["a=0", "b=1", "c=2"]);
    expect(await store.read(Left, { filters: { id: "b" } }).toArray()).toMatchObject([
      { metaxy_provenance_by_field: { data: "b" } },
    ]);
  });

  const good = {
    id: "a",
    score: 1,
    note: "x",
    tags: ["x"],
    at: new Date(0),
    big: 1n,
    count: 1,
    box: { w: 1 },
    metaxy_provenance_by_field: { default: "1" },
  };
  test.for([
    { id: null },
    { score: -1 },
    { score: undefined },
    { note: 5 },
    { note: "\ud800" },
    { id: "\ud800" },
    { Note: "x" },
    { tags: [1] },
    { at: new Date(Number.NaN) },
    { big: 2n ** 64n },
    { count: 2n ** 60n },
    { box: { w: "wide" } },
    { box: new Map() },
    { metaxy_provenance_by_field: undefined },
    { metaxy_provenance_by_field: { default: null } },
    { metaxy_data_version_by_field: {} },
    { metaxy_created_at: "today" },
  ])("refuses a bad batch whole and goes on: %o", async (fault) => {
    const { graph } = defined(() => ({
      Scored: BaseFeature({ key: "scored", idColumns: ["id"], columns: { id: z.string(), score: z.number().min(0) } }),
      Other: BaseFeature({ key: "other", idColumns: ["id"] }),
    }));
    const store = await testStore({ graph });
    const writer = new BufferedMetadataWriter(store, NEVER);
    await writer.put({ scored: [good], other: [good] });
    const error = await refusal(
      writer.put({ other: [{ ...good, id: "lost" }], scored: [{ ...good, id: "b", ...fault }] }),
    );
    expect(error.message).toMatch(/"scored"/);
    await writer.put({ scored: [{ ...good, id: "c" }] });
    expect([await writer.stop(), writer.hasError]).toEqual([{ scored: 2, other: 1 }, false]);
  });
});

describe("failures", () => {
  test("a retry adds nothing twice, even if the failed flush had in fact committed", async () => {
    let [linked, failures] = [false, 0];
    const disk = intercepted(async (step, run) => {
      if (linked && step.name === "syncDir" && step.path.endsWith("log") && failures++ < 4) throw systemError("EIO");
      linked ||= isCommit(step);
      return run();
    });
    const { store } = await newStore({ disk });
    const writer = new BufferedMetadataWriter(store, { retryDelayMs: 1 });
    await writer.put({ left: rows(1, "a", "b") });
    expect(await writer.stop()).toEqual({ left: 2 });
    expect(failures).toBeGreaterThan(4);
    expect(await contents(store, "left", EVERY_ROW)).toEqual(["a=1", "b=1"]);
  });

  test("after its last retry every call rejects with the cause, and the rows can be taken back", async () => {
    let [full, attempts] = [true, 0];
    const disk = intercepted((step, run) =>
      full && isCommit(step) && ++attempts ? Promise.reject(systemError("ENOSPC")) : run(),
    );
    const { store } = await newStore({ disk });
    const writer = new BufferedMetadataWriter(store, {
      flushBatchSize: 2,
      maxQueueSize: 0,
      retries: 2,
      retryDelayMs: 1,
    });
    await writer.put({ left: rows(1, "a") });
    await Promise.all([writer.put({ left: rows(2, "a") }), writer.put({ left: rows(3, "a", "b") })]);
    for (const call of [() => writer.flush(), () => writer.put({ left: rows(9, "z") }), () => writer.stop()]) {
      expect(await refusal(call)).toMatchObject({
        code: "WRITER_FAILED",
        message: expect.stringMatching(/4 unwritten rows.*disk is full/),
        cause: { code: "IO_FAILED" },
      });
    }
    expect([writer.hasError, attempts]).toEqual([true, 3]);
    full = false;
    await store.writeMulti(await writer.takeUnwritten());
    expect(await contents(store, "left", EVERY_ROW)).toEqual(["a=1", "a=2", "a=3", "b=3"]);
    expect(await contents(store)).toEqual(["a=3", "b=3"]);
    expect(await writer.takeUnwritten()).toEqual({});
  });
});

describe("the end of the process", () => {
  function run(ending: string) {
    const path = temporaryFolder();
    const imported = (file: string) => `await import(${JSON.stringify(new URL(file, import.meta.url))})`;
    const script = `
      const { BufferedMetadataWriter, openStore } = ${imported("../src/index.ts")};
      const { graph, rows } = ${imported("support/native-features.ts")};
      const path = ${JSON.stringify(path)};
      const writer = new BufferedMetadataWriter(await openStore({ type: "native", path, graph }), { flushIntervalMs: 3600000, retryDelayMs: 1 });
      await writer.put({ left: rows(1, "a") });
      ${ending}`;
    return {
      path,
      ...spawnSync(process.execPath, ["--import", "tsx", "--input-type=module", "--eval", script], {
        encoding: "utf8",
      }),
    };
  }

  test("a natural end flushes first, also after an empty put during a flush", async () => {
    const { path, status, stderr } = run(`
      const flushing = writer.flush();
      await new Promise(setImmediate);
      await writer.put({});
      await flushing;
      await writer.put({ left: rows(2, "b") });`);
    expect([status, stderr]).toEqual([0, ""]);
    expect(await contents(await storeAt(path))).toEqual(["a=1", "b=2"]);
  });

  test.for([
    ["process.exit()", /1 rows unwritten. Await its stop/],
    [
      'const fs = await import("node:fs"); fs.rmSync(path + "/tables", { recursive: true }); fs.writeFileSync(path + "/tables", "")',
      /1 rows unwritten. Cannot use/,
    ],
  ] as const)("a loss is reported and fails the process: %$", ([ending, message]) => {
    expect(run(ending)).toMatchObject({ status: 1, stderr: expect.stringMatching(message) });
  });
});
