/**
 * A group's membership: a hash of its members' IDs.
 *
 * Provenance hashes only the members' versions, as Python Metaxy's does, so it stays the same when one member replaces
 * another of equal version. Memberships are stored, so their recipe must not change.
 */
import { INTEGER, namesOf, TEXT } from "../model/data-type.js";
import { DATA_VERSION, HELPER_PREFIX, PROVENANCE } from "../model/system-columns.js";
import { compareText } from "../model/text.js";
import { call, coalesce, compare, type Expr, type HashSettings, hashOf, integer, text } from "./expr.js";
import type { DepGrain, Grain } from "./grain.js";
import {
  aggregate,
  column,
  distinct,
  extend,
  filter,
  join,
  keep,
  match,
  type Named,
  type Plan,
  rename,
  select,
  union,
  without,
} from "./plan.js";

/** The column of an expected row that has the membership of its groups. */
export const EXPECTED_MEMBERSHIP = `${HELPER_PREFIX}membership`;
/** The stored column. */
export const MEMBERSHIP = "metaxy_membership";
/** The stored column that says which ID columns a membership is a hash of. */
export const MEMBER_IDS = "metaxy_member_ids";

const trackedDeps = (deps: readonly DepGrain[]): DepGrain[] =>
  deps.filter((it) => it.tracksMembers).sort((left, right) => compareText(left.dep.feature, right.dep.feature));

export const memberIdsOf = ({ deps }: Grain): Expr =>
  text(JSON.stringify(trackedDeps(deps).map(({ dep, memberIds }) => [dep.feature, memberIds])));

/** The records that can be compared with expected rows: the same members have another hash under other ID columns. */
export const comparableRecords = (records: Plan, grain: Grain): Plan =>
  filter(records, compare("=", column(records, MEMBER_IDS), memberIdsOf(grain)));

const idColumn = ({ dep }: DepGrain, position: number): string => `${HELPER_PREFIX}member_${position}_${dep.feature}`;

/** A member's IDs as further versions, which its group hashes like the others. None unless the dep tracks its members. */
export function memberVersions(grain: DepGrain, members: Plan): Named[] {
  if (!grain.tracksMembers) return [];
  return grain.memberIds
    .map((name) => column(members, name))
    .map((id, position) => [
      idColumn(grain, position),
      id.type.kind === "null" ? text("") : coalesce(call("id_text", TEXT, id), text("")),
    ]);
}

/** Replaces the groups' hashes of `memberVersions` with `EXPECTED_MEMBERSHIP`. */
export function withMembership(rows: Plan, deps: readonly DepGrain[], hash: HashSettings): Plan {
  const names = trackedDeps(deps).flatMap((grain) => grain.memberIds.map((_, position) => idColumn(grain, position)));
  if (names.length === 0) return rows;
  const hashes = names.map((name) => coalesce(column(rows, name), text("")));
  return without(extend(rows, [[EXPECTED_MEMBERSHIP, hashOf(hashes, hash)]]), names);
}

/** The records that have another `MEMBERSHIP` than the expected row with their keys. One that has none is not among them. */
export function withOtherMembers(records: Plan, expected: Plan, keys: readonly string[]): Plan {
  const alias = (name: string): string => (keys.includes(name) ? `${HELPER_PREFIX}group_${name}` : name);
  const groups = rename(distinct(expected, [...keys, EXPECTED_MEMBERSHIP]), alias);
  const both = join(
    "inner",
    records,
    groups,
    keys.map((name) => [name, alias(name)]),
  );
  const others = filter(both, compare("<>", column(both, MEMBERSHIP), column(both, EXPECTED_MEMBERSHIP)));
  return select(others, namesOf(records.columns));
}

/** The other records, of which there is one for each key. */
export const withSameMembers = (records: Plan, expected: Plan, keys: readonly string[]): Plan =>
  match("anti", records, withOtherMembers(records, expected, keys), keys);

/**
 * A copy can put a group's row over one that has its provenance and data version, but other members. Downstream cannot tell
 * the two apart, so such a record is given a membership that no group has. `history` has all the records of these groups.
 */
export function markAmbiguous(records: Plan, history: Plan, keys: readonly string[]): Plan {
  const identity = [...keys, PROVENANCE, DATA_VERSION];
  const variants = aggregate(history, keep(select(history, identity).columns), [
    [MEMBERSHIP, call("count_distinct", INTEGER, column(history, MEMBERSHIP))],
  ]);
  const ambiguous = filter(variants, compare(">", column(variants, MEMBERSHIP), integer(1)));
  const marked = extend(match("semi", records, ambiguous, identity), [[MEMBERSHIP, text("ambiguous")]]);
  return union([match("anti", records, ambiguous, identity), marked]);
}
