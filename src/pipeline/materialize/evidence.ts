/**
 * Decides for which orphans there is evidence that their input is gone.
 *
 * It looks at the upstreams as they are, without the run's filters. An upstream has let go of a key if nothing that it
 * offers has the key now, some sample once had it, and every such sample is accounted for: it has a row at the current
 * version, in the store that is being read. That row is then a tombstone, is excluded by the dep, or has moved elsewhere.
 * A sample that only an earlier version or a shadowed fallback has may yet come back, so its key is in doubt.
 */
import type { Relation } from "../../engine/relation.js";
import { present } from "../../model/errors.js";
import { renamed } from "../../model/feature-dep.js";
import { depRows } from "../../plan/dep-rows.js";
import type { DepGrain } from "../../plan/grain.js";
import { distinct, empty, hasColumn, match, type Plan, rename, select, union } from "../../plan/plan.js";
import type { FeatureTable, Selection } from "../../store/feature-table.js";
import { Operation } from "../../store/operation.js";
import { type Input, ResolveInputs } from "../../store/resolve-inputs.js";
import { type Question, questionOf } from "../../store/resolve-options.js";
import { expectedAmong } from "../expected-among.js";
import type { Job } from "./job.js";

/** The orphans' keys, by what one upstream says of them. */
interface Testimony {
  readonly optional: boolean;
  readonly offered: Plan;
  readonly doubtful: Plan;
  readonly gone: Plan;
}

/** The IDs and the named columns of an upstream's rows that have one of the keys, at any version and in any store. */
async function everywhere(
  job: Job,
  operation: Operation,
  feature: string,
  among: NonNullable<Selection["among"]>,
): Promise<{ ever: Plan; live: Plan }> {
  const definition = job.graph.get(feature);
  const names = [...definition.spec.idColumns, ...among.names];
  const [ever, live]: [Plan[], Plan[]] = [[], []];
  const look = async (table: FeatureTable): Promise<void> => {
    if (!table.hasRows || !names.every((name) => hasColumn(table, name))) return;
    const found = async (selection: Selection): Promise<Plan> =>
      (await operation.materialize(distinct(table.rows({ ...selection, among }), names), table.snapshot)).plan;
    ever.push(await found({ history: true, includeDeleted: true }));
    live.push(await found({}));
  };
  await look(operation.table(definition, undefined));
  for (const fallback of operation.store.chain().slice(1))
    await Operation.run(fallback, { ...operation.request, tables: [definition.spec.tableName] }, (other) =>
      look(other.table(definition, undefined)),
    );
  return { ever: union(ever), live: union(live) };
}

async function testimonyOf(
  job: Job,
  operation: Operation,
  { recipe }: Question,
  grain: DepGrain,
  { table, nameOf }: Input,
  orphans: Plan,
): Promise<Testimony> {
  const { dep } = grain;
  const none = empty(orphans.columns);
  if (!table.hasRows) return { optional: dep.optional, offered: none, doubtful: orphans, gone: none };
  const on = grain.keys.filter((name) => job.keys.includes(name));
  const among = { keys: rename(select(orphans, on), nameOf), names: on.map(nameOf) };
  const local = async (plan: Plan): Promise<Plan> => (await operation.materialize(plan, table.snapshot)).plan;
  const keysOf = (samples: Plan): Plan =>
    match(
      "semi",
      orphans,
      rename(select(samples, among.names), (name) => renamed(dep, name)),
      on,
    );

  const passing = await local(
    distinct(depRows(recipe, grain, { rows: table.rows({ among }), hasRows: true }).rows, on),
  );
  const { ever, live } = await everywhere(job, operation, dep.feature, among);
  const ids = table.shape.keys;
  const accounted = await local(select(table.rows({ includeDeleted: true, among: { keys: ever, names: ids } }), ids));
  const doubtful = keysOf(match("anti", live, accounted, ids));
  const witnessed = keysOf(match("semi", ever, accounted, ids));
  return {
    optional: dep.optional,
    offered: match("semi", orphans, passing, on),
    doubtful,
    gone: match("anti", match("anti", witnessed, passing, on), doubtful, job.keys),
  };
}

/** The loss of an optional input counts only if it is the whole reason why the key is no longer expected. */
function lostWithOptional(testimonies: readonly Testimony[], expected: Plan, keys: readonly string[]): Plan {
  const lost = union(testimonies.filter(({ optional }) => optional).map(({ gone }) => gone));
  return testimonies.reduce(
    (left, { optional, offered, doubtful }) =>
      match(optional ? "anti" : "semi", left, optional ? doubtful : offered, keys),
    match("anti", lost, expected, keys),
  );
}

/** Those of the orphans' keys whose input is gone. The operation holds them. */
export async function provenGone(job: Job, operation: Operation, orphans: Plan): Promise<Relation> {
  const question = questionOf(operation.store, job.definition, {});
  const inputs = await ResolveInputs.locate(operation, question);
  const testimonies: Testimony[] = [];
  for (const [index, grain] of job.grain.deps.entries())
    testimonies.push(await testimonyOf(job, operation, question, grain, present(inputs.upstreams[index]), orphans));
  const proven = testimonies.filter(({ optional }) => !optional).map(({ gone }) => gone);
  if (proven.length < testimonies.length)
    proven.push(lostWithOptional(testimonies, await expectedAmong(inputs, question, orphans), job.keys));
  return operation.materialize(distinct(union(proven), job.keys));
}
