/** Does the same random things to a store and to the reference model, and compares their answers. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { type MetadataStore, MetaxyError, openStore } from "metaxy-ts";
import { expect, test } from "vitest";
import {
  Dice,
  domainOf,
  graphOf,
  randomCondition,
  randomFeatures,
  randomQuestion,
  specOf,
  toSql,
} from "./random-graph.js";
import {
  atVersion,
  expands,
  type Feature,
  HASHES,
  lastChildren,
  latest,
  passing,
  type Question,
  ReferenceModel,
  type Sample,
  type StoredRow,
  structKey,
} from "./reference-model.js";
import { inOrder, type NewPlace, type Place, refusal, temporaryFolder } from "./stores.js";

const COMMITS_PER_CHECKPOINT = 100;
const STEPS = 25;
const UNCOMPARED = /^metaxy_(created_at|updated_at|project_version|feature_version)$/;

const plain = (feature: Feature): Question => ({ feature, filters: new Map(), predicates: [] });

/** An upstream without rows has no known columns, so an absent column and a null one count as the same. */
const comparable = (rows: readonly object[]) =>
  inOrder(
    rows.map((row) =>
      Object.fromEntries(
        Object.entries(row)
          .filter(([name, value]) => value !== null && !UNCOMPARED.test(name))
          .map(([name, value]) => [name, value instanceof Date || value]),
      ),
    ),
  );

const asGiven = ({ values, provenance, data }: Sample) => ({
  ...values,
  metaxy_provenance_by_field: provenance,
  ...(data !== provenance && { metaxy_data_version_by_field: data }),
});

export class RandomHistory {
  /** What has been done, for the report of a failure. */
  readonly transcript: string[] = [];
  readonly #features: Feature[];
  readonly #questions: Question[];
  readonly #model: ReferenceModel;
  readonly #declared: boolean;
  readonly #hasFallback: boolean;
  #stores: MetadataStore[] = [];
  #marks: { commit: number; model: ReferenceModel; erased: boolean }[] = [];

