import { FeatureGraph, FeatureSpec } from "metaxy-ts";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { graphviz } from "../../cli/graph/graphviz.js";
import { mermaid } from "../../cli/graph/mermaid.js";
import { diagramOfDiff, diffDocument } from "../../cli/graph/of-diff.js";
import { diagramOfGraph } from "../../cli/graph/of-graph.js";
import { shapeOf } from "../../cli/graph/shape.js";
import { cardLines, treeLines } from "../../cli/graph/terminal.js";
import { render } from "../../cli/output/text.js";
import { readInput } from "../../cli/parameters.js";
import { DRAWING } from "../../cli/shared-parameters.js";

function projectOf(features: Record<string, { deps?: string[]; code?: string; description?: string }>) {
  const graph = new FeatureGraph({ project: "p" });
  for (const [key, { deps, code = "1", description }] of Object.entries(features)) {
    graph.add(
      new FeatureSpec({ key, idColumns: ["id"], deps, description, fields: [{ key: "f", codeVersion: code }] }),
    );
  }
  return { graph, project: "p", version: graph.projectVersion(), keys: graph.listFeatures() };
}

const DIAMOND = { a: {}, b: { deps: ["a"] }, c: { deps: ["a"] }, end: { deps: ["b", "c"] } };
const diamond = projectOf(DIAMOND);
const drawing = (given = {}) => readInput(DRAWING, given);
const BARE = { minimal: true, showProjects: false };
const plain = (lines) => lines.map((line) => render(line, false)).join("\n");

test("the tree shows each feature once, and names its other parents", () => {
  expect(plain(treeLines(diagramOfGraph(diamond, drawing(BARE))))).toBe(`p
└─ a
   │ • f
   ├─ b
   │    • f
   └─ c
      │ • f
      └─ end (also from b)
           • f`);
});

test("cards are cut to the width", () => {
  const diagram = diagramOfGraph(
    diamond,
    drawing({ feature: "b", up: "0", down: "0", title: "T", showProjectVersion: false }),
  );
  const version = diamond.graph.featureVersion("b");
  expect(plain(cardLines(diagram, 12)).split("\n").slice(0, 4)).toEqual([
    "T",
    "╭──────────╮",
    "│ b        │",
    `│ ${version.slice(0, 7)}… │`,
  ]);
});

test.each([
  [{ feature: "b" }, ["a", "b", "end"]],
  [{ feature: "end", up: "1" }, ["b", "c", "end"]],
  [{ feature: "a", down: "0" }, ["a"]],
])("%o leaves %o, and no edge to anything else", (given, names) => {
  const { nodes } = diagramOfGraph(diamond, drawing(given));
  expect(nodes.map(({ name }) => name)).toEqual(names);
  expect(names).toEqual(expect.arrayContaining(nodes.flatMap(({ parents }) => parents)));
});

test("versions are cut to --hash-length, and --verbose shows everything in full", () => {
  const [version, field] = [diamond.graph.featureVersion("a"), diamond.graph.fieldVersions("a").f];
  const first = (given) => diagramOfGraph(diamond, drawing(given)).nodes[0];
  expect(first({ hashLength: "3", showFields: false })).toMatchObject({
    notes: [version.slice(0, 3), "project p"],
    fields: [],
  });
  expect(first({ verbose: true })).toMatchObject({
    notes: [version, "project p"],
    fields: [{ notes: [field, "code 1"] }],
  });
  expect(() => first({ verbose: true, minimal: true })).toThrow("Pass --minimal or --verbose, not both.");
  expect(() => first({ up: "1" })).toThrow("Name it with --feature.");
  expect(() => first({ feature: "ends" })).toThrow('Did you mean "end"?');
});

test("users' text stays text in Mermaid and Graphviz", () => {
  const hostile = '"]; <b>&lt; `*_x_*` \\N %%{init}%% #35; $$a$$ direction LR fa:fa-x\n';
  const given = {
    showCodeVersions: true,
    showProjectVersion: false,
    showFeatureVersions: false,
    showFieldVersions: false,
  };
  const diagram = diagramOfGraph(projectOf({ end: { code: hostile } }), drawing({ ...given, title: hostile }));
  const shown = hostile.replace("\n", "\\n");

  const [, title, , header, node] = mermaid(diagram, "LR").split("\n");
  expect([parse(title), header]).toEqual([{ title: shown }, "flowchart LR"]);
  expect(title).not.toMatch(/[%<#]/);
  const [, label] = node.match(/^ {2}n0\["<b>end<\/b><br\/>project p<br\/>• f \(code (.*)\)"\]:::plain$/);
  expect(label.replace(/#\d+;/g, "")).toMatch(/^[a-zA-Z\d -]*$/);
  expect(label.replace(/#(\d+);/g, (_, code) => String.fromCharCode(code)).replaceAll("\u2060", "")).toBe(shown);
  expect(label).not.toMatch(/#36;#36;|#92;n|direction /);

  const escaped = String.raw`\"]; <b>&amp;lt; ${"`*_x_*`"} \\N %%{init}%% #35; $$a$$ direction LR fa:fa-x\\n`;
  expect(graphviz(diagram, "TB")).toContain(`[rankdir=TB, label="${escaped}", `);
  expect(graphviz(diagram, "TB")).toContain(String.raw`"end" [label="end\nproject p\n• f (code ${escaped})\l", `);
});

test("edges run from a dep to its dependent", () => {
  const diagram = diagramOfGraph(diamond, drawing());
  expect(mermaid(diagram, "TB").match(/n\d --> n\d/g)).toEqual(["n0 --> n1", "n0 --> n2", "n1 --> n3", "n2 --> n3"]);
  expect(graphviz(diagram, "TB").match(/"\w+" -> "\w+"/g)).toEqual([
    '"a" -> "b"',
    '"a" -> "c"',
    '"b" -> "end"',
    '"c" -> "end"',
  ]);
});

test("a diff tells direct, inherited and versionless changes apart without colour", async () => {
  const before = projectOf({ ...DIAMOND, old: {} });
  const after = projectOf({ ...DIAMOND, b: { deps: ["a"], code: "2" }, c: { deps: ["a"], description: "x" }, no: {} });
  const given = {
    showProjects: false,
    showProjectVersion: false,
    showFeatureVersions: false,
    showFieldVersions: false,
  };
  expect(plain(treeLines(diagramOfDiff(before, after, drawing(given))))).toBe(`p
├─ a
│  │ • f
│  ├─ b (changed)
│  │    ~ f (code 1 → 2)
│  └─ c (definition changed)
│     │ • f
│     └─ end (changed upstream, also from b)
│          ~ f (inherited)
├─ no (added)
│    + f
└─ old (removed)
     - f`);
  const [json, yaml] = await Promise.all(
    ["json", "yaml"].map((format) => diffDocument(before, after, format, drawing())),
  );
  expect(parse(yaml, { version: "1.1" })).toEqual(JSON.parse(json));
});

test("a graph's depth is its longest chain, however long", () => {
  expect(shapeOf(diamond.graph, diamond.keys)).toEqual({ depth: 3, roots: ["a"], leaves: ["end"] });
  const chain = projectOf(
    Object.fromEntries(Array.from({ length: 500 }, (_, at) => [`f${at}`, { deps: at ? [`f${at - 1}`] : [] }])),
  );
  expect(shapeOf(chain.graph, chain.keys).depth).toBe(500);
});
