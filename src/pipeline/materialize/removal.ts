/** Says which rows a run removes: orphans, the leftovers of other feature versions, and rows that lack an ID. */
import { countOf } from "../../engine/executor.js";
import { MetaxyError } from "../../model/errors.js";
import { COMMIT } from "../../model/system-columns.js";
import { and, compare, integer, not } from "../../plan/expr.js";
import { bindIfPossible } from "../../plan/filter.js";
import {
  column,
  distinct,
  empty,
  filter,
  hasColumn,
  isEmpty,
  limit,
  match,
  orNulls,
  type Plan,
  union,
} from "../../plan/plan.js";
import type { Among } from "../../store/backend.js";
import { appendTo } from "../../store/change-parts.js";
import { EVERY_ROW, type FeatureTable } from "../../store/feature-table.js";
import { leftoverIds, leftoverRows, tombstonesIn } from "../../store/leftovers.js";
import type { Operation } from "../../store/operation.js";
import { untouched } from "../../store/untouched.js";
import { type Evidence, evidenceOn } from "./evidence.js";
import { carryOut, type Due, type Removal, type Removed } from "./hand-over.js";
import { byPresentNames, lacksOneOf } from "./incomplete.js";
import type { Job } from "./job.js";
import { inShard } from "./keys.js";
import type { Listing } from "./listing.js";
import type { Resolved } from "./resolved.js";

/** Which stored rows a removal is about. */
interface Source {
  /** The columns that its candidates are known by. */
  readonly names: readonly string[];
  scan(table: FeatureTable, among: Among): Plan;
  /** For a root: those of the rows that the listing would have named. */
  covered(listing: Listing, rows: Plan): Plan;
  /** Those of the keys that `removeOrphans` takes too. */
  unproven(evidence: Evidence): Promise<Plan>;
}

/** Without the keys that have a row from after the commit, which somebody wrote on later knowledge. */
function notWrittenAfter(job: Job, rows: Plan, commit: number): Plan {
  return match("anti", rows, filter(rows, compare(">", column(rows, COMMIT), integer(commit))), job.keys, true);
}

function unlisted(job: Job, table: FeatureTable, covered: Plan, { began }: Listing): Plan {
  // A copy keeps its rows' times, so a store that is ordered by time cannot tell which of them came after the listing began.
  const isUnknown = job.store.context.backend.ordersByTime && table.changeSince(began) === "rewritten";
  return isUnknown ? empty(covered.columns) : notWrittenAfter(job, covered, began);
}

function requireCovered(job: Job, listing: Listing, rows: Plan): Plan {
  const covered = listing.covered(rows);
  if (covered) return covered;
  throw new MetaxyError(
    "UNKNOWN_COLUMN",
    `${job.action}: its listing called \`unseen\` with a column that the stored rows lack. Name only the feature's own columns.`,
  );
}

/** The keys whose rows were all deleted later at another feature version, as before a rollback. */
async function deletedElsewhere(job: Job, operation: Operation, rows: Plan): Promise<Plan> {
  const all = job.everyVersion(operation);
  if (all.storedVersions.length < 2) return empty([]);
  const { idColumns: names } = job.spec;
  const live = match("semi", rows, all.rows({ among: { keys: rows, names } }), names);
  return (await operation.materialize(distinct(match("anti", rows, live, job.keys), job.keys))).plan;
}

function deletion(job: Job, candidates: Plan, due: Removal["due"]): Removal {
  return {
    candidates,
    due,
    async appends(operation, rows, { micros }) {
      const table = job.table(operation);
      return appendTo(table, tombstonesIn(table, rows, micros, job.keys));
    },
  };
}

/** Removes the rows of those of the candidates whose input is gone. */
function lossOfInputs(job: Job, resolved: Resolved, candidates: Plan, source: Source): Removal {
  const { listing, question, commit } = resolved;
  return deletion(job, candidates, async (operation: Operation, some: Plan): Promise<Due> => {
    const table = job.table(operation);
    const among = { keys: some, names: source.names };
    const rows = (await operation.materialize(source.scan(table, among))).plan;
    const isUntouched: Due["stillHolds"] = (now) => untouched(job.everyVersion(operation), now, [{ among }]);
    if (listing) {
      const covered = job.settings.removeOrphans ? rows : source.covered(listing, rows);
      return { rows: unlisted(job, table, covered, listing), stillHolds: isUntouched };
    }

    const evidence = await evidenceOn(job, operation, question, distinct(some, job.keys));
    const requested = job.settings.removeOrphans
      ? [match("semi", await source.unproven(evidence), notWrittenAfter(job, rows, commit), job.keys, true)]
      : [];
    // The evidence that another version went by may have been vacuumed since.
    const known = await deletedElsewhere(job, operation, rows);
    if (!isEmpty(known)) requested.push(match("semi", await evidence.unheardOf(), known, job.keys));
    return {
      rows: match("semi", rows, union([evidence.gone, ...requested]), job.keys, true),
      stillHolds: async (now) => (await isUntouched(now)) && evidence.stillHolds(now),
    };
  });
}