  constructor(
    private readonly dice: Dice,
    private readonly folder: string,
    /** Where the store and its fallback are, unless they are native stores in `folder`. */
    private readonly places?: readonly Place[],
  ) {
    this.#features = randomFeatures(dice);
    const dependents = this.#features.filter(({ deps }) => deps.length > 0);
    // Few questions, asked again and again, so that an answer can build on an earlier one.
    this.#questions = [...dependents.map(plain), randomQuestion(dice, dice.pick(dependents))];
    this.#model = new ReferenceModel(dice.pick(Object.keys(HASHES) as (keyof typeof HASHES)[]), dice.pick([8, 16, 64]));
    this.#declared = dice.chance(50);
    this.#hasFallback = dice.chance(30);
    for (const feature of this.#features) this.#note("define", specOf(feature), { declared: this.#declared });
  }

  async play(steps: number) {
    try {
      await this.#reopen();
      for (const feature of this.dice.some(this.#features, 95)) await this.#graphed(() => this.#fill(feature, 10));
      for (let step = 0; step < steps; step++) {
        await this.#graphed(() => this.#step());
        await this.#graphed(() => this.#resolve(this.dice.pick(this.#questions)));
      }
      for (const question of this.#questions) await this.#graphed(() => this.#resolve(question));
      for (const feature of this.#features) await this.#graphed(() => this.#read(feature, true));
    } finally {
      for (const store of this.#stores) await store.close();
    }
  }

  #graphed<T>(work: () => T) {
    return graphOf(this.#features, this.#model.length, this.#declared).use(work);
  }

  #note(action: string, ...details: unknown[]) {
    this.transcript.push([action, ...details.map((it) => JSON.stringify(it))].join(" "));
  }

  async #step() {
    const { dice } = this;
    const feature = dice.pick(this.#features);
    const [store] = this.#stores;
    const actions: [weight: number, action: () => unknown][] = [
      [18, () => this.#fill(feature, 3)],
      [16, () => this.#settle(dice.pick(this.#questions).feature)],
      [22, () => this.#amend(feature)],
      [4, () => this.#write(feature, this.#randomRows(feature, 0, 3))],
      [9, () => this.#delete(feature, true)],
      [4, () => this.#delete(feature, false)],
      [1, () => this.#drop(feature)],
      [3, () => this.#bump(feature)],
      [2, () => this.#vacuum()],
      [4, () => this.#read(feature, dice.chance(50))],
      [4, () => this.#revisit(feature)],
      [2, () => this.#resolveSamples(this.#features[0])],
      [this.places ? 0 : 5, () => this.#noting("optimize", () => store.optimize())],
      [3, () => this.#reopen()],
      [2, () => this.#noting("delete cache", () => rmSync(this.#path(0, "cache"), { recursive: true, force: true }))],
      [this.places ? 0 : 1, () => this.#noting("checkpoint", () => this.#passCheckpoint())],
    ];
    await dice.pick(actions.flatMap(([weight, action]) => Array(weight).fill(action)))();
  }

  #noting<T>(action: string, work: () => T) {
    this.#note(action);
    return work();
  }

  #path(store: number, inside = "") {
    return join(this.folder, `store${store}`, inside);
  }

  async #reopen() {
    for (const store of this.#stores) await store.close();
    const merging = { backgroundMerges: this.dice.chance(60), partsToDelayWrite: this.dice.pick([3, 32]) };
    this.#note("open", merging, this.#model.algorithm, this.#model.length);
    const open = (store: number, fallbackStores: MetadataStore[]) => {
      const options = { hashAlgorithm: this.#model.algorithm, fallbackStores };
      const native = { type: "native", ...merging, path: this.#path(store), ...options } as const;
      return this.#graphed(() => this.places?.[store](options) ?? openStore(native));
    };
    const fallbacks = this.#hasFallback ? [await open(1, [])] : [];
    this.#stores = [await open(0, fallbacks), ...fallbacks];
  }

  async #passCheckpoint() {
    for (let commit = 1; commit % COMMITS_PER_CHECKPOINT !== 0; ) {
      ({ commit } = await this.#stores[0].writeMulti({}, { idempotencyKey: `${this.transcript.length}/${commit}` }));
    }
  }

  #randomVersions({ fields }: Feature) {
    return Object.fromEntries(fields.map(({ key }) => [structKey(key), this.dice.pick(["1", "2", "3"])]));
  }

  #randomValue(feature: Feature, column: string) {
    const nullable = !feature.ids.includes(column) && !feature.compared.includes(column);
    return nullable && this.dice.chance(15) ? null : this.dice.pick(domainOf(column));
  }

  #randomRow(feature: Feature, provenance = this.#randomVersions(feature), fixed = {}): Sample {
    const values = Object.fromEntries(feature.columns.map((name) => [name, this.#randomValue(feature, name)]));
    const data = this.dice.chance(20) ? this.#randomVersions(feature) : provenance;
    return { values: { ...values, ...fixed }, provenance, data };
  }

  #randomRows(feature: Feature, least: number, most: number) {
    return this.dice.times(least, most, () => this.#randomRow(feature));
  }

  #fill(feature: Feature, most: number) {
    if (feature.deps.length > 0) return this.#settle(feature);
    return this.#write(feature, this.#randomRows(feature, most >> 1, most));
  }

  /** Writes what is outstanding, as a pipeline would, or now and then everything. */
  #settle(feature: Feature) {
    const { dice } = this;
    const { compared, ids } = feature;
    const increment = this.#model.resolve(plain(feature));
    const due = dice.chance(35) ? this.#model.expected(plain(feature)) : [...increment.new, ...increment.stale];
    const inputs = dice
      .some(latest(due, compared), dice.pick([100, 100, 70]))
      .filter(({ values }) => compared.every((name) => values[name] != null))
      .map((it) => ({ ...it, values: Object.fromEntries(compared.map((name) => [name, it.values[name]])) }));
    const [least, most] = expands(feature) ? [0, 3] : [1, ids.every((id) => compared.includes(id)) ? 1 : 2];
    const rows = inputs.flatMap((it) =>
      dice.times(least, most, () => this.#randomRow(feature, it.provenance, it.values)),
    );
    return this.#write(feature, rows, expands(feature) && dice.chance(80) ? inputs : undefined);
  }

  /** Writes a few rows again with one thing changed, or nothing. */
  #amend(feature: Feature) {
    const { dice } = this;
    const known = this.#model.read(feature);
    if (known.length === 0) return this.#fill(feature, 6);
    const rows = dice.times(1, 2, () => {
      const row = dice.pick(known);
      const column = dice.pick(feature.columns.filter((name) => !feature.ids.includes(name)));
      const changed = { values: { ...row.values, [column]: this.#randomValue(feature, column) } };
      return { ...row, ...dice.pick([changed, changed, { data: this.#randomVersions(feature) }, {}]) };
    });
    return this.#write(feature, rows);
  }

  async #write(feature: Feature, rows: readonly Sample[], parents?: readonly Sample[]) {
    const toFallback = this.#hasFallback && this.dice.chance(this.#model.stores[0].has(feature.key) ? 15 : 60);
    const store = toFallback ? 1 : 0;
    const options = { replaceChildren: parents?.map(asGiven) };
    this.#note(toFallback ? "write to fallback" : "write", feature.key, rows.map(asGiven), options);
    const { commit } = await this.#stores[store].write(feature.key, rows.map(asGiven), options);
    this.#model.write(store, feature, rows, parents);
    // A fallback's past is found by the clock, which cannot tell two commits of one millisecond apart.
    if (toFallback) this.#marks = [];
    else if (rows.length > 0) this.#marks.push({ commit, model: this.#model.copy(), erased: false });
  }

  #erased() {
    for (const mark of this.#marks) mark.erased = true;
  }

  async #delete(feature: Feature, soft: boolean) {
    const { dice } = this;
    const source = this.#model.source(feature);
    const hasRows = atVersion(source?.rows, this.#model.version(feature)).length > 0;
    const condition = randomCondition(dice, hasRows ? feature.columns : feature.ids);
    const filters = dice.chance(5) ? [] : [dice.chance(70) ? { ...condition, operator: "=" as const } : condition];
    const options = { filters: filters.map(toSql), soft };
    this.#note("delete", feature.key, options);
    const deleting = this.#stores[0].delete(feature.key, options);
    if (!source) expect((await refusal(deleting)).code).toBe("FEATURE_NOT_FOUND");
    else if (hasRows && source !== this.#model.stores[0].get(feature.key))
      expect((await refusal(deleting)).code).toBe("ROWS_IN_FALLBACK");
    else expect((await deleting).rows).toBe(this.#model.delete(feature, filters, soft));
    if (!soft) this.#erased();
  }

  async #drop({ key }: Feature) {
    this.#note("drop", key);
    await this.#stores[0].dropFeatureMetadata(key);
    this.#model.stores[0].delete(key);
    this.#erased();
  }

  /** Goes back and forth between two code versions, so that old rows come back into view. */
  async #bump(feature: Feature) {
    const [field] = feature.fields;
    field.codeVersion = field.codeVersion === "1" ? "2" : "1";
    this.#note("code version", feature.key, field.key, field.codeVersion);
    const emptied = this.#features.filter((it) => this.#model.read(it).length === 0);
    for (const it of this.dice.some(emptied, 80)) await this.#graphed(() => this.#fill(it, 8));
  }

  async #vacuum() {
    const options = { olderThanMs: 0, oldFeatureVersions: this.dice.chance(50) };
    this.#note("vacuum", options);
    const removed = this.#features.reduce((sum, it) => sum + this.#model.vacuum(it, options.oldFeatureVersions), 0);
    expect((await this.#stores[0].vacuum(options)).rows).toBe(removed);
    this.#erased();
  }

  #asReturned(rows: readonly (Sample & Partial<StoredRow>)[]) {
    return comparable(
      rows.map(({ values, provenance, data, deleted }) => ({
        ...values,
        metaxy_provenance_by_field: provenance,
        metaxy_provenance: this.#model.sampleVersion(provenance),
        metaxy_data_version_by_field: data,
        metaxy_data_version: this.#model.sampleVersion(data),
        metaxy_deleted_at: deleted || null,
      })),
    );
  }

  async #read(feature: Feature, history: boolean, model = this.#model, asOf?: number) {
    const source = model.source(feature);
    const version = model.version(feature);
    const all = atVersion(source?.rows, version);
    const filters = all.length > 0 && this.dice.chance(40) ? [randomCondition(this.dice, feature.columns)] : [];
    const options = { filters: filters.map(toSql), withSampleHistory: history, includeSoftDeleted: history, asOf };
    this.#note("read", feature.key, options);
    const reading = this.#stores[0].read(feature.key, options).toArray();
    if (!source) return this.#expectNotFound(reading, asOf);
    const rows = await reading;
    expect(comparable(rows)).toEqual(this.#asReturned(passing(history ? all : model.read(feature), filters)));
    expect(rows.filter((row) => row.metaxy_feature_version !== version)).toEqual([]);
  }

  /** A SQL store does not know when a table was made, so in the past it may be empty instead. */
  async #expectNotFound(work: Promise<unknown>, asOf?: number) {
    const error = await (this.places && asOf !== undefined
      ? work.then(
          () => undefined,
          (it) => it,
        )
      : refusal(work));
    if (error && error.code !== "FEATURE_NOT_FOUND") throw error;
  }

  /** The past is answered as it was. It may be refused instead only if rows have been erased since. */
  async #revisit(feature: Feature) {
    if (this.#marks.length === 0) return;
    const { commit, model, erased } = this.dice.pick(this.#marks);
    try {
      await this.#read(feature, this.dice.chance(50), model, commit);
      await this.#resolve(this.dice.pick(this.#questions), model, commit);
    } catch (error) {
      if (!(erased && error instanceof MetaxyError && error.code === "HISTORY_UNAVAILABLE")) throw error;
    }
  }

  #resolveSamples(root: Feature) {
    const samples = [...this.dice.some(this.#model.read(root), 80), ...this.#randomRows(root, 0, 3)];
    return this.#resolve(randomQuestion(this.dice, root), this.#model, undefined, samples);
  }

  async #resolve(question: Question, model = this.#model, asOf?: number, samples?: readonly Sample[]) {
    const { feature, filters, predicates } = question;
    const options = {
      filters: Object.fromEntries([...filters].map(([{ key }, conditions]) => [key, conditions.map(toSql)])),
      stalenessPredicates: predicates.map(toSql),
      samples: samples?.map(asGiven),
      asOf,
    };
    const wanted = model.resolve(question, samples && passing(latest(samples, feature.ids), filters.get(feature)));
    for (const caching of this.places ? [{}] : [{}, { cache: false }]) {
      this.#note("resolve", feature.key, { ...options, ...caching });
      const resolving = this.#stores[0].resolveUpdate(feature.key, { ...options, ...caching });
      if (feature.deps.some((dep) => !dep.optional && !model.source(dep.feature))) {
        await this.#expectNotFound(resolving, asOf);
        continue;
      }
      const increment = await resolving;
      for (const state of ["new", "stale", "orphaned"] as const) {
        const rows = comparable(await increment[state].toArray());
        const onePerParent = state === "orphaned" && expands(feature);
        expect(rows, state).toEqual(
          this.#asReturned(onePerParent ? lastChildren(feature, wanted[state]) : wanted[state]),
        );
        expect(await increment[state].count(), state).toBe(rows.length);
      }
      await increment.close();
    }
  }
}

/**
 * Plays `runs` histories, on native stores unless given another kind of place. METAXY_TEST_RUNS sets another number,
 * and METAXY_TEST_SEED the seed of the first. Each history has a seed of its own, which is in its test's name.
 */
export function propertySuite(runs: number, newPlace?: NewPlace) {
  const first = Number(process.env.METAXY_TEST_SEED ?? 1);
  const seeds = Array.from({ length: Number(process.env.METAXY_TEST_RUNS ?? runs) }, (_, run) => first + run);

  test.for(seeds)("a random history of a random graph gives the reference model's answers (seed %i)", async (seed) => {
    const property = fc.asyncProperty(fc.gen(), async (draw) => {
      const places = newPlace && [await newPlace(), await newPlace()];
      const history = new RandomHistory(new Dice(draw), temporaryFolder(), places);
      await history.play(STEPS).catch((error) => {
        const replay = `Replay with METAXY_TEST_SEED=${seed} METAXY_TEST_RUNS=1`;
        error.message = [error.message, ...history.transcript, replay].join("\n");
        throw error;
      });
    });
    // The transcript says more than a list of draws would, so the error is passed on as it is.
    const { failed, errorInstance } = await fc.check(property, {
      seed,
      numRuns: 1,
      unbiased: true,
      endOnFailure: true,
    });
    if (failed) throw errorInstance;
  });
}
