/**
 * Refuses a run whose results the store could not take, before any is computed. It goes through the checks of a real
 * commit with no rows, in the columns that every result will have: the declared ones and the keys.
 */
import { type Column, findColumn, NULL, widen } from "../../model/data-type.js";
import { hasCode, MetaxyError } from "../../model/errors.js";
import { withStamp, withVersions } from "../../plan/given-rows.js";
import { empty, type Plan } from "../../plan/plan.js";
import type { Append } from "../../store/backend.js";
import { FeatureTable } from "../../store/feature-table.js";
import { sideShapes } from "../../store/side-tables.js";
import { prepare } from "../../store/write.js";
import type { Job } from "./job.js";

/** Types are inferred from values, so a key that may fit the table's column is taken to. */
function keyColumn(name: string, inputs: Plan, table: FeatureTable): Column {
  const given = findColumn(inputs.columns, name)?.type ?? NULL;
  const stored = findColumn(table.info?.columns ?? [], name) && findColumn(table.columns, name)?.type;
  return { name, type: stored && widen(stored, given) ? NULL : given };
}

function rehearseCommit(job: Job, inputs: Plan): Promise<void> {
  const { graph, definition, spec } = job;
  return job.read(async (operation) => {
    const { snapshot } = operation;
    const stamp = job.stamp(operation);
    const declared = definition.declaredColumns.map(({ name, type }) => ({ name, type }));
    const table = operation.table(definition, job.version);
    const keys = [...new Set([...spec.idColumns, ...job.keys])]
      .filter((name) => !findColumn(declared, name))
      .map((name) => keyColumn(name, inputs, table));
    const rows = await prepare(operation, { definition, rows: empty([...keys, ...declared]), count: 0 }, stamp);

    // A side table that does not exist yet is always created.
    const sides = Object.values(sideShapes(graph, spec))
      .map((shape) => new FeatureTable(snapshot, shape, job.version))
      .filter(({ info }) => info)
      .map((side): Append => {
        const records = empty(side.shape.keys.map((name) => keyColumn(name, inputs, side)));
        const stamped = withStamp(withVersions(records, spec, job.hash, false), stamp);
        return { table: side.shape.name, keys: side.shape.keys, rows: stamped };
      });
    await snapshot.validate?.([{ table: spec.tableName, keys: spec.idColumns, rows }, ...sides]);
  });
}

/** `inputs` has the keys of the inputs that the run is about to compute. */
export async function preflight(job: Job, inputs: Plan): Promise<void> {
  try {
    await rehearseCommit(job, inputs);
  } catch (cause) {
    if (!hasCode(cause, "SCHEMA_MISMATCH", "TABLE_NOT_FOUND", "PRECISION_LOSS")) throw cause;
    const problem = `${job.action}: its results could not be stored, so none was computed.`;
    throw new MetaxyError(cause.code, `${problem} ${cause.message}`, { cause });
  }
}
