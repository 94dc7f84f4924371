import { existsSync, rmSync } from "node:fs";
import { inspect } from "node:util";
import { FeatureGraph, FeatureSpec, init } from "metaxy-ts";
import { parse } from "smol-toml";
import { describe, expect, onTestFinished, test } from "vitest";
import { StorePool } from "../../src/project/store-pool.js";
import { storeOptionsOf } from "../../src/project/stores.js";
import { failure, folderWith, samples, versioned } from "./support.js";

const native = (name: string, config = "") =>
  `[stores.${name}]\ntype = "native"\n[stores.${name}.config]\npath = "${name}"\n${config}\n`;
const item = versioned("item", "1");

describe("finding the file", () => {
  test("no config at all gives a native store in .metaxy with 64-bit hashes", async () => {
    const here = folderWith({});
    const project = await here.init({}, [item]);
    await using store = await project.openStore();
    await store.write(item, samples("a"));
    expect([project.name, project.config.file, store.hashAlgorithm]).toEqual(["default", undefined, "xxhash64"]);
    expect(project.graph.featureVersion(item)).toHaveLength(16);
    expect(existsSync(here.path(".metaxy/store.json"))).toBe(true);
  });

  test("a file that leaves out the hash settings gets Python's", async () => {
    const audio = new FeatureSpec({ key: "audio", idColumns: ["id"] });
    const project = await folderWith({ "metaxy.toml": "" }).init({}, [audio]);
    await using store = await project.openStore();
    expect([store.hashAlgorithm, project.graph.featureVersion(audio)]).toEqual(["xxhash32", "3dac67c8"]);
  });

  test("the search goes upwards, and takes a pyproject.toml only if it has [tool.metaxy]", async () => {
    const here = folderWith({
      "metaxy.toml": 'project = "top"',
      "pyproject.toml": '[tool.metaxy]\nproject = "outranked"',
      "a/pyproject.toml": "[tool.metaxy]",
      "a/b/pyproject.toml": "not TOML at all",
      "py/pyproject.toml": '[tool.metaxy]\nproject = "python"',
    });
    expect(await here.config({ cwd: "a/b" })).toMatchObject({ project: "top", root: here.folder });
    expect((await here.config({ cwd: "py" })).project).toBe("python");
  });

  test("an explicit path beats METAXY_CONFIG, which beats the search, and either must exist", async () => {
    const here = folderWith({
      "metaxy.toml": 'project = "found"',
      "a.toml": 'project = "a"',
      "b.toml": 'project = "b"',
    });
    const env = { METAXY_CONFIG: "a.toml" };
    expect((await here.config({ env })).project).toBe("a");
    expect((await here.config({ env, configFile: "b.toml" })).project).toBe("b");
    await expect(here.config({ env: { METAXY_CONFIG: "c.toml" } })).rejects.toThrow(
      /c\.toml, which METAXY_CONFIG names/,
    );
  });
});

describe("extend", () => {
  test("joins lists, replaces a store whole, and keeps each path relative to the file that has it", async () => {
    const here = folderWith({
      "base/root.toml": `project = "root"\nsync = false\nentrypoints = ["a.ts"]\n${native("dev", "grace_period_ms = 1")}${native("prod")}`,
      "base/middle.toml": 'extend = "root.toml"\nproject = "middle"',
      "app/metaxy.toml": `extend = "../base/middle.toml"\nentrypoints = ["b.ts"]\n${native("dev")}`,
    });
    const config = await here.config({ cwd: "app" });
    expect(config.toJSON()).toMatchObject({ project: "middle", sync: false, entrypoints: ["a.ts", "b.ts"] });
    expect(config.toJSON().stores.dev.config).toEqual({ path: "dev" });
    expect(config.describeStores().map(({ location }) => location)).toEqual([
      here.path("app/dev"),
      here.path("base/prod"),
    ]);
    expect(config.lockPath).toBe(here.path("app/metaxy.lock"));
  });

  test("refuses a cycle and a missing parent, and blames the parent for its own faults", async () => {
    const here = folderWith({ "metaxy.toml": 'extend = "a.toml"' });
    await expect(here.config()).rejects.toThrow(`no config file at ${here.path("a.toml")}`);
    here.write({ "a.toml": 'extend = "metaxy.toml"' });
    await expect(here.config()).rejects.toThrow(/extend each other: .*metaxy.toml → .*a.toml → .*metaxy.toml/);
    here.write({ "a.toml": "synk = true" });
    await expect(here.config()).rejects.toThrow(`Unknown key synk in ${here.path("a.toml")}. Did you mean "sync"?`);
  });
});

