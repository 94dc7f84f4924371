/** An upstream's stored rows as a dep names them, with their history and before any is filtered out. */
import { type FeatureDep, renamed } from "../model/feature-dep.js";
import { columnSuffix } from "../model/keys.js";
import { isUserColumn, VERSION_COLUMNS } from "../model/system-columns.js";
import { ref } from "./expr.js";
import { column, hasColumn, type Named, type Plan, project } from "./plan.js";

/** Has the columns that the dep's filters may name, and keeps the system and helper columns. */
export function depView(dep: FeatureDep, rows: Plan): Plan {
  const nameOf = (name: string): string => (isUserColumn(name) ? renamed(dep, name) : name);
  const own = rows.columns.map((it): Named => [nameOf(it.name), ref(it)]);
  const versions = VERSION_COLUMNS.filter((name) => hasColumn(rows, name)).map(
    (name): Named => [name + columnSuffix(dep.feature), column(rows, name)],
  );
  return project(rows, [...new Map([...own, ...versions])]);
}
