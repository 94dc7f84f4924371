import { existsSync, readFileSync } from "node:fs";
import { parse } from "smol-toml";
import { describe, expect, test } from "vitest";
import { cliProject, metaxyOk, REPOSITORY } from "../support/cli.js";
import { CONFIG, FEATURES, FILES } from "./videos.js";

const hash = expect.stringMatching(/^[\da-f]{16}$/);
const TEXT_FIELD = {
  key: "text",
  code_version: "1",
  version: hash,
  deps: [{ feature: "raw/video", fields: ["audio"] }],
};
const BUMPED = { "features.js": FEATURES.replace('codeVersion: "1"', 'codeVersion: "2"') };

describe("looking at a project", () => {
  test("list and describe give Python's JSON, whatever the feature files log or leave running", async () => {
    const project = cliProject({
      ...FILES,
      "features.js": `${FEATURES}console.log("hello"); setInterval(() => {}, 1000);`,
    });
    const listed = await project.ok("list features -v -f json");
    const common = { key: "transcript", version: hash, project: "videos", is_external: false, fields: [TEXT_FIELD] };
    const source = expect.stringContaining("Transcript");
    expect([listed.json().feature_count, listed.stderr]).toEqual([3, "hello\n"]);
    expect(listed.json().features[1]).toEqual({
      ...common,
      source,
      is_root: false,
      field_count: 1,
      deps: ["raw/video"],
    });
    expect((await project.ok("describe feature transcript -f json")).json()).toEqual({
      ...common,
      source,
      description: "What is said.",
      id_columns: ["id"],
      dependencies: [{ feature: "raw/video", select: ["id", "title"] }],
      metadata: { owner: "speech" },
    });
    const unknown = await project.run("describe features transcript nothing -f json");
    expect([unknown.code, unknown.json()]).toMatchObject([1, { error: "FEATURES_NOT_FOUND", features: ["nothing"] }]);
    expect(existsSync(project.path(".metaxy"))).toBe(false);
  });

  test("they also speak to people", async () => {
    const project = cliProject(FILES);
    expect((await project.ok("list feature")).stdout).toMatch(/^transcript +[\da-f]{16} +text +raw\/video$/m);
    const described = (await project.ok("describe features --all-features")).stdout;
    expect(described).toMatch(/^Depends on +raw\/video \(identity; only id, title\)$/m);
    expect(described).toMatch(/^text +1 +[\da-f]{16} +raw\/video \(audio\)$/m);
    expect((await project.ok("describe graph")).stdout).toMatch(
      /Features +3\nDepth +3\nRoots +raw\/video\nLeaves +summary\n$/,
    );
  });

  test("config print and list stores mask secrets, and run none of the project's code", async () => {
    const remote =
      '[stores.a]\ntype = "clickhouse"\nconfig = { connection_string = "clickhouse://me:hunter2@127.0.0.1/db" }\n';
    const project = cliProject({
      "metaxy.toml": CONFIG + remote,
      "features.js": "throw new Error()",
      ".env": "METAXY_STORE=spare",
    });
    const [toml, json, stores] = await Promise.all(
      ["config print", "config print -f json", "list stores -f json"].map((it) => project.ok(it)),
    );
    for (const config of [parse(toml.stdout), json.json()])
      expect(config).toMatchObject({ project: "videos", store: "spare" });
    expect(stores.json()).toMatchObject({
      default_store: "spare",
      store_count: 3,
      stores: [
        { name: "spare", is_default: true, fallbacks: ["dev"] },
        { name: "a", info: expect.stringContaining("127.0.0.1") },
        { name: "dev" },
      ],
    });
    expect(toml.stdout + json.stdout + stores.stdout).not.toContain("hunter2");
  });

  test("an error is short, and has a stack only with --debug", async () => {
    const project = cliProject({ ...FILES, "features.js": 'throw new Error("no \\x1b[2J luck")' });
    const { code, stdout, stderr } = await project.run("list features");
    expect([code, stdout, stderr.trimEnd().split("\n").length <= 2]).toEqual([1, "", true]);
    expect(stderr).toMatch(/^error: .*features\.js.*no \\u001b\[2J luck/);
    expect((await project.run("list features --debug")).stderr).toMatch(/^\s+at .*features\.js/m);
  });

  test("the repository is a project", async () => {
    const { features } = (await metaxyOk("list features -f json", { cwd: REPOSITORY })).json();
    expect(new Set(features.map(({ project }) => project))).toEqual(new Set(["quickstart"]));
  });
});

test("pushed versions can be listed, drawn and compared with the code", async () => {
  const project = cliProject(FILES);
  const first = (await project.ok("push --tags.commit abc")).stdout.trim();
  project.write(BUMPED);
  const { nodes, edges } = (await project.ok("graph-diff render latest -f json")).json();
  expect([nodes["raw/video"].status, nodes.summary.status]).toEqual(["unchanged", "changed"]);
  expect(nodes.transcript).toEqual({
    status: "changed",
    old_version: hash,
    new_version: hash,
    dependencies: ["raw/video"],
    field_changes: [
      { field_key: "text", old_version: hash, new_version: hash, is_added: false, is_removed: false, is_changed: true },
    ],
  });
  expect(edges).toEqual([
    { from: "raw/video", to: "transcript" },
    { from: "transcript", to: "summary" },
  ]);

  const second = (await project.ok("push")).stdout.trim();
  expect((await project.ok("history")).stdout).toMatch(
    new RegExp(`\n${second} +videos .* 3\n${first} +videos .* 3 +commit=abc\n$`),
  );
  await project.ok(`graph render --snapshot ${first} -f graphviz --verbose -o old.dot`);
  expect(readFileSync(project.path("old.dot"), "utf8")).toMatch(
    new RegExp(`videos \\(${first}\\).*text \\(\\w+, code 1\\)`, "s"),
  );
  const unknown = await project.run("graph-diff render 0123 -f json");
  expect([unknown.code, unknown.json().error]).toEqual([1, "SNAPSHOT_ERROR"]);
  expect(await project.run("push --all-projects")).toMatchObject({ code: 1, stdout: "" });
});

test("a second project locks the first one's features, and an outdated lock is caught", async () => {
  const upstream = cliProject(FILES);
  await upstream.ok("push");
  const downstream = cliProject({
    "metaxy.toml": CONFIG.replace('"videos"', '"search"').replace(
      '".metaxy"',
      JSON.stringify(upstream.path(".metaxy")),
    ),
    "features.js": `import { BaseFeature } from "metaxy-ts";
      export class Index extends BaseFeature({ key: "index", idColumns: ["id"], deps: ["transcript"] }) {}`,
  });
  expect((await downstream.ok("lock")).stdout).toMatch(/^\+ raw\/video +\w+\n\+ transcript +\w+\n$/);
  const keys = async (flags: string) =>
    (await downstream.ok(`list features -f json ${flags}`))
      .json()
      .features.map(({ key }) => key)
      .sort();
  expect(await Promise.all(["--locked", "--project videos", "--all-projects"].map(keys))).toEqual([
    ["index"],
    ["raw/video", "transcript"],
    ["index", "raw/video", "transcript"],
  ]);

  upstream.write(BUMPED);
  await upstream.ok("push");
  for (const check of ["lock --check", "list features --locked"]) {
    expect(await downstream.run(check)).toMatchObject({ code: 1, stderr: expect.stringContaining("transcript") });
  }
  expect(await downstream.run("lock --workload nightly")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('"nightly"'),
  });
  expect((await downstream.ok("lock")).stdout).toMatch(/^~ transcript /m);
});
