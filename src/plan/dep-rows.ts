/** An upstream's rows as one dep sees them: renamed, filtered, then narrowed. */

import { namesOf, TEXT } from "../model/data-type.js";
import { MetaxyError } from "../model/errors.js";
import { renamed } from "../model/feature-dep.js";
import { columnSuffix, structKey } from "../model/keys.js";
import {
  DATA_VERSION_BY_FIELD,
  DELETED_AT,
  isUserColumn,
  userColumnsProblem,
  VERSION_COLUMNS,
} from "../model/system-columns.js";
import { show, suggest } from "../model/text.js";
import { and, cast, field, notNull, ref } from "./expr.js";
import { bindFilters, parseFilters } from "./filter.js";
import { type DepGrain, originalName } from "./grain.js";
import { memberVersions } from "./membership.js";
import { column, filter, keep, type Named, orNulls, type Plan, project } from "./plan.js";
import { parentsIn, type Recipe, versionColumn } from "./recipe.js";

/** An upstream's live rows. While it has none at all, its columns may not be known yet. */
export interface Upstream {
  readonly rows: Plan;
  readonly hasRows: boolean;
}

export interface DepRows extends DepGrain {
  /** The columns that users see, any member IDs among the others, and a version per parent field. */
  readonly rows: Plan;
  readonly visible: readonly string[];
  readonly versions: readonly string[];
  /** An aggregation's groups with their versions, if those can be had without hashing all of `rows`. */
  readonly groups?: Plan | undefined;
}

function assumeColumns(rows: Plan, { dep, keys }: DepGrain): Plan {
  const named = [...keys, ...(dep.select ?? [])].map((name) => originalName(dep, name));
  return orNulls(rows, [...Object.keys(dep.rename ?? {}), ...named]);
}

export function depRows(recipe: Recipe, grain: DepGrain, upstream: Upstream): DepRows {
  const { dep, keys, memberIds, requiredIds = [] } = grain;
  const subject = `The dep of ${show(recipe.spec.key)} on ${show(dep.feature)}`;
  const demand = (names: readonly string[], known: readonly string[], use: string, remedy = ""): void => {
    const unknown = names.find((name) => !known.includes(name));
    if (unknown === undefined) return;
    const problem = `${subject} ${use} ${show(unknown)}, but there is no such column.`;
    throw new MetaxyError("UNKNOWN_COLUMN", problem + suggest(unknown, known) + remedy);
  };

  const stored = upstream.hasRows ? upstream.rows : assumeColumns(upstream.rows, grain);
  const own = stored.columns.filter(({ name }) => isUserColumn(name));
  demand(Object.keys(dep.rename ?? {}), namesOf(own), "renames");
  const names = own.map(({ name }) => renamed(dep, name));
  const problem = userColumnsProblem(names);
  if (problem) throw new MetaxyError("COLUMN_CLASH", `${subject} cannot rename its columns so: ${problem}`);
  demand(dep.select ?? [], names, "selects");
  demand(keys, names, "is joined on", " Deps must share an ID column: use `rename`, or the lineage's `on`.");

  const suffix = columnSuffix(dep.feature);
  const shown = project(stored, [
    ...own.map((it): Named => [renamed(dep, it.name), ref(it)]),
    ...VERSION_COLUMNS.map((name): Named => [name + suffix, column(stored, name)]),
    [DELETED_AT, column(stored, DELETED_AT)],
  ]);
  const filters = parseFilters(dep.filters ?? []);
  const hasIds = requiredIds.map((name) => notNull(column(shown, name)));
  const passing = upstream.hasRows
    ? filter(shown, and([bindFilters(filters, shown.columns, subject), ...hasIds]))
    : shown;

  const selected = dep.select && [...dep.select, ...keys, ...(dep.lineage.on ? [] : memberIds)];
  const visible = names.filter((name) => selected?.includes(name) ?? true);
  const byField = column(passing, DATA_VERSION_BY_FIELD + suffix);
  const versions = parentsIn(recipe, dep.feature)
    .map((parent): Named => [versionColumn(parent), cast(field(byField, structKey(parent.field)), TEXT)])
    .concat(memberVersions(grain, passing));
  const kept = passing.columns.filter(({ name }) => visible.includes(name) || memberIds.includes(name));
  const rows = project(passing, [...keep(kept), ...versions]);
  return { ...grain, rows, visible, versions: versions.map(([name]) => name) };
}