describe("the environment", () => {
  test("a default stands in for an unset variable, but not for an empty one", async () => {
    const here = folderWith({ "metaxy.toml": `project = "a\${ONE:-x}b\${TWO:-y}c\${THREE}"` });
    expect((await here.config({ env: { TWO: "", THREE: "3" } })).project).toBe("axbc3");
    await expect(here.config()).rejects.toThrow(/Invalid project in .*The variable THREE is not set/);
  });

  test("an unset variable is an error only when its store is opened, and not if it is overridden", async () => {
    const here = folderWith({
      "metaxy.toml": `${native("dev")}[stores.prod]\ntype = "native"\nconfig.path = "\${DATA}/prod"`,
    });
    const project = await here.init();
    await (await project.openStore()).close();
    await expect(project.openStore("prod")).rejects.toThrow(
      /stores\.prod\.config\.path in .*metaxy.toml: The variable DATA/,
    );
    const overridden = await here.init({ env: { METAXY_STORES__PROD__CONFIG__PATH: "other" } });
    await (await overridden.openStore("prod")).close();
    expect(existsSync(here.path("other/store.json"))).toBe(true);
  });

  test("METAXY_* ignores case, merges deeply, takes JSON, and gives way to overrides", async () => {
    const here = folderWith({ "metaxy.toml": `locked = false\n${native("Eu-West")}` });
    const env = {
      metaxy_locked: "TRUE",
      METAXY_STORE: "Eu-West",
      METAXY_PROJECT: "007",
      METAXY_HASH_TRUNCATION_LENGTH: "12",
      METAXY_STORES__EU_WEST__CONFIG__BACKGROUND_MERGES: "false",
      METAXY_STORES: '{"Eu-West": {"config": {"hash_algorithm": "md5"}}}',
      METAXY_EXTRA_FEATURES: '[{"keys": ["a/b"]}, {"projects": ["p"]}]',
      METAXY_LOG_LEVEL: "DEBUG",
      METAXY_SYNC: "0",
    };
    const project = await here.init({ env });
    expect(project.config).toMatchObject({ locked: true, project: "007", hashTruncationLength: 12, sync: false });
    expect(project.config.extraFeatures).toMatchObject({ keys: ["a/b"], projects: ["p"] });
    await using store = await project.openStore();
    expect([store.hashAlgorithm, store.context.backend.location]).toEqual(["md5", here.path("Eu-West")]);
    expect((await here.config({ env, overrides: { locked: false } })).locked).toBe(false);
    await expect(here.config({ env: { METAXY_SYNC: "maybe" } })).rejects.toThrow(
      "Invalid sync in the variable METAXY_SYNC",
    );
  });

  test("set variables beat the working directory's .env, which beats the project's", async () => {
    const here = folderWith({
      "metaxy.toml": `project = "\${A}\${B}\${C}"`,
      ".env": `A=root\nB=root\nC=\${A}3`,
      "sub/.env": "A=sub\nB=2",
      "venv/.env/pyvenv.cfg": "",
    });
    expect((await here.config({ cwd: "sub", env: { A: "1" } })).project).toBe("1213");
    expect((await here.config({ cwd: "venv" })).project).toBe("rootrootroot3");
  });

  test("init exports .env to the process, but one project's does not outrank the next one's", async () => {
    onTestFinished(() => void delete process.env.DOTENV_TEST_NAME);
    for (const name of ["first", "second"]) {
      const here = folderWith({
        "metaxy.toml": `project = "\${DOTENV_TEST_NAME}"`,
        ".env": `DOTENV_TEST_NAME=${name}`,
      });
      const project = await new FeatureGraph().use(() => init({ cwd: here.folder }));
      expect([project.name, process.env.DOTENV_TEST_NAME]).toEqual([name, name]);
    }
  });
});

