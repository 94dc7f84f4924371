/** A Python project and a TypeScript project under one metaxy.toml, each used through its own command line. */
import { readFileSync } from "node:fs";
import { parse } from "smol-toml";
import { describe, expect, test } from "vitest";
import { useClickHouse } from "../clickhouse/servers.js";
import { cliProject } from "../support/cli.js";
import { clickhouseEntry, configWith, duckdbEntry, projectSource } from "./config.js";
import { pythonCli } from "./sides.js";

const PYTHON_KEYS = ["audio/raw-recording", "audio/words"];
const OUR_KEYS = ["captions/caption", "captions/page"];
const LENGTH = { hash_truncation_length: 16 };
const WITH_REVIEW = { WITH_REVIEW: "1" };
const LIST = "--all-projects list features --format json";

const local = useClickHouse({ shards: 1 });

function bothProjects(store: Record<string, unknown>) {
  const project = cliProject({
    "metaxy.toml": configWith(store, {
      project: "speech",
      ...LENGTH,
      // Python must put up with a store that only we can open.
      stores: { dev: store, scratch: { type: "native", config: { path: ".metaxy" } } },
      ext: {
        typescript: { project: "captions", entrypoints: ["web/features.ts"], metaxy_lock_path: "web/metaxy.lock" },
      },
    }),
    "features.py": projectSource("speech.py"),
    "web/features.ts": projectSource("captions.ts"),
  });
  return {
    ...project,
    python: (args: string, env = {}) => pythonCli(args, { cwd: project.folder, env }),
    locked: (name: string) =>
      parse(readFileSync(project.path(name), "utf8"), { integersAsBigInt: true }).features as Record<string, unknown>,
  };
}

type Listed = { key: string; version: string; fields: { key: string; version: string }[] };

function versionsIn({ stdout }: { stdout: string }) {
  const { features } = JSON.parse(stdout) as { features: Listed[] };
  const ofFields = ({ fields }: Listed) => Object.fromEntries(fields.map(({ key, version }) => [key, version]));
  return Object.fromEntries(features.map((it) => [it.key, { version: it.version, fields: ofFields(it) }]));
}

describe.for([
  ["a DuckDB file", async () => duckdbEntry()],
  ["ClickHouse", async () => clickhouseEntry(await local.createDatabase())],
] as const)("on %s", ([, newStore]) => {
  test("each side's push feeds the other's lock, and each reads the other's lock file", async () => {
    const store = await newStore();
    const { python, ok, run, locked, write } = bothProjects(store);

    await python("push");
    await ok("lock");
    expect(Object.keys(locked("web/metaxy.lock"))).toEqual(PYTHON_KEYS);
    await ok("push");
    await python("lock", WITH_REVIEW);
    expect(Object.keys(locked("metaxy.lock"))).toEqual(OUR_KEYS);
    const versions = versionsIn(await python(LIST, WITH_REVIEW));
    expect(Object.keys(versions).sort()).toEqual([...PYTHON_KEYS, ...OUR_KEYS, "captions/review"]);
    expect(versions).toMatchObject(versionsIn(await ok(LIST)));

    // A third project, which has no code and locks everything.
    await python("push", WITH_REVIEW);
    const reader = (lock: string) =>
      configWith(store, {
        ...LENGTH,
        project: "reader",
        entrypoints: [],
        extra_features: [{ all: true }],
        metaxy_lock_path: lock,
      });
    write({ "by-python.toml": reader("by-python.lock"), "by-us.toml": reader("by-us.lock") });
    await python("--config-file by-python.toml lock");
    await ok("--config-file by-us.toml lock");
    expect(locked("by-us.lock")).toEqual(locked("by-python.lock"));
    expect(versionsIn(await ok(`--config-file by-python.toml ${LIST}`))).toEqual(versions);
    expect(versionsIn(await python(`--config-file by-us.toml ${LIST}`))).toEqual(versions);
    await ok("--config-file by-python.toml lock --check");

    await python("push", { MICROPHONE: "2" });
    expect(await run("lock --check")).toMatchObject({ code: 1, stderr: expect.stringContaining("audio/words") });
  });

  test("Python pushes to, and locks from, a table of definitions that we created", async () => {
    const { python, ok, locked, write } = bothProjects(await newStore());
    write({
      "web/features.ts": `import { BaseFeature } from "metaxy-ts";
        export class Page extends BaseFeature({ key: "captions/page", idColumns: ["id", "page"] }) {}`,
    });
    const ours = (await ok("push --tags.commit abc")).stdout.trim();
    await python("lock", WITH_REVIEW);
    expect(Object.keys(locked("metaxy.lock"))).toEqual(["captions/page"]);
    const theirs = (await python("push", WITH_REVIEW)).stdout.trim();

    const history = await ok("--all-projects history --format json");
    for (const version of [ours, theirs]) expect(history.stdout).toContain(`"${version}"`);
  });
});
