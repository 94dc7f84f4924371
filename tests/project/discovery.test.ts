import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { BaseFeature, FeatureGraph, init } from "metaxy-ts";
import { isolatedGraph, openTestStore, withTestStore } from "metaxy-ts/testing";
import { describe, expect, test } from "vitest";
import { cleanEnvironment, cliProject, REPOSITORY } from "../support/cli.js";
import { failure, folderWith, samples, spec, versioned } from "./support.js";

const IMPORT = 'import { BaseFeature } from "metaxy-ts";\n';
const declare = (name: string, rest = "") =>
  `class ${name} extends BaseFeature({ key: "${name.toLowerCase()}", idColumns: ["id"], ${rest} }) {}\n`;
const feature = (name: string, rest = "") => `${IMPORT}export ${declare(name, rest)}`;
const sources = ({ graph }) => graph.definitions().map((it) => `${it.key} ${it.project} ${it.source}`);

describe("entrypoints", () => {
  test("files, globs, module names and variables, each loaded once, also by a second init", async () => {
    const here = folderWith({
      "base.toml": 'entrypoints = ["src/a.js"]',
      "app/metaxy.toml": `extend = "../base.toml"\nproject = "app"\nentrypoints = ["more/**/*.ts", "lib.c", 'lib\\c.ts', "py.features"]`,
      "src/a.ts": `${feature("A")}${declare("Hidden")}export const answer = { value: 42 };`,
      "app/more/deep/b.ts": `import { A } from "../../../src/a.js";\nexport { A as Again };\n${feature("B", "deps: [A]")}`,
      "app/more/b.test.ts": 'throw new Error("a test");',
      "app/lib/c.ts": feature("C", 'project: "other"'),
      "app/d.ts": feature("D"),
      "app/e/index.ts": feature("E"),
      "app/py/features.py": "",
    });
    for (const _ of ["first", "second"]) {
      const project = await here.init({ cwd: "app", env: { METAXY_ENTRYPOINT_2: "e", METAXY_ENTRYPOINT: " d.ts, " } });
      expect(sources(project)).toEqual([
        "a app ../src/a.ts#A",
        "hidden app ../src/a.ts",
        "b app more/deep/b.ts#B",
        "c other lib/c.ts#C",
        "d app d.ts#D",
        "e app e/index.ts#E",
      ]);
      expect(project.exported.map(({ name }) => name)).toEqual(["A", "answer", "B", "C", "D", "E"]);
    }
    expect(here.warnings[0]).toMatch(/"py.features" .* is Python/);
    expect((await here.init({ cwd: "app", env: { METAXY_ENTRYPOINTS: '["d.ts"]' } })).graph.listFeatures()).toEqual([
      "d",
    ]);
  });

  test("a fault names the entrypoint and its cause", async () => {
    const here = folderWith({
      "features.ts": feature("A"),
      "clash.ts": feature("A", 'fields: ["x"]'),
      "throws.ts": 'throw new Error("No GPU");',
      "main.ts": 'import { init } from "metaxy-ts";\nawait init();',
    });
    for (const [entrypoints, message] of [
      [["featrues.ts"], /"featrues.ts" \(entrypoints\[0\] in .*metaxy.toml\) matches no .* Did you mean "features.ts"/],
      [["src/*.ts"], /"src\/\*.ts" .* matches no/],
      [["my_package.features"], /\[ext.typescript\]/],
      [["throws.ts"], /Cannot load .*throws.ts: No GPU/],
      [["features.ts", "clash.ts"], /clash.ts: The feature "a" is already defined differently/],
      [["main.ts"], /init\(\) was called while the entrypoint main.ts was being loaded/],
    ]) {
      here.write({ "metaxy.toml": `entrypoints = ${JSON.stringify(entrypoints)}` });
      expect(await failure(here.init())).toMatchObject({
        code: "ENTRYPOINT_FAILED",
        message: expect.stringMatching(message),
      });
    }
  });

  test("the project's graph takes in earlier features, becomes active, and leaks into no other project", async () => {
    const here = folderWith({ "a/metaxy.toml": 'project = "a"', "b/metaxy.toml": 'project = "b"' });
    await new FeatureGraph().use(async () => {
      BaseFeature({ key: "early", idColumns: ["id"] });
      const a = await init({ cwd: here.path("a"), env: {} });
      BaseFeature({ key: "late", idColumns: ["id"] });
      expect([FeatureGraph.active() === a.graph, a.graph.listFeatures()]).toEqual([true, ["early", "late"]]);
      expect((await init({ cwd: here.path("b"), env: {} })).graph.listFeatures()).toEqual(["early"]);
    });
    expect(FeatureGraph.active().has("early")).toBe(false);
  });
});

