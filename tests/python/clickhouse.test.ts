/** One ClickHouse database, used by Python Metaxy and by us. */
import { describe, expect, test } from "vitest";
import { pythonEnvironment } from "../../scripts/python/environment.js";
import { useClickHouse } from "../clickhouse/servers.js";
import { clickhouseEntry, configWith } from "./config.js";
import {
  agreedWork,
  mediaProject,
  type NewSides,
  TRANSCRIPT,
  testColumnTypes,
  testDeletes,
  testHashes,
  testIncrements,
  testRootVersions,
  VIDEO,
  VOICE,
  video,
} from "./shared-rows.js";
import { typescriptIn, usePython } from "./sides.js";

const [plain, withMaps] = await Promise.all([pythonEnvironment("metaxy"), pythonEnvironment("metaxy-map")]);
const local = useClickHouse({ shards: 1 });
const pythonIn = usePython(plain);

const sidesWith =
  (config = {}, settings = {}, python = pythonIn): NewSides =>
  async () => {
    const folder = mediaProject(configWith(clickhouseEntry(await local.createDatabase(), config), settings));
    return [python(folder), typescriptIn(folder)];
  };

describe("with Python's default settings, which mean xxhash32", () => {
  testIncrements(sidesWith());
  testDeletes(sidesWith());
  testRootVersions(sidesWith());
  testColumnTypes(sidesWith());
});

describe("with md5 at full length, and a table prefix", () => {
  testHashes(sidesWith({ hash_algorithm: "md5", table_prefix: "team_" }, { hash_truncation_length: 32 }));
});

describe("with xxhash64, 16 digits and enable_map_datatype", () => {
  const settings = { hash_truncation_length: 16, enable_map_datatype: true };
  const newSides = sidesWith({ hash_algorithm: "xxhash64" }, settings, usePython(withMaps));
  testHashes(newSides);
  testDeletes(newSides);
});

describe("on two shards", () => {
  const cluster = useClickHouse({ shards: 2 });

  test("Python uses the Distributed tables that we created, through an entry without the cluster", async () => {
    const sharded = await cluster.createDatabase();
    const [address = ""] = sharded.split("?");
    const folder = mediaProject(
      configWith(clickhouseEntry(address), {
        stores: {
          dev: clickhouseEntry(address),
          sharded: { type: "clickhouse", config: { connection_string: sharded } },
        },
        ext: { typescript: { entrypoints: [], store: "sharded" } },
      }),
    );
    const sides = [pythonIn(folder), typescriptIn(folder)] as const;
    const [python, typescript] = sides;
    const videos = Array.from({ length: 9 }, (_, at) => video(at + 1, `speaker ${at % 3}`));
    await typescript.write(VIDEO, videos);
    for (const feature of [TRANSCRIPT, VOICE]) await typescript.compute(feature);
    const rowsOnShard = `SELECT count() FROM ${new URL(address).pathname.slice(1)}.raw__video__metaxy_local`;
    for (const node of cluster.nodes) expect(await node.query(rowsOnShard)).not.toBe("0");

    await python.write(
      VIDEO,
      [3, 6].map((id) => video(id, "speaker 2", { audio: "b" })),
    );
    await python.delete(VIDEO, "video_id = 1");
    expect(await agreedWork(sides, TRANSCRIPT)).toEqual({ new: [], stale: [3, 6], orphaned: [1] });
    expect(await agreedWork(sides, VOICE)).toEqual({ new: [], stale: ["speaker 0", "speaker 2"], orphaned: [] });
  });
});
