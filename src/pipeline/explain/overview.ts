/** One sample's state in every feature that it reaches. */
import { embeddedExecutor, rowsOf } from "../../engine/executor.js";
import { type CallOptions, callOptionsIn, callShape } from "../../frame/call-options.js";
import { check, options, unchecked } from "../../model/arguments.js";
import { hasCode, MetaxyError, present } from "../../model/errors.js";
import { renamed } from "../../model/feature-dep.js";
import type { FeatureRef } from "../../model/keys.js";
import { describeKey, show, showAll, suggest } from "../../model/text.js";
import { countRows } from "../../plan/expr.js";
import { grainOf, originalName, tieOf } from "../../plan/grain.js";
import { aggregate, distinct, hasColumn, keep, limit, select, sort, union } from "../../plan/plan.js";
import type { AsOf } from "../../store/backend.js";
import { FeatureTable } from "../../store/feature-table.js";
import type { MetadataStore } from "../../store/metadata-store.js";
import { Operation } from "../../store/operation.js";
import { asOfForm } from "../../store/read.js";
import { requireStore } from "../materialize/materialize.js";
import { explainSample } from "./explain.js";
import type { Cause, FeatureSampleState, SampleId, SampleOverview } from "./explanation.js";
import { Inquiry, MOST_LISTED } from "./inquiry.js";
import { checkId, covers, identityOf, isOneOf, pick, typedId } from "./sample-id.js";
import { columnsAround } from "./subject.js";
import { questionAbout, RANK, RANKED_STATES, verdictOn } from "./verdict.js";

/** What `explainAllFeatures` takes. */
export interface ExplainAllOptions extends CallOptions {
  /** The feature whose sample it is. By default, every feature whose ID columns go by the ID's names. */
  readonly feature?: FeatureRef | undefined;
  readonly asOf?: AsOf | undefined;
}

const overviewForm = options({ ...callShape, feature: unchecked<FeatureRef>(), asOf: asOfForm });

/** A sample that leads to more groups or parents than this is too wide to be followed. */
const MOST_KEYS = 500;

/** The samples of each feature that belong to the one asked about, as IDs that may name only some of their columns. */
class Reach {
  readonly #ids = new Map<string, Map<string, SampleId[]>>();

  constructor(private readonly inquiry: Inquiry) {}