describe("errors name the file, the key as written, and the nearest valid one", () => {
  test.each([
    ['entrypoint = ["a.ts"]', 'Unknown key entrypoint in FILE. Did you mean "entrypoints"?'],
    ["__proto__.x = 1", "Unknown key __proto__ in FILE."],
    ['[stores.dev]\ntyp = "native"', 'Unknown key stores.dev.typ in FILE. Did you mean "type"?'],
    ['entrypoints = "a.ts"', "Invalid entrypoints in FILE: Expected a list"],
    ["hash_truncation_length = 4", "Invalid hash_truncation_length in FILE: Expected at least 8."],
    ['project = "my project"', "Invalid project in FILE: A project name holds"],
    ["extra_features = [{}]", "Invalid extra_features[0] in FILE: Give projects, keys or all"],
    ['extra_features = [{ keys = ["A"] }]', 'Invalid extra_features[0].keys in FILE: The feature key "A"'],
    [
      "[ext.typescript]\nentrypionts = []",
      'Unknown key ext.typescript.entrypionts in FILE. Did you mean "entrypoints"?',
    ],
    [
      native("dev", 'hashAlgorithm = "md5"'),
      'Unknown key stores.dev.config.hashAlgorithm in FILE. Did you mean "hash_algorithm"?',
    ],
    [
      native("dev", 'hash_algorithm = "sha265"'),
      'Invalid stores.dev.config.hash_algorithm in FILE: No such choice. Did you mean "sha256"?',
    ],
    [
      native("dev", "workloads.my_jobs.max_request = 1"),
      'Unknown key stores.dev.config.workloads.my_jobs.max_request in FILE. Did you mean "max_requests"?',
    ],
    [
      native("dev", "workloads.myJobs.max_requests = 0"),
      "Invalid stores.dev.config.workloads.myJobs.max_requests in FILE: Too small",
    ],
    [native("dev", 'workloads."1st" = {}'), "Invalid stores.dev.config.workloads.1st in FILE: A workload name starts"],
    [native("dev", 'mode = "r"'), "Unknown key stores.dev.config.mode in FILE."],
    ['[stores.dev]\ntype = "native"', "The key stores.dev.config.path in FILE is missing."],
    [
      '[stores.dev]\ntype = "natve"',
      'Invalid stores.dev.type in FILE: metaxy-ts has no store of type "natve". Did you mean "native"?',
    ],
    [`store = "prod"\n${native("prd")}`, 'There is no store "prod" in FILE. Did you mean "prd"?'],
    [
      native("dev", 'fallback_stores = ["prd"]') + native("prod"),
      'fallback_stores in FILE: There is no store "prd". Did you mean "prod"?',
    ],
    [
      native("dev", 'fallback_stores = ["b"]') + native("b", 'fallback_stores = ["dev"]'),
      "fall back on each other: dev → b → dev.",
    ],
    ["a = 1\nb = ", "FILE is not valid TOML at line 2"],
  ])("%j", async (toml, message) => {
    const here = folderWith({ "metaxy.toml": toml });
    const error = await failure(here.init().then((project) => project.openStore()));
    expect(error.message.replaceAll(here.path("metaxy.toml"), "FILE")).toContain(message);
    expect(error.code).toMatch(/^(INVALID_CONFIG|UNKNOWN_STORE)$/);
    expect(existsSync(here.path("dev"))).toBe(false);
  });
});

