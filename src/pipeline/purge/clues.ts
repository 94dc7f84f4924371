/**
 * What marks a feature's rows as derived from erased ones: some of their columns' values.
 *
 * A clue is passed on downstream even where no row fits it, so the trail survives a row that was deleted for good
 * before the purge.
 */

import { findColumn, widen } from "../../model/data-type.js";
import { present } from "../../model/errors.js";
import { renamed } from "../../model/feature-dep.js";
import type { Expr } from "../../plan/expr.js";
import { withColumns } from "../../plan/expr.js";
import { column, empty, filter, match, type Plan, rename, select } from "../../plan/plan.js";
import type { Link } from "./lineage.js";

export type Clue =
  /** Rows that agree with one of `keys`. */
  | { readonly names: readonly string[]; readonly keys: Plan }
  /** Rows that meet the purge's own filter, whose columns `sources` go by `names` here. */
  | { readonly names: readonly string[]; readonly sources: readonly Expr[]; readonly condition: Expr };

export function rowsFitting(rows: Plan, clue: Clue): Plan {
  const { names } = clue;
  const types = ("keys" in clue ? select(clue.keys, names).columns : clue.sources).map(({ type }) => type);
  const fits = (name: string, index: number): boolean => {
    const type = findColumn(rows.columns, name)?.type;
    return type !== undefined && type.kind !== "null" && widen(type, present(types[index])) !== undefined;
  };
  if (!names.every(fits)) return empty(rows.columns);
  if ("keys" in clue) return match("semi", rows, clue.keys, names);
  const local = (source: string): Expr =>
    column(rows, present(names[clue.sources.findIndex((it) => it.kind === "column" && it.name === source)]));
  return filter(rows, withColumns(clue.condition, local));
}

/** What a clue about the upstream says about the feature at the other end of a link, if anything. */
export function across(clue: Clue, { dep, tie }: Link): Clue | undefined {
  const nameOf = (name: string): string => renamed(dep, name);
  const names = clue.names.map(nameOf);
  const within = names.every((name) => tie.includes(name));
  // With an optional dep, a row that meets the filter need never have had such an input.
  if (!("keys" in clue)) return within && !dep.optional ? { ...clue, names } : undefined;
  const shared = within ? names : tie.every((name) => names.includes(name)) && tie;
  return shared ? { names: shared, keys: select(rename(clue.keys, nameOf), shared) } : undefined;
}
