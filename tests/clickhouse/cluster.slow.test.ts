import { BaseFeature, LineageRelationship } from "metaxy-ts";
import { describe, expect, onTestFinished, test } from "vitest";
import { Ddl } from "../../integrations/clickhouse/ddl.js";
import { textLiteral } from "../../integrations/clickhouse/literals.js";
import { samplesTable } from "../../integrations/sql-store/layout.js";
import { logTable, WRITES_LOG } from "../../integrations/sql-store/logs.js";
import { startClickHouse } from "../../scripts/clickhouse/server.js";
import { FLOAT } from "../../src/model/data-type.js";
import { CLIPS, clip, HISTORY } from "../support/store-suite.js";
import { defined, expectRefusal, inOrder, testStore, valuesIn, versioned } from "../support/stores.js";
import { relayTo } from "./relay.js";
import { clipDatabase, useClickHouse } from "./servers.js";

const MANY = Array.from({ length: 24 }, (_, at) => clip(`id${at}`, at, `speaker${at % 4}`));
const sum = (counts: readonly string[]) => counts.reduce((all, count) => all + Number(count), 0);

describe("on two shards", () => {
  const local = useClickHouse({ shards: 2 });
  const addresses = () => local.nodes.map(({ port }) => `127.0.0.1:${port}`);

  test("each sample's rows are on one shard, and either server answers for all", async () => {
    const { store, open, askEach, Clip } = await clipDatabase(local);
    await store.write(Clip, MANY);
    const second = await open({ connectionParams: { port: local.nodes[1].port } });
    await second.write(Clip, MANY);
    for (const engine of await askEach("SHOW CREATE raw__clip FORMAT Raw"))
      expect(engine).toMatch(/ENGINE = Distributed\('local', '\w+', 'raw__clip__metaxy_local', cityHash64\(id\)\)/);
    const samples = await askEach("SELECT uniqExact(id) FROM raw__clip__metaxy_local");
    expect([sum(samples), samples.includes("0")]).toEqual([24, false]);
    expect([await second.read(Clip).count(), await store.read(Clip, HISTORY).count()]).toEqual([24, 48]);
    await second.dropFeatureMetadata(Clip);
    expect(await askEach("SHOW TABLES LIKE 'raw%'")).toEqual(["", ""]);
  });

  test("groups and children that span shards resolve as in a native store", async () => {
    const { graph, Clip } = defined(() => {
      const Clip = BaseFeature({ key: "clip", idColumns: ["id"] });
      const by = (lineage) => [{ feature: Clip, lineage }];
      BaseFeature({
        key: "voice",
        idColumns: ["speaker"],
        deps: by(LineageRelationship.aggregation({ on: ["speaker"] })),
      });
      BaseFeature({ key: "word", idColumns: ["id", "at"], deps: by(LineageRelationship.expansion({ on: ["id"] })) });
      return { Clip };
    });
    const { store: cluster, askEach } = await clipDatabase(local, { graph });
    const shown = async (store, key: string, id: string) => {
      const increment = await store.resolveUpdate(key);
      const frames = [increment.new, increment.stale, increment.orphaned];
      return Promise.all(frames.map(async (it) => inOrder(await it.select(id, "metaxy_provenance").toArray())));
    };
    const play = async (store) => {
      await store.write(Clip, MANY);
      await store.write(
        "voice",
        (await store.resolveUpdate("voice")).new.select("speaker", "metaxy_provenance_by_field"),
      );
      const parents = await (await store.resolveUpdate("word")).new.toArray();
      await store.write(
        "word",
        parents.flatMap((parent) => [0, 1, 2, 3].map((at) => ({ ...parent, at }))),
      );
      await store.write(Clip, [clip("id0", 99, "speaker0"), clip("id1", 1, "newcomer")]);
      await store.delete(Clip, { filters: { speaker: "speaker2" } });
      return [await shown(store, "voice", "speaker"), await shown(store, "word", "id")];
    };
    const answers = await play(cluster);
    expect(answers.flat().map((rows) => rows.length)).toEqual([1, 11, 1, 0, 1, 6]);
    expect(answers).toEqual(await play(await testStore({ graph })));
    expect(sum(await askEach("SELECT uniqExact(speaker) FROM clip__metaxy_local"))).toBeGreaterThan(5);
    expect(sum(await askEach("SELECT uniqExact(id) FROM word__metaxy_local"))).toBeGreaterThan(24);
  });

  test("a row that is not on its ID's shard, as after adding a shard, is still superseded and deleted", async () => {
    const { store, open, ask, askEach, Clip } = await clipDatabase(local, {
      settings: { optimize_skip_unused_shards: 1 },
    });
    await store.write(Clip, []);
    const allOnFirst = "Distributed(local, currentDatabase(), raw__clip__metaxy_local, 0)";
    await ask("DROP TABLE raw__clip");
    await ask(`CREATE TABLE raw__clip AS raw__clip__metaxy_local ENGINE = ${allOnFirst}`);
    await store.write(Clip, MANY);
    expect(await askEach("SELECT count() FROM raw__clip__metaxy_local")).toEqual(["24", "0"]);
    const second = await open({ connectionParams: { port: local.nodes[1].port } });
    await second.write(
      Clip,
      MANY.map((row) => ({ ...row, seconds: -1 })),
    );
    expect(await valuesIn(second.read(Clip), "seconds")).toEqual(MANY.map(() => -1));
    await second.delete(Clip, { filters: { id: MANY.slice(1).map(({ id }) => id) }, soft: false });
    expect(await valuesIn(second.read(Clip, HISTORY), "id")).toEqual(["id0", "id0"]);
  });

  test("the cluster may be given apart from the string, and a wrong one changes nothing", async () => {
    const { open, connectionString: full, askEach, Clip } = await clipDatabase(local);
    const [connectionString] = full.split("?");
    const [first, second] = addresses();
    const write = async (cluster: string, nodes?: string[]) =>
      (await open({ connectionString, cluster, nodes })).write(Clip, CLIPS);
    await expectRefusal(write("local", [first]), "INVALID_ARGUMENT", "has 2 servers, but nodes lists 1");
    await expectRefusal(write("locl", [first, second]), "INVALID_ARGUMENT", "system.clusters");
    await expectRefusal(write("local"), "UNSUPPORTED_OPERATION", "nodes");
    expect(await askEach("SHOW TABLES")).toEqual(["", ""]);
    expect((await write("local", [second, first])).rows).toBe(3);
  });

  test("tables that would split their rows among replicas are not created", async () => {
    const { store, askEach, Clip } = await clipDatabase(local, { cluster: "mirrored" });
    await expectRefusal(store.write(Clip, CLIPS), "INVALID_ARGUMENT", "ReplicatedMergeTree");
    expect(await askEach("SHOW TABLES")).toEqual(["", ""]);
  });

  test("a change of tables that reached only one server is finished by repeating the call", async () => {
    const { open, connectionString: direct, Loose } = await clipDatabase(local);
    const relay = await relayTo(direct);
    const store = await open({ connectionString: relay.connectionString });
    const rows = (more: object) => MANY.map(({ id }) => versioned({ id, ...more }));
    for (const [statement, more] of [
      [/Distributed/, {}],
      [/^ALTER TABLE \S+`loose`/, { added: 1 }],
    ] as const) {
      relay.fail(statement, "drop request", 3);
      await expectRefusal(store.write(Loose, rows(more)), "CONNECTION_FAILED");
      await store.write(Loose, rows(more));
    }
    expect(await valuesIn(store.read(Loose), "added")).toEqual(MANY.map(() => 1));
    relay.fail(/^DROP TABLE IF EXISTS \S+`loose`/, "drop request", 3);
    await expectRefusal(store.dropFeatureMetadata(Loose), "CONNECTION_FAILED");
    await store.dropFeatureMetadata(Loose);
    expect(await store.hasFeature(Loose)).toBe(false);
  });

  // The local servers have no Keeper, so they can only parse these.
  test("without nodes, every statement is valid SQL that runs ON CLUSTER", async () => {
    const { store, database, ask, Clip } = await clipDatabase(local);
    await store.write(Clip, CLIPS);
    const [table] = await store.context.backend.site.driver.session({}).tables();
    const replication = "('/tables/{shard}/{uuid}', '{replica}'";
    const engine = `ReplicatedReplacingMergeTree${replication}, metaxy_updated_at)`;
    const ddl = new Ddl({ database, cluster: "local", nodes: [] }, { table: { engine } });
    const column = table.columns.find(({ name }) => name === "seconds");
    const [own, log, ...others] = [
      ddl.of({ kind: "create_table", table: samplesTable("", "raw__clip", ["id"], table.columns) }),
      ddl.of({ kind: "create_table", table: logTable("", WRITES_LOG) }),
      ddl.of({ kind: "add_column", table, column }),
      ddl.of({ kind: "change_column", table, from: column, column: { ...column, type: FLOAT } }),
      ddl.of({ kind: "drop_column", table, column }),
      ddl.of({ kind: "drop_table", table }),
      ddl.deleteWhere(table, "seconds > 1"),
      ddl.view("talk", "SELECT 1"),
      ddl.view("talk"),
    ].map(({ statements }) => statements);
    expect(own).toEqual([expect.stringContaining(engine), expect.stringContaining("Distributed")]);
    expect(log[0]).toContain(`ENGINE = ReplicatedMergeTree${replication})`);
    for (const sql of [own, log, ...others].flat())
      expect(await ask(`SELECT formatQuerySingleLine(${textLiteral(sql)})`)).toContain(" ON CLUSTER local");
  });
});

test("a shard that is down is an error, never a part of the answer", async () => {
  const local = await startClickHouse({ shards: 2 });
  onTestFinished(() => local.stop());
  const { store, ask, Clip, Label } = await clipDatabase(local, { settings: { skip_unavailable_shards: 1 } });
  await store.write(Clip, MANY);
  await store.write(Label, (await store.resolveUpdate(Label)).new);
  const kept = () =>
    ask(
      "SELECT count(), (SELECT count() FROM system.tables WHERE database = currentDatabase()) FROM raw__clip__metaxy_local",
    );
  const before = await kept();
  await local.nodes[1].stop();
  for (const call of [
    () => store.resolveUpdate(Label),
    () => store.resolveUpdate(Clip, { samples: MANY }),
    () => store.read(Clip).limit(1).toArray(),
    () => store.aggregate(Clip, { metrics: { n: "count(*)" } }).toArray(),
    () => store.write(Clip, MANY),
    () => store.write("loose", MANY),
    () => store.delete(Clip, { filters: [], soft: false }),
    () => store.dropFeatureMetadata(Clip),
  ])
    await expectRefusal(call, "CONNECTION_FAILED");
  expect(await kept()).toBe(before);
});
