/** The rows that a feature should have, with their provenance, given its upstreams' rows. */
import { TEXT } from "../model/data-type.js";
import { MetaxyError, present } from "../model/errors.js";
import { HELPER_PREFIX } from "../model/system-columns.js";
import { show } from "../model/text.js";
import type { DepRows } from "./dep-rows.js";
import { coalesce, type Expr, hashOf } from "./expr.js";
import { withMembership } from "./membership.js";
import {
  aggregate,
  column,
  extend,
  type JoinType,
  join,
  keep,
  type Named,
  type Plan,
  rename,
  select,
  without,
} from "./plan.js";
import { type Recipe, withProvenance } from "./recipe.js";

/** The rows that groups are made of, and the columns that name a row's group. */
export interface Members {
  readonly rows: Plan;
  readonly on: readonly string[];
}

export interface Expected {
  readonly rows: Plan;
  /** If `rows` has one row per group: the groups' members, which are only needed for groups that turn out outstanding. */
  readonly members?: Members;
}

/** Joins on columns of the same name, and keeps each of them once. */
export function joinOn(type: JoinType, left: Plan, right: Plan, names: readonly string[], nullsMatch = false): Plan {
  const alias = (name: string): string => (names.includes(name) ? `${HELPER_PREFIX}right_${name}` : name);
  const joined = join(
    type,
    left,
    rename(right, alias),
    names.map((name) => [name, alias(name)]),
    nullsMatch,
  );
  const merged = names
    .filter((name) => type === "full" || column(left, name).type.kind === "null")
    .map((name): Named => [name, coalesce(column(joined, name), column(joined, alias(name)))]);
  return without(extend(joined, merged), names.map(alias));
}

/** A row for each group, in which each version is the hash of its members' versions. */
export function groupsOf({ rows, inputIds, memberIds, versions, groups }: DepRows, { hash }: Recipe): Plan {
  if (groups) return groups;
  const order = memberIds.map((name) => column(rows, name));
  const joined = (name: string): Expr => ({ kind: "join_ordered", args: [column(rows, name), ...order], type: TEXT });
  return aggregate(
    rows,
    keep(select(rows, inputIds).columns),
    versions.map((name) => [name, hashOf([joined(name)], hash)]),
  );
}

function versionedRows(dep: DepRows, recipe: Recipe): Plan {
  if (dep.dep.lineage.kind !== "aggregation") return select(dep.rows, [...dep.visible, ...dep.versions]);
  return joinOn("inner", select(dep.rows, dep.visible), groupsOf(dep, recipe), dep.inputIds, true);
}

function refuseClashes(deps: readonly DepRows[], { spec }: Recipe): void {
  const owners = new Map<string, DepRows>();
  for (const dep of deps) {
    for (const name of dep.visible) {
      const owner = owners.get(name.toLowerCase()) ?? dep;
      owners.set(name.toLowerCase(), owner);
      if (owner === dep || (owner.keys.includes(name) && dep.keys.includes(name))) continue;
      throw new MetaxyError(
        "COLUMN_CLASH",
        `${show(spec.key)} gets a column ${show(name)} from both ${show(owner.dep.feature)} and ` +
          `${show(dep.dep.feature)}. Give one of the deps a \`rename\`, or leave the column out with \`select\`.`,
      );
    }
  }
}

/** Rows of one dep or of several, and the columns on which they may be joined with others. */
interface Joined {
  readonly rows: Plan;
  readonly keys: readonly string[];
}

function joinBoth(type: JoinType, left: Joined, right: Joined): Joined {
  const on = right.keys.filter((name) => left.keys.includes(name));
  return { rows: joinOn(type, left.rows, right.rows, on), keys: [...new Set([...left.keys, ...right.keys])] };
}

/**
 * An outer join leaves null in the keys that only the unmatched side has, and nothing can be joined on them afterwards.
 * So optional deps that bring further keys are first joined with each other, the finest first.
 */
function joinDeps(deps: readonly DepRows[], recipe: Recipe): Plan {
  const sides = (chosen: readonly DepRows[]): Joined[] =>
    chosen.map((dep) => ({ rows: versionedRows(dep, recipe), keys: dep.keys }));
  const joinAll = (type: JoinType, all: readonly Joined[]): Joined[] =>
    all.length > 0 ? [all.reduce((left, right) => joinBoth(type, left, right))] : [];
  const required = joinAll("inner", sides(deps.filter(({ dep }) => !dep.optional)));
  const optional = sides(deps.filter(({ dep }) => dep.optional));
  const covered = optional.filter(({ keys }) => keys.every((name) => required[0]?.keys.includes(name)));
  const finer = optional.filter((it) => !covered.includes(it)).sort((a, b) => b.keys.length - a.keys.length);
  return present(joinAll("left", [...required, ...covered, ...joinAll("full", finer)])[0]).rows;
}

export function expectedRows(recipe: Recipe, deps: readonly DepRows[], compared: readonly string[]): Expected {
  refuseClashes(deps, recipe);
  const first = present(deps[0]);
  const byGroup = first.dep.lineage.kind === "aggregation" && compared.every((it) => first.inputIds.includes(it));
  const hashed = (rows: Plan): Plan => withProvenance(withMembership(rows, deps, recipe.hash), recipe);
  if (deps.length > 1 || !byGroup) return { rows: hashed(joinDeps(deps, recipe)) };
  const members = { rows: select(first.rows, first.visible), on: first.inputIds };
  return { rows: hashed(groupsOf(first, recipe)), members };
}
