/**
 * Decides for which orphans there is evidence that their input is gone.
 *
 * It looks at the upstreams as they are, without the run's filters. An upstream has let go of a key if nothing that it
 * offers has the key now, some sample once had it, and every such sample is accounted for in the store that is being read:
 * by a row at the current version, which is then a tombstone, is excluded by the dep or has moved elsewhere, or by a last
 * row at another version that is a tombstone. A sample that is live only at another version or in a shadowed fallback may
 * yet come back, so its key is in doubt.
 */
import { present } from "../../model/errors.js";
import { renamed } from "../../model/feature-dep.js";
import { DELETED_AT } from "../../model/system-columns.js";
import { depRows } from "../../plan/dep-rows.js";
import { not, notNull } from "../../plan/expr.js";
import type { DepGrain } from "../../plan/grain.js";
import {
  column,
  distinct,
  empty,
  filter,
  hasColumn,
  match,
  type Plan,
  rename,
  select,
  union,
} from "../../plan/plan.js";
import type { Among, Snapshot } from "../../store/backend.js";
import { allHold } from "../../store/change-parts.js";
import { EVERY_ROW, type FeatureTable, type Selection } from "../../store/feature-table.js";
import { Operation } from "../../store/operation.js";
import { type Input, ResolveInputs } from "../../store/resolve-inputs.js";
import { type Question, questionOf } from "../../store/resolve-options.js";
import { untouched } from "../../store/untouched.js";
import { expectedAmong } from "../expected-among.js";
import { lacksOneOf } from "./incomplete.js";
import type { Job } from "./job.js";

/** What the upstreams say of some keys. The plans last as long as the operation. */
export interface Evidence {
  /** The keys whose input is gone. */
  readonly gone: Plan;
  /** The keys that have no input under the run's filters. */
  unexpected(): Promise<Plan>;
  /** The keys that have no input under any filters, and that no upstream is yet to compute. */
  unheardOf(): Promise<Plan>;
  /** Whether no upstream in this store has been written for one of the keys since. */
  stillHolds(now: Snapshot): Promise<boolean>;
}

/** The keys, by what one upstream says of them. */
interface UpstreamEvidence {
  readonly optional: boolean;
  readonly offered: Plan;
  readonly doubtful: Plan;
  readonly gone: Plan;
  /** The keys with a null that it may have too, because it has yet to be computed with a new ID column. */
  readonly incomplete: Plan;
  stillHolds(now: Snapshot): Promise<boolean>;
}

/** The IDs and the named columns of an upstream's rows that have one of the keys, at any version and in any store. */
async function everywhere(
  job: Job,
  operation: Operation,
  feature: string,
  read: FeatureTable,
  among: Among,
): Promise<{ ever: Plan; live: Plan } | undefined> {
  const definition = job.graph.get(feature);
  const { idColumns: ids } = definition.spec;
  const names = [...ids, ...among.names];
  const [ever, live]: [Plan[], Plan[]] = [[], []];
  const look = async (stored: FeatureTable): Promise<void> => {
    const table = stored.typedLike(read);
    if (!table.hasRows || !names.every((name) => hasColumn(table, name))) return;
    const found = async (selection: Selection): Promise<Plan> =>
      (await operation.materialize(distinct(table.rows({ ...selection, among }), names), table.snapshot)).plan;
    ever.push(await found(EVERY_ROW));
    // A row from before an ID column was added is no sample that could come back.
    live.push(await found({ condition: not(lacksOneOf(table, ids)) }));
  };
  await look(operation.table(definition, undefined));
  for (const fallback of operation.store.chain().slice(1))
    await Operation.run(fallback, { ...operation.request, tables: [definition.spec.tableName] }, (other) =>
      look(other.table(definition, undefined)),
    );
  return ever.length > 0 ? { ever: union(ever), live: union(live) } : undefined;
}

