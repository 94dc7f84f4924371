/** Plays the scenarios recorded from Python Metaxy against any kind of store. */
import { readdirSync, readFileSync } from "node:fs";
import { FeatureGraph, FeatureSpec, type HashAlgorithm, type MetadataStore } from "metaxy-ts";
import { expect, test } from "vitest";
import { grainOf } from "../../src/plan/grain.js";
import { inOrder, refusal } from "./stores.js";

const FOLDER = new URL("../conformance/", import.meta.url);
const UNCOMPARED = ["created_at", "updated_at", "deleted_at", "materialization_id", "project_version"].map(
  (it) => `metaxy_${it}`,
);

const camelCased = (options = {}) =>
  Object.fromEntries(
    Object.entries(options).map(([key, value]) => [key.replace(/_(.)/g, (_, letter) => letter.toUpperCase()), value]),
  );
const keeping = (rows, keep) =>
  rows.map((row) => Object.fromEntries(Object.entries(row).filter(([name]) => keep(name))));

class Player {
  graph: FeatureGraph;

  constructor(
    readonly store: MetadataStore,
    readonly newGraph: () => FeatureGraph,
  ) {
    this.graph = newGraph();
  }

  define({ features }) {
    const graph = this.newGraph();
    for (const feature of features) graph.add(FeatureSpec.fromJSON(feature));
    const each = (version) => Object.fromEntries(graph.listFeatures().map((key) => [key, version.call(graph, key)]));
    const versions = {
      feature_versions: each(graph.featureVersion),
      field_versions: each(graph.fieldVersions),
      code_versions: each(graph.codeVersion),
    };
    this.graph = graph;
    return versions;
  }

  async write({ feature, rows }) {
    await this.store.write(feature, rows);
  }

  async delete({ feature, options }) {
    await this.store.delete(feature, options);
  }

  async read({ feature, options }) {
    const rows = await this.store.read(feature, camelCased(options)).toArray();
    return { rows: options?.columns ? rows : keeping(rows, (name) => !UNCOMPARED.includes(name)) };
  }

  async resolve({ feature, samples, options }) {
    const increment = await this.store.resolveUpdate(feature, { samples, ...camelCased(options) });
    const shown = [...grainOf(this.graph, this.graph.get(feature).spec).compared, "metaxy_provenance"];
    return {
      new: await increment.new.toArray(),
      stale: await increment.stale.toArray(),
      orphaned: keeping(await increment.orphaned.toArray(), (name) => shown.includes(name)),
    };
  }
}

const ordered = (result = {}) =>
  Object.fromEntries(
    Object.entries(result).map(([key, value]) => [key, Array.isArray(value) ? inOrder(value) : value]),
  );

/** `open` is called with the scenario's graph active, and must give an empty store that follows the active graph. */
export function conformanceSuite(open: (hashAlgorithm: HashAlgorithm) => Promise<MetadataStore>, only = /./) {
  const files = readdirSync(FOLDER).filter((name) => name.endsWith(".json"));
  test("every recorded scenario is here", () => expect(files).toHaveLength(46));

  test.for(files.filter((name) => only.test(name)))("%s", async (file) => {
    const { config, steps } = JSON.parse(readFileSync(new URL(file, FOLDER), "utf8"));
    const newGraph = () =>
      new FeatureGraph({ project: config.project, hashTruncationLength: config.hash_truncation_length });
    const player = new Player(await newGraph().use(() => open(config.hash_algorithm)), newGraph);
    for (const [index, step] of steps.entries()) {
      const play = () => player.graph.use(() => player[step.op](step));
      if (step.expect?.error) await refusal(play);
      else expect(ordered(await play()), `step ${index}, ${step.op}`).toEqual(ordered(step.expect ?? {}));
    }
  });
}
