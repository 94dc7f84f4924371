import { loadRows } from "../frame/load-rows.js";
import { INTEGER } from "../model/data-type.js";
import { isUserColumn, POSITION, VERSION_COLUMNS } from "../model/system-columns.js";
import { show } from "../model/text.js";
import { call } from "../plan/expr.js";
import { bindFilters } from "../plan/filter.js";
import { idFaults, versionFaults, withVersions } from "../plan/given-rows.js";
import { lastPerKey } from "../plan/last-per-key.js";
import { column, filter, isEmpty, keep, orNulls, type Plan, project } from "../plan/plan.js";
import { refuseFaults } from "./faults.js";
import type { Operation } from "./operation.js";
import type { Question } from "./resolve-options.js";
import { writeRules } from "./write.js";

/** The given samples as expected rows. Of a root's samples with one ID, the last counts. */
export async function sampleRows(
  operation: Operation,
  { graph, definition, recipe, grain, samples, filters }: Question,
): Promise<Plan> {
  const { spec } = definition;
  const { snapshot } = operation;
  const action = `Cannot use the samples of ${show(spec.key)}`;
  // Only a root's samples must have all of its IDs.
  const rules = {
    ...writeRules(graph, definition, snapshot),
    action,
    partial: true,
    spec: spec.isRoot ? spec : undefined,
  };
  const { positioned: given, rows: count } = operation.hold(await loadRows(samples, rules, operation.options));
  const ids = grain.compared;
  const faults = [...idFaults(given, ids, action), ...versionFaults(given, spec, action)];
  const rows = orNulls(given, ids);
  const distinctIds = call("count_distinct", INTEGER, ...ids.map((name) => column(rows, name)));
  const [unique = count] = await refuseFaults(snapshot, rows, faults, action, spec.isRoot ? [distinctIds] : []);
  const versioned = withVersions(unique === count ? rows : lastPerKey(rows, ids, [POSITION]), spec, recipe.hash, false);
  const shown = project(
    versioned,
    keep(versioned.columns.filter(({ name }) => isUserColumn(name) || VERSION_COLUMNS.includes(name))),
  );
  if (isEmpty(shown)) return shown;
  return filter(
    shown,
    bindFilters(filters.get(spec.key) ?? [], shown.columns, `The list of samples of ${show(spec.key)}`),
  );
}