describe("stores", () => {
  test("options are converted, but the names of workloads are not", async () => {
    const workloads = `query_cache = { min_runs = "1" }\n[stores.dev.config.workloads]\nnight_jobs = { max_requests = 2, read.max_speed = 50_000_000 }`;
    const project = await folderWith({ "metaxy.toml": native("dev", workloads) }).init({}, [item]);
    await using store = await project.openStore("dev", { workload: "night_jobs", materializationId: "run-1" });
    await store.write(item, samples("a"));
    expect(await store.read(item).toArray()).toMatchObject([{ metaxy_materialization_id: "run-1" }]);
    expect(store.context.settings.queryCache.minRuns).toBe(1);
    await expect(project.openStore("dev", { workload: "nightJobs" })).rejects.toMatchObject({
      code: "INVALID_WORKLOAD",
    });
  });

  test.each([
    ["native", "path"],
    ["duckdb", "database"],
  ])("a server finds a %s store empty, without creating it, until it is written", async (type, key) => {
    const folder = folderWith({ "metaxy.toml": `[stores.dev]\ntype = "${type}"\nconfig = { ${key} = "data" }\n` });
    const project = await folder.init({}, [item]);
    await using stores = new StorePool((name) => project.openStore(name, { mode: "r", orEmpty: true }));
    const hasItem = async () => {
      await using loan = await stores.borrow("dev");
      return await loan.store.hasFeature(item);
    };
    expect([await hasItem(), existsSync(folder.path("data"))]).toEqual([false, false]);

    folder.write({ "data/unrelated.txt": "" });
    await expect(hasItem()).rejects.toMatchObject({ code: "NOT_A_STORE" });
    rmSync(folder.path("data"), { recursive: true });

    const writer = await project.openStore();
    await writer.write(item, samples("a"));
    await writer.close();
    expect(await hasItem()).toBe(true);
  });

  test("a store that does not exist yet can be opened for reading only if it has a fallback", async () => {
    const folder = folderWith({ "metaxy.toml": native("dev", 'fallback_stores = ["prod"]') + native("prod") });
    const project = await folder.init({}, [item]);
    await expect(project.openStore("prod", { mode: "r" })).rejects.toMatchObject({ code: "NOT_A_STORE" });
    await using prod = await project.openStore("prod");
    await prod.write(item, samples("a"));

    await using dev = await project.openStore("dev", { mode: "r" });
    expect(await dev.read(item).count()).toBe(1);
    await expect(dev.write(item, samples("b"))).rejects.toMatchObject({ code: "READ_ONLY" });
    const { location } = project.config.describeStore("dev");
    expect([(await dev.getStoreMetadata(item)).location, existsSync(location)]).toEqual([location, false]);
  });

  test("certificates are found beside the file, and a password apart from its connection string hides no address", async () => {
    const folder = folderWith({
      "metaxy.toml": `[stores.dev]
        type = "clickhouse"
        [stores.dev.config]
        connection_string = "clickhouses://db.example/videos"
        connection_params = { password = "hunter22" }
        tls = { ca = "certs/ca.pem", cert = "-----BEGIN CERTIFICATE", key = "certs/own.key", verify = true }`,
      "inner/notes.txt": "",
    });
    const config = await folder.config({ cwd: "inner" });
    const [ca, key] = [folder.path("certs/ca.pem"), folder.path("certs/own.key")];
    expect(storeOptionsOf(config, "dev")).toMatchObject({
      tls: { ca, cert: "-----BEGIN CERTIFICATE", key, verify: true },
    });
    expect(config.describeStore().location).toBe("clickhouses://db.example/videos");
  });

  test("fallbacks open for reading, once each, and close with the store", async () => {
    const toml =
      native("dev", 'fallback_stores = ["stage", "prod"]') +
      native("stage", 'fallback_stores = ["prod"]') +
      native("prod");
    const project = await folderWith({ "metaxy.toml": toml }).init({}, [item]);
    await expect(project.openStore()).rejects.toThrow(
      'Cannot open "prod", a fallback of the store "dev". There is no store',
    );
    await using prod = await project.openStore("prod");
    await prod.write(item, samples("a"));
    await (await project.openStore("stage")).close();

    const dev = await project.openStore();
    expect((await dev.getStoreMetadata(item)).resolvedFrom.name).toBe("prod");
    const chain = dev.context.chain();
    expect(chain.map(({ settings }) => `${settings.name} ${settings.mode}`)).toEqual(["dev w", "stage r", "prod r"]);
    await dev.close();
    expect(chain.map(({ lifetime }) => lifetime.isOpen)).toEqual([false, false, false]);
  });

  test("a store made with other hash settings says which lines to add, and they work", async () => {
    const here = folderWith({});
    await (await (await here.init()).openStore()).close();
    here.write({ "metaxy.toml": "" });
    const { message } = await failure((await here.init()).openStore());
    here.write({ "metaxy.toml": message.split("add:")[1] });
    await using store = await (await here.init()).openStore();
    expect(store.hashAlgorithm).toBe("xxhash64");
  });

  test("a file written for Python loads, and only a store of a type that we lack refuses to open", async () => {
    const here = folderWith({
      "metaxy.toml": `project = "py"
entrypoints = ["pipeline.features"]
auto_create_tables = true
enable_map_datatype = true
theme = "dark"
[stores.dev]
type = "metaxy.ext.duckdb.DuckDBMetadataStore"
config = { database = "meta.duckdb", table_prefix = "dev_", versioning_engine = "auto" }
[stores.lake]
type = "metaxy.ext.polars.handlers.delta.DeltaMetadataStore"
config = { root_path = "s3://lake/meta", layout = "flat" }
[stores.unfinished.config]
database = "x"
[ext.sqlmodel]
enable = true
url = "\${ONLY_FOR_PYTHON}"
[ext.typescript]
project = "ts"
entrypoints = []`,
    });
    const project = await here.init({}, [item]);
    await using store = await project.openStore();
    await store.write(item, samples("a"));
    expect([project.name, store.context.backend.location]).toEqual(["ts", here.path("meta.duckdb")]);
    expect(project.config.describeStores()).toMatchObject([
      { name: "dev", isDefault: true },
      { name: "lake", location: "s3://lake/meta" },
    ]);
    await expect(project.openStore("lake")).rejects.toThrow(/no store of type ".*DeltaMetadataStore"/);
    expect(here.warnings).toEqual([expect.stringMatching(/stores.unfinished in .* has no type/)]);
    expect((await here.config({ env: { METAXY_PROJECT: "env" } })).project).toBe("env");
  });
});

