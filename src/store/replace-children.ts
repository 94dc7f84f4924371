/** Re-expanding parents: their earlier children are retired, and those left childless are marked as done. */
import type { Relation } from "../engine/relation.js";
import { loadRows } from "../frame/load-rows.js";
import { namesOf } from "../model/data-type.js";
import type { FeatureDefinition } from "../model/definition.js";
import { MetaxyError } from "../model/errors.js";
import type { FeatureGraph } from "../model/graph.js";
import { POSITION, PROVENANCE, PROVENANCE_BY_FIELD, systemColumns } from "../model/system-columns.js";
import { show } from "../model/text.js";
import { idFaults, type Stamp, versionFaults, withStamp, withVersions } from "../plan/given-rows.js";
import { grainOf } from "../plan/grain.js";
import { lastPerKey } from "../plan/last-per-key.js";
import { empty, hasColumn, isEmpty, match, type Plan, select, union } from "../plan/plan.js";
import type { Append, Snapshot } from "./backend.js";
import { refuseFaults } from "./faults.js";
import { FeatureTable } from "./feature-table.js";
import type { Operation } from "./operation.js";
import { doneShape } from "./side-tables.js";
import { asTombstones, behind } from "./tombstones.js";
import { untouched } from "./untouched.js";
import type { Batch, WriteOptions } from "./write.js";

const actionOn = ({ key }: FeatureDefinition): string => `Cannot replace children of ${show(key)}`;

export async function loadParents(
  operation: Operation,
  graph: FeatureGraph,
  definition: FeatureDefinition,
  { replaceChildren, preserveFeatureVersion }: WriteOptions,
): Promise<Relation> {
  const { expands, compared } = grainOf(graph, definition.spec);
  const refuse = (problem: string): MetaxyError =>
    new MetaxyError("INVALID_ARGUMENT", `${actionOn(definition)}: ${problem}`);
  if (!expands) throw refuse("it has no dep with expansion lineage. Leave out replaceChildren.");
  if (preserveFeatureVersion)
    throw refuse("children are replaced at the current feature version. Leave out preserveFeatureVersion.");
  const action = `${actionOn(definition)}, given these parents`;
  const known = definition.spec.deps.flatMap((dep) => graph.get(dep.feature).declaredColumns);
  const parents = operation.hold(await loadRows(replaceChildren, { action, declared: [], known }, operation.options));
  await refuseFaults(operation.snapshot, parents.positioned, idFaults(parents.positioned, compared, action), action);
  return parents;
}

async function doneMarkers(
  operation: Operation,
  definition: FeatureDefinition,
  childless: Plan,
  on: readonly string[],
  stamp: Stamp,
): Promise<Plan> {
  const { spec } = definition;
  const action = `${actionOn(definition)}, given these parents`;
  await refuseFaults(operation.snapshot, childless, versionFaults(childless, spec, action), action);
  const kept = [...on, PROVENANCE, PROVENANCE_BY_FIELD].filter((name) => hasColumn(childless, name));
  const { positioned } = await operation.materialize(select(childless, kept));
  return withStamp(withVersions(positioned, spec, operation.store.backend.hash, true), stamp);
}

function markersFor(children: Plan, on: readonly string[]): Plan {
  return select(lastPerKey(children, on, [POSITION]), [...on, ...namesOf(systemColumns([]))]);
}

export interface Replacement {
  readonly appends: readonly Append[];
  /** The children that the appends delete, as they were. */
  readonly retired: Relation;
  stillHolds(now: Snapshot): Promise<boolean>;
}

export async function replacingChildren(
  operation: Operation,
  graph: FeatureGraph,
  { definition, rows, count }: Batch,
  parents: Relation,
  stamp: Stamp,
): Promise<Replacement | undefined> {
  if (parents.rows === 0) return undefined;
  const { spec } = definition;
  const { snapshot } = operation;
  const on = grainOf(graph, spec).compared;
  const action = actionOn(definition);
  await refuseFaults(snapshot, rows, idFaults(rows, on, action), action);
  const children = isEmpty(rows) ? empty(select(parents.plan, on).columns) : rows;
  const among = { keys: parents.plan, names: on };

  const table = operation.table(definition, stamp.featureVersion);
  const earlier = on.every((name) => hasColumn(table, name)) ? table.rows({ among }) : empty(table.columns);
  const retired = await operation.materialize(match("anti", earlier, rows, spec.idColumns));
  const tombstones = behind(asTombstones(retired.positioned, stamp.micros), count);
  const appends: Append[] = [
    { table: spec.tableName, keys: spec.idColumns, rows: retired.rows > 0 ? union([rows, tombstones]) : rows },
  ];

  const done = new FeatureTable(snapshot, doneShape(spec, on), stamp.featureVersion);
  // A store with a fallback may hold single children of the fallback's. A marker's tombstone tells a copy that these are all.
  const outgrown = await (operation.store.chain().length > 1 && !isEmpty(rows)
    ? operation.compute(markersFor(match("semi", rows, parents.plan, on), on))
    : operation.materialize(match("semi", done.rows({ among }), children, on)));
  const markers = await doneMarkers(operation, definition, match("anti", parents.positioned, children, on), on, stamp);
  const marks = union([markers, behind(asTombstones(outgrown.positioned, stamp.micros), parents.rows)]);
  if (!isEmpty(marks)) appends.push({ table: done.shape.name, keys: on, rows: marks });

  const moved = { among: { keys: retired.plan, names: spec.idColumns } };
  const stillHolds = async (now: Snapshot): Promise<boolean> => {
    const hasParents = on.every((name) => hasColumn(table.in(now), name));
    return (await untouched(table, now, hasParents ? [{ among }, moved] : [])) && untouched(done, now, [{ among }]);
  };
  return { appends, retired, stillHolds };
}