  /** In sets that name the same columns. */
  of(feature: string): SampleId[][] {
    return [...(this.#ids.get(feature)?.values() ?? [])];
  }

  add(feature: string, ids: readonly SampleId[]): void {
    const [first] = ids;
    if (!first) return;
    const sets = this.#ids.get(feature) ?? new Map<string, SampleId[]>();
    const names = Object.keys(first).sort();
    const all = [...(sets.get(names.join()) ?? []), ...ids.map((id) => pick(id, names))];
    this.#ids.set(feature, sets.set(names.join(), [...new Map(all.map((id) => [identityOf(id), id])).values()]));
  }

  /** What the IDs say of some columns, or else what the feature's rows with those IDs have in them. */
  async valuesIn(feature: string, ids: readonly SampleId[], names: readonly string[]): Promise<SampleId[]> {
    const first = present(ids[0]);
    const given = Object.keys(first);
    if (covers(first, names)) return ids.map((id) => pick(id, names));
    if (given.every((name) => names.includes(name))) return [...ids];
    const { operation, graph } = this.inquiry;
    const { table: current } = await operation.locate(graph.get(feature), graph.featureVersion(feature));
    // A deleted member, or one that awaits recomputation, still has its group.
    const table = current.hasRows ? current : new FeatureTable(current.snapshot, current.shape, undefined);
    if (!names.every((name) => hasColumn(table, name))) return [];
    const rows = table.rows({ condition: isOneOf(table, ids), includeDeleted: true });
    const found = await rowsOf(table.snapshot, limit(distinct(rows, names), MOST_KEYS + 1));
    if (found.length <= MOST_KEYS) return found;
    throw new MetaxyError(
      "LIMIT_EXCEEDED",
      `The sample leads to over ${MOST_KEYS} values of ${showAll(names)} in ${show(feature)}. ` +
        "Give more of its ID, or explain one feature at a time.",
    );
  }

  /** Carries the IDs over every dep of the features, from the dep to the feature or the other way. */
  async spread(features: readonly string[], direction: "down" | "up"): Promise<void> {
    const { graph } = this.inquiry;
    for (const feature of features) {
      const grain = grainOf(graph, graph.get(feature).spec);
      for (const it of grain.deps) {
        const { dep } = it;
        const [down, up] = [(name: string) => renamed(dep, name), (name: string) => originalName(dep, name)];
        const tie = tieOf(grain, it);
        const [from, to, names, nameOf] =
          direction === "down" ? [dep.feature, feature, tie.map(up), down] : [feature, dep.feature, tie, up];
        for (const ids of this.of(from)) {
          const found = await this.valuesIn(from, ids, names);
          this.add(
            to,
            found.map((id) => pick(id, Object.keys(id), nameOf)),
          );
        }
      }
    }
  }
}

async function reachOf(inquiry: Inquiry, id: SampleId, feature: FeatureRef | undefined): Promise<Reach[]> {
  const { graph, operation } = inquiry;
  const order = graph.topologicalSort();
  const idColumnsOf = (key: string): string[] => {
    const { spec } = graph.get(key);
    return [...spec.idColumns, ...grainOf(graph, spec).compared];
  };
  const candidates = feature === undefined ? order : [graph.get(feature).key];
  const starts = candidates.filter((key) => Object.keys(id).every((name) => idColumnsOf(key).includes(name)));
  if (starts.length === 0) {
    const known = new Set(candidates.flatMap(idColumnsOf));
    const unknown = Object.keys(id).find((name) => !known.has(name));
    const owner = feature === undefined ? "any one feature" : show(candidates[0]);
    const remedy = unknown === undefined ? " Give the ID of one sample." : suggest(unknown, known);
    throw new MetaxyError(
      "UNKNOWN_COLUMN",
      `The ID columns of ${owner} do not include ${showAll(Object.keys(id))}.${remedy}`,
    );
  }
  // Apart, or the sample's siblings would be reached by way of its parent.
  const [below, above] = [new Reach(inquiry), new Reach(inquiry)];
  for (const key of starts) {
    const typed = typedId(id, await columnsAround(operation, questionAbout(operation, graph.get(key))));
    below.add(key, [typed]);
    above.add(key, [typed]);
  }
  await below.spread(order, "down");
  await above.spread(order.toReversed(), "up");
  return [below, above];
}

const rootOf = (it: Cause): Cause => (it.causes[0] ? rootOf(it.causes[0]) : it);
const NO_SAMPLES = { failed: 0, stale: 0, orphaned: 0, new: 0, up_to_date: 0 };

async function stateIn(inquiry: Inquiry, feature: string, reach: Reach): Promise<FeatureSampleState> {
  const { operation, graph } = inquiry;
  const question = questionAbout(operation, graph.get(feature));
  const { compared } = question.grain;
  const keys = new Reach(inquiry);
  for (const ids of reach.of(feature)) keys.add(feature, await reach.valuesIn(feature, ids, compared));
  const verdicts = [];
  for (const ids of keys.of(feature)) verdicts.push((await verdictOn(operation, question, ids)).states);

  const local = embeddedExecutor(operation.request.signal);
  const counts = { ...NO_SAMPLES };
  const stateOf = (row: SampleId): keyof typeof counts => present(RANKED_STATES[Number(row[RANK])]);
  const states = verdicts.length > 0 ? distinct(union(verdicts)) : undefined;
  const totals = states && aggregate(states, keep(select(states, [RANK]).columns), [["samples", countRows()]]);
  for (const row of totals ? await rowsOf(local, totals) : []) counts[stateOf(row)] = Number(row.samples);
  const first = states ? await rowsOf(local, limit(sort(states, [RANK, ...compared]), MOST_LISTED)) : [];
  const samples = first.map((row) => ({ key: pick(row, compared), state: stateOf(row) }));

  const state = samples[0]?.state ?? "absent";
  const key =
    samples[0]?.key ??
    keys
      .of(feature)
      .flat()
      .find((id) => covers(id, compared));
  const explained = key && state !== "up_to_date" && (await explainSample(inquiry, feature, key, { historyLimit: 0 }));
  const [reason] = explained ? explained.causes : [];
  return { feature, state, summary: reason ? rootOf(reason).message : "", counts, samples };
}

/** One sample's state across the graph: in its own feature, in what it derives from and in what derives from it. */
export async function explainAllFeatures(
  store: MetadataStore,
  id: SampleId,
  options: ExplainAllOptions = {},
): Promise<SampleOverview> {
  const { context } = requireStore(store, "explainAllFeatures");
  return context.track(async () => {
    const checked = check(overviewForm, options, "options of explainAllFeatures");
    const given = checkId(id);
    await context.dueSync()?.run(callOptionsIn(checked));
    const request = { ...callOptionsIn(checked), operation: "explain", asOf: checked.asOf };
    const features = await Operation.run(context, request, async (operation) => {
      const inquiry = new Inquiry(operation);
      const reaches = await reachOf(inquiry, given, checked.feature);
      const found: FeatureSampleState[] = [];
      for (const feature of inquiry.graph.topologicalSort()) {
        const reach = reaches.find((it) => it.of(feature).length > 0);
        if (!reach) continue;
        const state = await stateIn(new Inquiry(operation), feature, reach).catch((error: unknown) => {
          if (!hasCode(error, "FEATURE_NOT_FOUND", "UNKNOWN_COLUMN", "COLUMN_CLASH", "SCHEMA_MISMATCH")) throw error;
          return { feature, state: null, summary: error.message, counts: NO_SAMPLES, samples: [] };
        });
        found.push(state);
      }
      return found;
    });
    if (features.some(({ state, summary }) => state !== null && (state !== "absent" || summary !== "")))
      return { id: given, features };
    throw new MetaxyError(
      "SAMPLE_NOT_FOUND",
      `No feature has a sample with ${describeKey(given)} in ${context.display}. Check the ID.`,
    );
  });
}
