/** Explain, impact and purge on random graphs, each checked against what the pipeline then really does. */
import fc from "fast-check";
import { type Cause, explain, impact, type MetadataStore, openStore, purge } from "metaxy-ts";
import { expect, test } from "vitest";
import { Dice, domainOf, graphOf, randomFeatures } from "../support/random-graph.js";
import { expands, type Feature, structKey } from "../support/reference-model.js";
import { everyRow, NATIVE } from "./videos.js";

const pick = (row: object, names: readonly string[]) => Object.fromEntries(names.map((name) => [name, row[name]]));
const nameOf = (row: object, names: readonly string[]) => JSON.stringify(names.map((name) => row[name]));
const tagOf = (feature: Feature, row: object) => `<${feature.key} ${nameOf(row, feature.ids)}>`;
const taintColumn = ({ key }: Feature) => `taint_${key.replace("/", "_")}`;
const leaves = (causes: readonly Cause[]): Cause[] => causes.flatMap((it) => (it.causes[0] ? leaves(it.causes) : it));

/** Every row has a column that names the samples which it was computed from, and itself. */
class Pipeline {
  readonly features: Feature[];
  readonly transcript: string[] = [];
  store!: MetadataStore;

  constructor(readonly dice: Dice) {
    this.features = randomFeatures(dice);
    for (const dep of this.features.flatMap(({ deps }) => deps)) Object.assign(dep, { select: null });
    for (const { key, ids, deps } of this.features)
      this.note(key, ids, ...deps.map(({ feature, ...rest }) => ({ feature: feature.key, ...rest })));
  }

  note(...details: unknown[]) {
    this.transcript.push(details.map((it) => JSON.stringify(it)).join(" "));
  }

  graph = () => graphOf(this.features, 16, false);
  roots = () => this.features.filter(({ deps }) => deps.length === 0);
  dependents = () => this.features.filter(({ deps }) => deps.length > 0);