describe("in a process of its own, with the built package", () => {
  const REPORT = `const project = await init();
console.log(JSON.stringify(project.graph.definitions().map((it) => [it.key, it.project, it.source].join(" "))));`;
  const report = `import { init } from "metaxy-ts";\n${REPORT}`;
  const node = async (cwd: string, script: string, env = {}) =>
    JSON.parse(
      (await promisify(execFile)(process.execPath, [script], { cwd, env: { ...cleanEnvironment(), ...env } })).stdout,
    );

  test.each(["module", "commonjs"])(
    "TypeScript with tsconfig paths loads in a %s project, from any folder",
    async (type) => {
      const project = cliProject({
        "app/package.json": JSON.stringify({ type }),
        "app/tsconfig.json": '{ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } } // with a comment',
        "app/metaxy.toml": 'project = "app"\nentrypoints = ["src/b.ts", "src/c.cts", "src/d.mts"]',
        "app/src/a.ts": `import { z } from "zod";\nenum Kind { One }\n${feature("A", "columns: { id: z.string(), kind: z.enum(Kind) }")}`,
        "app/src/b.ts": `import { A } from "@/a";\n${feature("B", "deps: [A]")}`,
        "app/src/c.cts": feature("C"),
        "app/src/d.mts": feature("D"),
        "report.mjs": report,
      });
      expect(await node(project.folder, "report.mjs", { METAXY_CONFIG: "app/metaxy.toml" })).toEqual([
        "a app src/b.ts",
        "b app src/b.ts#B",
        "c app src/c.cts#C",
        "d app src/d.mts#D",
      ]);
    },
  );

  test("installed packages own the features that they declare, and the project's own package narrows them", async () => {
    const manifest = (name: string, rest: object) => JSON.stringify({ name, type: "module", ...rest });
    const project = cliProject({
      "metaxy.toml": 'project = "app"\nentrypoints = ["report.js", "plain/features", "@acme/clips"]',
      "node_modules/@acme/clips/package.json": manifest("@acme/clips", {
        exports: "./index.js",
        metaxy: "./index.js",
        dependencies: { raw: "1" },
      }),
      "node_modules/@acme/clips/index.js": `import { Raw } from "raw";\n${feature("Clip", "deps: [Raw]")}`,
      "node_modules/raw/package.json": manifest("raw", {
        main: "raw.js",
        metaxy: { entrypoints: ["*.js"], project: "ingest" },
      }),
      "node_modules/raw/raw.js": feature("Raw"),
      "node_modules/stray/package.json": manifest("stray", { metaxy: ["stray.js"] }),
      "node_modules/stray/stray.js": feature("Stray"),
      "node_modules/plain/package.json": manifest("plain", {
        exports: { "./*": { types: "./x.d.ts", import: "./lib/*.js" } },
      }),
      "node_modules/plain/lib/features.js": feature("Plain"),
      "report.js": `import { BaseFeature, init } from "metaxy-ts";\nimport { Clip } from "@acme/clips";\n${declare("Own", "deps: [Clip]")}${REPORT}`,
    });
    const needed = [
      "raw ingest raw/raw.js#Raw",
      "clip acme-clips @acme/clips/index.js#Clip",
      "own app ?",
      "plain app node_modules/plain/lib/features.js#Plain",
    ];
    expect(await node(project.folder, "report.js")).toEqual(needed.toSpliced(3, 0, "stray stray stray/stray.js#Stray"));
    project.write({ "package.json": manifest("app", { dependencies: { "@acme/clips": "1" } }) });
    expect(await node(project.folder, "report.js")).toEqual(needed);
  });

  test("features that import a second copy of the package work as one with the first", async () => {
    const project = cliProject({
      "metaxy.toml": 'project = "app"\nentrypoints = ["features.ts"]',
      "tsconfig.json": JSON.stringify({ compilerOptions: { paths: { second: [`${REPOSITORY}/src/index.ts`] } } }),
      "rows.json": JSON.stringify(samples("a", "b")),
      "features.ts": `import * as metaxy from "second";
export const copy = { metaxy };
export class A extends metaxy.BaseFeature({ key: "a", idColumns: ["id"], fields: ["value"] }) {}
export const float = metaxy.FeatureDefinition.external({
  project: "up", spec: metaxy.FeatureSpec.fromJSON('{"key": "up", "id_columns": ["id"], "metadata": {"x": 1.0}}'),
});`,
      "main.js": `import * as first from "metaxy-ts";
const project = await first.init();
const { copy: { metaxy: second }, A } = Object.fromEntries(project.exported.map(({ name, value }) => [name, value]));
const store = await project.openStore("dev", { sync: false });
await store.write(A, second.scanFile("rows.json"));
const error = await store.write(A, [{}]).catch((error) => error);
const own = first.FeatureSpec.fromJSON('{"key": "up", "id_columns": ["id"], "metadata": {"x": 1.0}}');
console.log(JSON.stringify({
  isSecondCopy: second.FeatureGraph !== first.FeatureGraph,
  sharesGraph: second.FeatureGraph.active() === project.graph,
  graph: project.graph instanceof second.FeatureGraph,
  spec: A.spec instanceof first.FeatureSpec,
  store: store instanceof second.MetadataStore,
  frame: store.read(A) instanceof second.Frame,
  error: error instanceof second.MetaxyError && !(new Error() instanceof second.MetaxyError),
  rows: (await store.read(A, { filters: second.sql\`id = \${"a"}\` }).count()) === 1,
  floats: project.graph.specVersion("up") === new first.FeatureGraph({ hashTruncationLength: 8 }).add(own).specVersion("up"),
}));
await store.close();`,
    });
    const results = Object.entries(await node(project.folder, "main.js"));
    expect([results.length, results.filter(([, holds]) => !holds)]).toEqual([9, []]);
  });
});