test("no form of a config shows a secret", async () => {
  const here = folderWith({
    "metaxy.toml": `[stores.url]
type = "clickhouse"
config.connection_string = "clickhouse://ann:hush@1/#x@db.example:8123/meta?secure=1&password=x@hush2"
[stores.params]
type = "clickhouse"
config.connection_params = { host = "db.example", port = 8123, user = "ann", password = "hush3", http_headers = { Authorization = "Bearer hush4" } }
[stores.dsn]
type = "metaxy.ext.postgresql.PostgreSQLMetadataStore"
config.connection_string = "host=db.example password='hush 5' user=ann"
[stores.lake]
type = "duckdb"
config.database = "md:meta?motherduck_token=hush6"
config.ducklake.storage = { secret_name = "lake", key_id = "hush7", secret = "hush8" }
config.extensions = [{ name = "httpfs", init_sql = ["CREATE SECRET (TYPE s3, SECRET 'hush9')"] }]
config.note = "\${API_TOKEN}"
[ext.cloud]
url = "clickhouse://ann:hush_secret=12@db.example/meta?secure=1"
credentials = { private = "hush11" }`,
  });
  const config = await here.config({ env: { API_TOKEN: "hush10" } });
  const forms = [
    JSON.stringify(config),
    config.toToml(),
    inspect(config, { depth: null }),
    JSON.stringify(config.describeStores()),
  ];
  for (const form of forms) expect(form).not.toContain("hush");
  expect(config.describeStores().map(({ location }) => location)).toEqual([
    "host=db.example password=*** user=ann",
    "md:meta?motherduck_token=***",
    "db.example:8123",
    "clickhouse://ann:***@db.example:8123/meta?secure=1&password=***",
  ]);
  expect(parse(config.toToml()).stores.lake.config.ducklake.storage).toEqual({
    secret_name: "lake",
    key_id: "***",
    secret: "***",
  });
  here.write({ "metaxy.toml": 'password = "hush' });
  expect(inspect(await failure(here.config()))).not.toContain("hush");
});