  #row(feature: Feature, fixed: object, versions: object, inherited = "") {
    const random = Object.fromEntries(feature.columns.map((name) => [name, this.dice.pick(domainOf(name))]));
    const row = { ...random, ...fixed, metaxy_provenance_by_field: versions };
    return { ...row, [taintColumn(feature)]: inherited + tagOf(feature, row) };
  }

  async write(feature: Feature, rows: object[], options = {}) {
    this.note("write", feature.key, rows);
    await this.store.write(feature.key, rows, options);
  }

  async changeRoots(most: number) {
    for (const root of this.roots()) {
      const versions = () =>
        Object.fromEntries(root.fields.map(({ key }) => [structKey(key), `${this.dice.below(3)}`]));
      await this.write(
        root,
        this.dice.times(most >> 1, most, () => this.#row(root, {}, versions())),
      );
      if (!this.dice.chance(30)) continue;
      const filters = { [root.ids[0]]: this.dice.pick(domainOf(root.ids[0])) };
      this.note("delete", root.key, filters);
      await this.store.delete(root.key, { filters });
    }
  }

  /** The increment's rows, by key. */
  async resolve({ key, compared }: Feature) {
    await using increment = await this.store.resolveUpdate(key);
    const keys = new Map<string, { state: string; rows: Record<string, unknown>[] }>();
    for (const state of ["new", "stale", "orphaned"] as const)
      for (const row of await increment[state].toArray()) {
        const name = nameOf(row, compared);
        keys.set(name, { state, rows: [...(keys.get(name)?.rows ?? []), row] });
      }
    return [...keys.values()];
  }

  /** Brings the feature up to date, and says how many keys were new or stale. */
  async settle(feature: Feature) {
    const { key, compared } = feature;
    const found = await this.resolve(feature);
    const whole = found.filter(({ rows }) => compared.every((name) => rows[0][name] != null));
    for (const { rows } of whole.filter(({ state }) => state !== "new")) {
      this.note("delete", key, pick(rows[0], compared));
      await this.store.delete(key, { filters: pick(rows[0], compared) });
    }
    const results = whole
      .filter(({ state }) => state !== "orphaned")
      .flatMap(({ rows }) => {
        const taints = rows.flatMap((row) => Object.entries(row).filter(([name]) => name.startsWith("taint_")));
        const [fixed, versions] = [pick(rows[0], compared), rows[0].metaxy_provenance_by_field as object];
        const inherited = [...new Set(taints.flatMap(([, tags]) => `${tags}`.match(/<.*?>/g) ?? []))].join("");
        return this.dice.times(1, expands(feature) ? 2 : 1, () => this.#row(feature, fixed, versions, inherited));
      });
    await this.write(feature, results);
    return found.filter(({ state }) => state !== "orphaned").length;
  }

  async settleAll() {
    for (const feature of this.dependents()) await this.settle(feature);
  }
}

async function checkExplain(pipeline: Pipeline) {
  for (const feature of pipeline.dependents()) {
    const found = await pipeline.resolve(feature);
    const whole = found.filter(({ rows }) => feature.compared.every((name) => rows[0][name] != null));
    for (const { state, rows } of whole.length > 0 ? pipeline.dice.times(2, 2, () => pipeline.dice.pick(whole)) : []) {
      pipeline.note("explain", feature.key, pick(rows[0], feature.compared));
      const explanation = await explain(pipeline.store, feature.key, pick(rows[0], feature.compared));
      expect(explanation.state).toBe(state);
      const kinds = leaves(explanation.causes).map(({ kind }) => kind);
      expect(kinds).not.toEqual([]);
      // No history has been removed, so each change can be traced.
      if (!kinds.includes("inputs_disagree")) expect(kinds).not.toContain("untraceable");
    }
  }
}

async function checkImpact(pipeline: Pipeline) {
  const { dice, store } = pipeline;
  const since = pipeline.graph();
  const bumped = dice.pick(pipeline.features);
  const samples = await store.read(bumped.key).toArray();
  dice.pick(bumped.fields).codeVersion = "2";
  pipeline.note("bump", bumped.key);
  await pipeline.graph().use(async () => {
    const { features } = await impact(store, { since, project: "test" });
    const again = samples.map((row) =>
      pick(row, [...bumped.columns, taintColumn(bumped), "metaxy_provenance_by_field"]),
    );
    if (bumped.deps.length === 0) await pipeline.write(bumped, again);
    for (const feature of pipeline.dependents()) {
      const forecast = features.find((it) => it.feature === feature.key);
      const computed = await pipeline.settle(feature);
      expect(forecast?.error).toBeNull();
      if (!forecast?.estimated) expect(forecast?.recompute, feature.key).toBe(computed);
    }
  });
}

async function checkPurge(pipeline: Pipeline) {
  const { dice, store, features } = pipeline;
  const stored = () => Promise.all(features.map(({ key }) => everyRow(store, key)));
  const before = await stored();
  const at = dice.pick(features.flatMap((_, place) => (before[place].length > 0 ? [place] : [])));
  const [start, sample] = [features[at], dice.pick(before[at])];
  const tag = tagOf(start, sample);
  const tainted = (tables: object[][]) =>
    tables.flatMap((rows, place) => rows.filter((row) => row[taintColumn(features[place])].includes(tag)));
  expect(tainted(before)).not.toEqual([]);

  pipeline.note("purge", tag);
  const { rows } = await purge(store, start.key, { filters: pick(sample, start.ids) });
  const after = await stored();
  expect(tainted(after)).toEqual([]);
  expect(before.flat().length - after.flat().length).toBe(rows);
  expect(after.slice(0, at).flat()).toHaveLength(before.slice(0, at).flat().length);
  expect(after[at]).toHaveLength(before[at].filter((row) => tagOf(start, row) !== tag).length);
}

const first = Number(process.env.METAXY_TEST_SEED ?? 1);
const seeds = Array.from({ length: Number(process.env.METAXY_TEST_RUNS ?? 2) }, (_, run) => first + run);

test.for(seeds)("explain and impact agree with resolve, and a purge leaves no derived row (seed %i)", async (seed) => {
  const property = fc.asyncProperty(fc.gen(), async (draw) => {
    const pipeline = new Pipeline(new Dice(draw));
    await using store = await pipeline.graph().use(() => openStore(NATIVE));
    pipeline.store = store;
    try {
      await pipeline.graph().use(async () => {
        for (const most of [10, 4]) {
          await pipeline.changeRoots(most);
          await pipeline.settleAll();
        }
        await pipeline.changeRoots(4);
        await checkExplain(pipeline);
        await checkImpact(pipeline);
      });
      await pipeline.graph().use(() => checkPurge(pipeline));
    } catch (error) {
      const replay = `Replay with METAXY_TEST_SEED=${seed} METAXY_TEST_RUNS=1`;
      error.message = [error.message, ...pipeline.transcript, replay].join("\n");
      throw error;
    }
  });
  const { failed, errorInstance } = await fc.check(property, { seed, numRuns: 1, unbiased: true, endOnFailure: true });
  if (failed) throw errorInstance;
});