describe("metaxy-ts/testing", () => {
  const [Root, Leaf] = new FeatureGraph().use(() => {
    const Root = BaseFeature({ key: "root", idColumns: ["id"], fields: ["value"] });
    return [Root, BaseFeature({ key: "leaf", idColumns: ["id"], deps: [{ feature: Root }] })];
  });

  test("an isolated graph brings the upstream classes, unless a test gives its own", () => {
    expect(isolatedGraph([Leaf]).topologicalSort()).toEqual(["root", "leaf"]);
    const bumped = isolatedGraph([Leaf, versioned("root", "2")]);
    expect(bumped.featureVersion(Leaf)).not.toBe(isolatedGraph([Leaf]).featureVersion(Leaf));
  });

  test("each test store is empty, takes the classes declared meanwhile, and is closed even after a failure", async () => {
    let used: unknown;
    const run = withTestStore(
      async (store) => {
        used = store;
        await store.write(Root, samples("a"));
        const Late = BaseFeature({ key: "late", idColumns: ["id"], deps: [Root] });
        throw new Error(`${await (await store.resolveUpdate(Late)).new.count()} new`);
      },
      { features: [Leaf] },
    );
    await expect(run).rejects.toThrow("1 new");
    expect([used.context.lifetime.isOpen, FeatureGraph.active().has("late")]).toEqual([false, false]);
    await using other = await openTestStore({ features: [Root, spec("extra")], hashAlgorithm: "md5" });
    expect([await other.hasFeature(Root), other.graph.listFeatures()]).toEqual([false, ["root", "extra"]]);
  });
});
