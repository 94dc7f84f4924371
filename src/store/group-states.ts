/**
 * The versions of an aggregation's groups, from a cached state for each upstream part.
 *
 * A group's version is the hash of its members' versions in ID order, so the hashes of two parts cannot be merged. A
 * state holds each group's hash over the part's own members, which is the answer for a group that has no others. Only
 * the groups that span parts, or that have lost a member to a later one, are hashed from their rows.
 */
import { HELPER_PREFIX } from "../model/system-columns.js";
import { show } from "../model/text.js";
import { depRows } from "../plan/dep-rows.js";
import { groupsOf } from "../plan/expected.js";
import { anyTrue, compare, countRows, FALSE, integer, or, TRUE } from "../plan/expr.js";
import { type DepGrain, originalName } from "../plan/grain.js";
import {
  aggregate,
  column,
  extend,
  filter,
  keep,
  match,
  type Plan,
  rename,
  select,
  union,
  without,
} from "../plan/plan.js";
import { parentsIn } from "../plan/recipe.js";
import type { PartInfo } from "./backend.js";
import { fingerprint } from "./derived-cache.js";
import type { FeatureTable } from "./feature-table.js";
import type { Operation } from "./operation.js";
import { MOST_PARTS, PartStates, type StateRules } from "./query/part-states.js";
import type { Question } from "./resolve-options.js";

const UNKNOWN = `${HELPER_PREFIX}unknown`;

/** When more than a quarter of the rows may replace others, few groups are left whole. */
const MOST_REPLACING_SHARE = 0.25;

function areWorthStates(parts: readonly PartInfo[]): boolean {
  if (parts.length === 0 || parts.length > MOST_PARTS) return false;
  const replacing = new Set(parts.flatMap(({ overlapping }) => overlapping.map(({ firstCommit }) => firstCommit)));
  const rowsIn = (some: readonly PartInfo[]): number => some.reduce((sum, { rows }) => sum + rows, 0);
  return rowsIn(parts.filter(({ firstCommit }) => replacing.has(firstCommit))) <= MOST_REPLACING_SHARE * rowsIn(parts);
}

/** The groups whose version no one state gives. */
function unknownGroups(states: Plan, names: readonly string[]): Plan {
  const isUnknown = or([compare(">", countRows(), integer(1)), anyTrue(column(states, UNKNOWN))]);
  const groups = aggregate(states, keep(select(states, names).columns), [[UNKNOWN, isUnknown]]);
  return select(filter(groups, column(groups, UNKNOWN)), names);
}

/** What `groupsOf` gives for all of a dep's rows. Undefined if the dep has no groups, or states would not pay. */
export async function groupsFromStates(
  operation: Operation,
  { recipe, filters, cache, request }: Question,
  grain: DepGrain,
  table: FeatureTable,
): Promise<Plan | undefined> {
  const { dep, inputIds } = grain;
  const { snapshot, version, shape } = table;
  if (dep.lineage.kind !== "aggregation" || !cache || request.asOf !== undefined || !snapshot.cache) return undefined;
  const parts = version === undefined ? undefined : snapshot.parts?.(shape.name, version, shape.keys);
  if (!parts || !areWorthStates(parts)) return undefined;

  const hashed = (rows: Plan): Plan => groupsOf(depRows(recipe, grain, { rows, hasRows: true }), recipe);
  const rules: StateRules = {
    identity: fingerprint(["groups", grain, parentsIn(recipe, dep.feature), recipe.hash, table.columns]),
    of: (rows) => extend(hashed(rows), [[UNKNOWN, FALSE]]),
    without: (state, gone) => union([match("anti", state, gone, inputIds, true), extend(gone, [[UNKNOWN, TRUE]])]),
  };
  const condition = table.bind(filters.get(dep.feature) ?? []);
  const source = { table, condition, shape: rules, label: `${dep.feature}: the groups of ${show(recipe.spec.key)}` };
  const cached = new PartStates(operation, source, snapshot.cache, { read: true, write: true });
  const plans: Plan[] = [];
  for (const part of parts) plans.push(await cached.of(part));
  operation.snapshot.noteCache("aggregation", cached);

  const states = union(plans);
  const unknown = (await operation.materialize(unknownGroups(states, inputIds), snapshot)).plan;
  const nameOf = (name: string): string => originalName(dep, name);
  const members = table.rows({ condition, among: { keys: rename(unknown, nameOf), names: inputIds.map(nameOf) } });
  const known = without(match("anti", states, unknown, inputIds, true), [UNKNOWN]);
  return operation.localize(union([known, hashed(members)]), snapshot);
}