async function upstreamEvidence(
  job: Job,
  operation: Operation,
  { recipe }: Question,
  grain: DepGrain,
  { table: located, nameOf }: Input,
  keys: Plan,
): Promise<UpstreamEvidence> {
  const { dep } = grain;
  const on = grain.keys.filter((name) => job.keys.includes(name));
  const among = { keys: rename(select(keys, on), nameOf), names: on.map(nameOf) };
  const table = located.typedLike(among.keys);
  const own = operation.table(job.graph.get(dep.feature), undefined).typedLike(table);
  const stillHolds = (now: Snapshot): Promise<boolean> =>
    untouched(own, now, [among.names.every((name) => hasColumn(own, name)) ? { among } : {}]);
  const none = empty(keys.columns);
  const samples = await everywhere(job, operation, dep.feature, table, among);
  const lacking = filter(keys, lacksOneOf(keys, on));
  if (!samples)
    return { optional: dep.optional, offered: none, doubtful: keys, gone: none, incomplete: lacking, stillHolds };

  const local = async (plan: Plan): Promise<Plan> => (await operation.materialize(plan, table.snapshot)).plan;
  const keysOf = (some: Plan): Plan =>
    match(
      "semi",
      keys,
      rename(select(some, among.names), (name) => renamed(dep, name)),
      on,
    );
  const passing = table.hasRows
    ? await local(distinct(depRows(recipe, grain, { rows: table.rows({ among }), hasRows: true }).rows, on))
    : none;
  const ids = table.shape.keys;
  const all = table.atEveryVersion();
  const latest = { includeDeleted: true, among: { keys: samples.ever, names: ids } };
  const deleted = all.rows({ ...latest, condition: notNull(column(all, DELETED_AT)) });
  const accounted = await local(union([table.rows(latest), deleted].map((rows) => select(rows, ids))));
  const doubtful = keysOf(match("anti", samples.live, accounted, ids));
  const witnessed = keysOf(match("semi", samples.ever, accounted, ids, true));
  return {
    optional: dep.optional,
    offered: match("semi", keys, passing, on),
    doubtful,
    gone: match("anti", match("anti", witnessed, passing, on), doubtful, job.keys),
    incomplete: table.hasRows ? match("semi", lacking, passing, on, true) : lacking,
    stillHolds,
  };
}

/** The loss of an optional input counts only if it is the whole reason why the key is no longer expected. */
function lostWithOptional(upstreams: readonly UpstreamEvidence[], expected: Plan, keys: readonly string[]): Plan {
  const lost = union(upstreams.filter(({ optional }) => optional).map(({ gone }) => gone));
  return upstreams.reduce(
    (left, { optional, offered, doubtful }) =>
      match(optional ? "anti" : "semi", left, optional ? doubtful : offered, keys),
    match("anti", lost, expected, keys),
  );
}

/** `filtered` is the run's own question. `keys` has the job's keys, and must outlast the operation for `stillHolds`. */
export async function evidenceOn(job: Job, operation: Operation, filtered: Question, keys: Plan): Promise<Evidence> {
  const question = questionOf(operation.store, job.definition, {});
  const inputs = await ResolveInputs.locate(operation, question);
  const upstreams: UpstreamEvidence[] = [];
  for (const [index, grain] of question.grain.deps.entries())
    upstreams.push(await upstreamEvidence(job, operation, question, grain, present(inputs.upstreams[index]), keys));
  const expected = (): Promise<Plan> => expectedAmong(inputs, question, keys);
  const proven = upstreams.filter(({ optional }) => !optional).map(({ gone }) => gone);
  if (proven.length < upstreams.length) proven.push(lostWithOptional(upstreams, await expected(), job.keys));
  // No input can be tied to a key with a null, so it goes as soon as the upstreams have let go of theirs.
  const incomplete = union(upstreams.map((it) => it.incomplete));
  proven.push(match("anti", filter(keys, lacksOneOf(keys, job.keys)), incomplete, job.keys, true));
  return {
    gone: union(proven),
    async unexpected() {
      const rows = await expectedAmong(await ResolveInputs.locate(operation, filtered), filtered, keys);
      return match("anti", keys, rows, job.keys);
    },
    async unheardOf() {
      const awaited = union(upstreams.map(({ doubtful }) => doubtful));
      return match("anti", match("anti", keys, await expected(), job.keys), awaited, job.keys);
    },
    stillHolds: (now) => allHold(upstreams, now),
  };
}
