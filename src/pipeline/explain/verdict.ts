/** The state of some of a feature's samples. It is the resolve's own plan, narrowed to their keys, so the two agree. */

import type { FeatureDefinition } from "../../model/definition.js";
import { FEATURE_VERSION, HELPER_PREFIX, PROVENANCE, PROVENANCE_BY_FIELD } from "../../model/system-columns.js";
import { diffOf, orphanKeys, rowsIn, type Stored } from "../../plan/compare.js";
import { compare, FALSE, integer, least, text } from "../../plan/expr.js";
import { parseFilter } from "../../plan/filter.js";
import { groupsSpread, originalName, tracksMembers } from "../../plan/grain.js";
import { EXPECTED_MEMBERSHIP, withOtherMembers } from "../../plan/membership.js";
import {
  aggregate,
  column,
  conform,
  empty,
  extend,
  filter,
  isEmpty,
  keep,
  match,
  orNulls,
  type Plan,
  select,
  union,
} from "../../plan/plan.js";
import type { Operation } from "../../store/operation.js";
import { ResolveInputs } from "../../store/resolve-inputs.js";
import { forRun, type Question, questionOf } from "../../store/resolve-options.js";
import { sampleRows } from "../../store/samples.js";
import { standingFailures } from "../failures.js";
import type { SampleId } from "./explanation.js";
import { covers, isOneOf, valuesOf } from "./sample-id.js";

/** The most pressing first. */
export const RANKED_STATES = ["failed", "stale", "orphaned", "new", "up_to_date"] as const;
export const RANK = `${HELPER_PREFIX}state_rank`;

/** Plans over rows that the operation holds. */
export interface Verdict {
  /** Each key that is expected or stored, with its state's `RANK`. */
  readonly states: Plan;
  /** The compared columns and the provenance of each expected row. */
  readonly expected: Plan;
  /** The failures that stand for those rows. */
  readonly failures: Plan;
  /** The groups whose members are others than those on record. */
  readonly regrouped: Plan;
  /** The keys of which a live row was handed to `onOrphaned`. */
  readonly evicted: Plan;
}

/** A run's question. A root may lack samples here, and then its stored rows stand for them. */
export function questionAbout({ store }: Operation, definition: FeatureDefinition, settings: Settings = {}): Question {
  if (!definition.spec.isRoot || settings.samples !== undefined) return forRun(questionOf(store, definition, settings));
  return { ...questionOf(store, definition, { ...settings, samples: [] }), samples: undefined };
}

type Settings = Readonly<Record<string, unknown>>;

/** Rows that differ in a shared column have no bearing on each other, unless a group joins them. */
function narrowed(question: Question, ids: readonly SampleId[]): Question {
  const { grain, definition } = question;
  const names = grain.shared.filter((name) => ids.every((id) => covers(id, [name]) && id[name] !== null));
  if (names.length === 0) return question;
  const filters = new Map(question.filters);
  const narrow = (feature: string, nameOf?: (name: string) => string): unknown =>
    filters.set(feature, [...(filters.get(feature) ?? []), parseFilter(valuesOf(ids, names, nameOf))]);
  narrow(definition.key);
  for (const it of grain.deps)
    if (!groupsSpread(grain, it)) narrow(it.dep.feature, (name) => originalName(it.dep, name));
  return { ...question, filters };
}

/** What is known of a root's samples without a listing: those that failed, are stored, or were at an earlier version. */
async function knownSamples(
  operation: Operation,
  { graph, definition, filters }: Question,
  failures: Plan,
): Promise<{ readonly expected: Plan; readonly stored: Stored }> {
  const version = graph.featureVersion(definition);
  const { table } = await operation.locate(definition, version);
  const { keys } = table.shape;
  const all = operation.table(definition, undefined);
  const wanted = filters.get(definition.key) ?? [];
  const shown = (rows: Plan): Plan => select(rows, [...keys, PROVENANCE, PROVENANCE_BY_FIELD]);
  const written = (includeDeleted: boolean): Promise<Plan> =>
    operation.localize(shown(table.rows({ condition: table.bind(wanted), includeDeleted })), table.snapshot);
  const rows = await written(false);
  const latest = all.rows({ condition: all.bind(wanted) });
  const earlier = shown(filter(latest, compare("<>", column(latest, FEATURE_VERSION), text(version))));
  const known = union([rows, match("anti", earlier, await written(true), keys)]);
  return {
    expected: union([match("anti", known, failures, keys), conform(failures, known.columns)]),
    stored: { rows, flagged: FALSE, unique: true },
  };
}

/** Of the keys that agree with one of `ids`, which may name only some of the compared columns. */
export async function verdictOn(operation: Operation, whole: Question, ids: readonly SampleId[]): Promise<Verdict> {
  const question = narrowed(whole, ids);
  const { definition, samples, grain } = question;
  const { compared } = grain;
  const inputs = await ResolveInputs.locate(operation, question);
  const wanted = (rows: Plan): Plan => filter(rows, isOneOf(rows, ids));
  const held = async (rows: Plan): Promise<Plan> => (await operation.materialize(rows)).plan;
  const recorded = wanted((await standingFailures(operation, definition)).plan);

  const tracked = samples === undefined && tracksMembers(grain);
  const unlisted = definition.spec.isRoot && samples === undefined;
  const sides = unlisted
    ? await knownSamples(operation, question, recorded)
    : {
        expected: samples === undefined ? (await inputs.expected()).rows : await sampleRows(operation, question),
        stored: inputs.stored(undefined, await inputs.evicted()),
      };
  const names = [...compared, PROVENANCE, PROVENANCE_BY_FIELD, ...(tracked ? [EXPECTED_MEMBERSHIP] : [])];
  const rows = select(wanted(orNulls(sides.expected, names)), names);
  const expected = await held(rows);
  const diff = await held(diffOf(expected, { ...sides.stored, rows: wanted(sides.stored.rows) }, compared));

  const [fresh, stale] = [rowsIn(diff, "new"), rowsIn(diff, "stale")];
  const failures = match("semi", recorded, union([fresh, stale]), [...compared, PROVENANCE]);
  const byState = { failed: failures, stale, orphaned: orphanKeys(diff, compared), new: fresh, up_to_date: expected };
  const ranked = union(
    RANKED_STATES.map((state, rank) => extend(select(byState[state], compared), [[RANK, integer(rank)]])),
  );
  const states = aggregate(ranked, keep(select(ranked, compared).columns), [[RANK, least(column(ranked, RANK))]]);
  const { memberships, evicted = empty([]) } = sides.stored;
  const records = tracked && memberships && match("semi", memberships, expected, [...compared, PROVENANCE]);
  const regrouped = records ? await held(withOtherMembers(records, expected, compared)) : empty([]);
  return { states, expected, failures, regrouped, evicted: isEmpty(evicted) ? evicted : wanted(evicted) };
}
