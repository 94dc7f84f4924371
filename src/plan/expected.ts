/** The rows that a feature should have, with their provenance, given its upstreams' rows. */
import { TEXT } from "../model/data-type.js";
import { MetaxyError, present } from "../model/errors.js";
import { HELPER_PREFIX } from "../model/system-columns.js";
import { show } from "../model/text.js";
import type { DepRows } from "./dep-rows.js";
import { coalesce, type Expr, hashOf } from "./expr.js";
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

export interface Expected {
  readonly rows: Plan;
  /** If `rows` has one row per group: the groups' members, which are only needed for groups that turn out outstanding. */
  readonly members?: { readonly rows: Plan; readonly on: readonly string[] };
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

function groupsOf({ rows, inputIds, memberIds, versions }: DepRows, { hash }: Recipe): Plan {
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

export function expectedRows(recipe: Recipe, deps: readonly DepRows[], compared: readonly string[]): Expected {
  refuseClashes(deps, recipe);
  const required = deps.filter(({ dep }) => !dep.optional);
  const [head, ...rest] = [...required, ...deps.filter(({ dep }) => dep.optional)];
  const first = present(head);
  if (
    rest.length === 0 &&
    first.dep.lineage.kind === "aggregation" &&
    compared.every((it) => first.inputIds.includes(it))
  ) {
    const members = { rows: select(first.rows, first.visible), on: first.inputIds };
    return { rows: withProvenance(groupsOf(first, recipe), recipe), members };
  }
  const keys = new Set(first.keys);
  let rows = versionedRows(first, recipe);
  for (const next of rest) {
    const outer = required.length > 0 ? "left" : "full";
    const on = next.keys.filter((name) => keys.has(name));
    rows = joinOn(next.dep.optional ? outer : "inner", rows, versionedRows(next, recipe), on);
    for (const name of next.keys) keys.add(name);
  }
  return { rows: withProvenance(rows, recipe) };
}
