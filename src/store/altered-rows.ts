/** Tells the rows that a large rewrite of an upstream really changed from those that it only wrote again. */

import { findColumn, namesOf } from "../model/data-type.js";
import { structKey } from "../model/keys.js";
import { DATA_VERSION_BY_FIELD, DELETED_AT, HELPER_PREFIX } from "../model/system-columns.js";
import { columnsIn, compare, field, isNull, or } from "../plan/expr.js";
import { filteredNames } from "../plan/filter.js";
import { originalName } from "../plan/grain.js";
import { column, filter, join, keep, type Named, type Plan, project, rename, select } from "../plan/plan.js";
import { parentsIn, versionColumn } from "../plan/recipe.js";
import type { Input } from "./resolve-inputs.js";
import type { Question } from "./resolve-options.js";

/** Two values of these kinds that are equal pass the same filters. Floats are not among them: 0 equals -0. */
const COMPARABLE = ["text", "boolean", "integer", "bigint", "timestamp", "bytes"];

const earlier = (name: string): string => `${HELPER_PREFIX}earlier_${name}`;

/**
 * The latest rows written since a commit that differ from those before it in anything that decides a sample's state: a
 * data version that is hashed, a column that is joined or filtered on, or being deleted. Undefined if it cannot be told.
 */
export function alteredRows(
  { recipe, grain, filters }: Question,
  { table, feature }: Input,
  since: number,
): Plan | undefined {
  const { dep, keys = [] } = grain.deps.find((it) => it.dep.feature === feature) ?? {};
  if (!dep) return undefined;
  const inDep = [...keys, ...filteredNames(dep)];
  const filtered = columnsIn(table.bind(filters.get(dep.feature) ?? []));
  const names = [...table.shape.keys, ...inDep.map((name) => originalName(dep, name)), ...filtered];
  if (
    !names.every((name) => COMPARABLE.includes(findColumn(table.columns, name)?.type.kind ?? "") && name !== DELETED_AT)
  )
    return undefined;

  const decisive = (rows: Plan): Plan => {
    const versions = column(rows, DATA_VERSION_BY_FIELD);
    return project(rows, [
      ...keep(select(rows, names).columns),
      ...parentsIn(recipe, dep.feature).map((it): Named => [versionColumn(it), field(versions, structKey(it.field))]),
      [DELETED_AT, isNull(column(rows, DELETED_AT))],
    ]);
  };
  const now = decisive(table.rows({ since, includeDeleted: true }));
  const before = decisive(table.rows({ until: since, includeDeleted: true }));
  // A join on the IDs alone takes a third less time than one on every column. A row that finds no partner differs.
  const ids = table.shape.keys;
  const both = join(
    "left",
    now,
    rename(before, earlier),
    ids.map((name) => [name, earlier(name)] as const),
  );
  const differences = namesOf(now.columns)
    .filter((name) => !ids.includes(name))
    .map((name) => compare("differs", column(both, name), column(both, earlier(name))));
  return select(filter(both, or(differences)), namesOf(now.columns));
}
