/** An upstream's stored rows as a dep names them, with their history and before any is filtered out. */
import { type FeatureDep, renamed } from "../../model/feature-dep.js";
import { columnSuffix } from "../../model/keys.js";
import { isUserColumn, VERSION_COLUMNS } from "../../model/system-columns.js";
import { ref } from "../../plan/expr.js";
import type { DepGrain, Grain } from "../../plan/grain.js";
import { column, hasColumn, type Named, type Plan, project } from "../../plan/plan.js";

/** Has the columns that the dep's filters may name, and keeps the system and helper columns. */
export function depView(dep: FeatureDep, rows: Plan): Plan {
  const nameOf = (name: string): string => (isUserColumn(name) ? renamed(dep, name) : name);
  const own = rows.columns.map((it): Named => [nameOf(it.name), ref(it)]);
  const versions = VERSION_COLUMNS.filter((name) => hasColumn(rows, name)).map(
    (name): Named => [name + columnSuffix(dep.feature), column(rows, name)],
  );
  return project(rows, [...new Map([...own, ...versions])]);
}

/** The columns in which a feature's row agrees with the rows of one dep that it was computed from. */
export const tieOf = ({ compared }: Grain, { keys }: DepGrain): string[] => compared.filter((it) => keys.includes(it));

/** Whether a group of the dep can have members that differ in the tie, and so bear on several of the feature's keys. */
export function groupsSpread(grain: Grain, it: DepGrain): boolean {
  return it.dep.lineage.kind === "aggregation" && tieOf(grain, it).some((name) => !it.inputIds.includes(name));
}