/** The leftovers of this shard, by their keys and IDs. */
export function findLeftovers(job: Job, { question }: Resolved): Promise<Plan> {
  return job.read(async (operation) => {
    const table = job.table(operation);
    const all = job.everyVersion(operation);
    const names = [...new Set([...job.keys, ...job.spec.idColumns])];
    const ids = await leftoverIds(operation, table);
    // Until the current version has rows, the columns that its filters name may be unknown.
    const passes = bindIfPossible(question.filters.get(job.spec.key) ?? [], all.columns);
    if (isEmpty(ids) || !passes || !names.every((name) => hasColumn(all, name))) return empty([]);
    const rows = leftoverRows(table, { keys: ids, names: job.spec.idColumns });
    const wanted = and([passes, not(lacksOneOf(rows, job.keys))]);
    const found = await operation.materialize(distinct(filter(rows, wanted), names));
    return job.keep(await operation.compute(inShard(job, found.plan))).plan;
  });
}

/** What `removePredecessors` did. */
export interface Predecessors {
  /** The orphans among them. */
  readonly keys: Plan;
  readonly removed: number;
  readonly retired: number;
}

/** Counts the inputs that have only stored rows, and those of them whose rows are removed. */
export async function removeOrphans(
  job: Job,
  resolved: Resolved,
  leftovers: Plan,
  predecessors: Predecessors,
): Promise<{ orphaned: number; removed: number }> {
  const { keys } = job;
  const { outstanding, unstored } = resolved;
  const found = distinct(orNulls(inShard(job, outstanding.orphaned), keys), keys);
  const orphans = match("anti", found, predecessors.keys, keys, true);
  const current = await carryOut(
    job,
    lossOfInputs(job, resolved, orphans, {
      names: keys,
      scan: (table, among) => table.scan({ among }),
      covered: (listing, rows) => requireCovered(job, listing, rows),
      unproven: (evidence) => evidence.unexpected(),
    }),
  );
  const earlier = await carryOut(
    job,
    lossOfInputs(job, resolved, isEmpty(leftovers) ? leftovers : match("anti", leftovers, unstored, keys), {
      names: job.spec.idColumns,
      scan: leftoverRows,
      // Another version's rows may lack the columns that `unseen` names.
      covered: (listing, rows) => listing.covered(rows, "surely") ?? empty(rows.columns),
      // After a bump, most of what is not expected yet only waits for its upstream.
      unproven: (evidence) => evidence.unheardOf(),
    }),
  );
  const others = predecessors.removed + earlier.inputs;
  return { orphaned: (await countOf(job.engine, orphans)) + others, removed: current.inputs + others };
}

/** The keys of the live rows that lack an ID, whatever the run's shard and filters. */
function incompleteKeys(job: Job): Promise<Plan> {
  return job.read(async (operation) => {
    const table = job.table(operation);
    const none = empty([]);
    if (!table.hasRows) return none;
    const condition = lacksOneOf(table, job.spec.idColumns);
    // Far cheaper than choosing each sample's latest row.
    if ((await countOf(operation.snapshot, limit(table.rows({ ...EVERY_ROW, condition }), 1))) === 0) return none;
    return job.keep(await operation.materialize(distinct(table.rows({ condition }), job.keys))).plan;
  });
}

/**
 * Removes the rows that lack an ID and whose successors are about to be computed. Handed over later, they would evict those.
 * `chosen` are the keys to compute.
 */
export async function removePredecessors(job: Job, chosen: Plan, count: number): Promise<Predecessors> {
  const { keys, spec } = job;
  const none = empty(chosen.columns);
  const groups = await byPresentNames(job, count > 0 ? await incompleteKeys(job) : none, keys);
  const all = union([none, ...groups.map(({ rows, present }) => match("semi", rows, chosen, present))]);
  const remove = (candidates: Plan): Promise<Removed> =>
    carryOut(
      job,
      deletion(job, candidates, async (operation, some) => {
        const table = job.table(operation);
        const selection = { among: { keys: some, names: keys }, condition: lacksOneOf(table, spec.idColumns) };
        return { rows: table.scan(selection), stillHolds: (now) => untouched(table, now, [selection]) };
      }),
    );
  const [orphans, parents] = [filter(all, lacksOneOf(all, keys)), filter(all, not(lacksOneOf(all, keys)))];
  const removed = (await remove(orphans)).inputs;
  return { keys: orphans, removed, retired: job.settings.dryRun ? 0 : (await remove(parents)).rows };
}