describe("files saved on Windows", () => {
  const crlf = (text: string) => text.replaceAll("\n", "\r\n");
  const savedAs = {
    "UTF-8 with a mark and CRLF": (text) => Buffer.from(`\uFEFF${crlf(text)}`),
    "UTF-16": (text) => Buffer.from(`\uFEFF${crlf(text)}`, "utf16le"),
    "UTF-16 without a mark": (text) => Buffer.from(text, "utf16le"),
    "big-endian UTF-16": (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
    "Windows-1252": (text) => Buffer.from(crlf(text).replaceAll("€", "\x80"), "latin1"),
    "lone CRs and a final Ctrl-Z": (text) => Buffer.from(`${text.replaceAll("\n", "\r")}\x1a`),
  };
  const info = '[features.up.info]\ndefinition_version = "1"\nversion = "2"\nversion_by_field = {}\n';

  test.each(Object.entries(savedAs))("%s", async (name, save) => {
    const here = folderWith({
      "metaxy.toml": save(`project = "\${NAME}"\n[stores.dev]\ntype = "native"\nconfig.path = '\${DATA}\\café'\n`),
      ".env": save('NAME=app\nDATA=".\\new\\€"\n'),
      "metaxy.lock": save(`[features.up.data]\nproject = "up"\nspec = { key = "up", id_columns = ["é"] }\n${info}`),
    });
    const { config, graph } = await here.init();
    expect([config.project, config.describeStore().location]).toEqual(["app", here.path("new/€/café")]);
    expect(graph.get("up").spec.idColumns).toEqual(["é"]);
    expect(here.warnings).toHaveLength(name === "Windows-1252" ? 3 : 0);
  });

  test.each([
    [{ "metaxy.toml": 'stores.dev = { type = "native", config.path = "data\\store" }' }, /line 1.*single quotes/],
    [
      { "metaxy.toml": 'stores.dev = { type = "native", config.path = "data\\temp" }' },
      /control character.*single quotes/,
    ],
    [{ "metaxy.toml": "project = “app”" }, /straight quotes/],
    [{ "metaxy.toml": "```toml\n```" }, /Remove the ``` lines/],
    [{ "metaxy.toml": `${"a.".repeat(20_000)}a = 1` }, /metaxy.toml is nested over 100 levels/],
    [{ ".env": `METAXY_EXT__A=${"[".repeat(5000)}${"]".repeat(5000)}` }, /METAXY_EXT__A" is nested over 100 levels/],
    [
      { ".env": Array.from({ length: 40 }, (_, n) => `A${n + 1}=\${A${n}}\${A${n}}`).join("\n") },
      /A18 in .* past 1 MiB/,
    ],
    [{ "metaxy.toml.txt": "" }, /Rename it to metaxy.toml/],
    [{ ".env": Buffer.concat([Buffer.from("A=1\n"), Buffer.from("B=2\r\n", "utf16le")]) }, /mixes encodings/],
  ])("what cannot be read right says why: %#", async (files, message) => {
    await expect(
      folderWith(files)
        .init()
        .then((project) => project.openStore()),
    ).rejects.toThrow(message);
  });
});
