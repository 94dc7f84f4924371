/** Says which rows a run removes: orphans, the leftovers of other feature versions, and rows that lack an ID. */
import { countOf } from "../../engine/executor.js";
import { MetaxyError } from "../../model/errors.js";
import { COMMIT } from "../../model/system-columns.js";
import { and, compare, type Expr, integer, isNull, notNull, or } from "../../plan/expr.js";
import {
  column,
  distinct,
  empty,
  filter,
  hasColumn,
  isEmpty,
  match,
  orNulls,
  type Plan,
  union,
} from "../../plan/plan.js";
import type { Among } from "../../store/backend.js";
import { appendTo } from "../../store/change-parts.js";
import type { FeatureTable } from "../../store/feature-table.js";
import { leftoverIds, leftoverRows, tombstonesIn } from "../../store/leftovers.js";
import type { Operation } from "../../store/operation.js";
import { untouched } from "../../store/untouched.js";
import { type Evidence, evidenceOn } from "./evidence.js";
import { carryOut, type Due, type Removal } from "./hand-over.js";
import type { Job } from "./job.js";
import { inShard } from "./keys.js";
import type { Listing } from "./listing.js";
import type { Resolved } from "./resolved.js";

/** Which stored rows a removal is about. */
interface Source {
  /** The columns that its candidates are known by. */
  readonly names: readonly string[];
  scan(table: FeatureTable, among: Among): Plan;
  /** Those of the keys that `removeOrphans` takes too. */
  unproven(evidence: Evidence): Promise<Plan>;
}

const inputsIn = (job: Job, rows: Plan): Promise<number> => countOf(job.engine, distinct(rows, job.keys));

/** Without the keys that have a row from after the commit, which somebody wrote on later knowledge. */
function notWrittenAfter(job: Job, rows: Plan, commit: number): Plan {
  return match("anti", rows, filter(rows, compare(">", column(rows, COMMIT), integer(commit))), job.keys, true);
}

function unlisted(job: Job, table: FeatureTable, rows: Plan, listing: Listing): Plan {
  // A copy keeps its rows' times, so a store that is ordered by time cannot tell which of them came after the listing began.
  if (job.store.context.backend.ordersByTime && table.changeSince(listing.began) === "rewritten")
    return empty(rows.columns);
  const covered = job.settings.removeOrphans ? rows : listing.covered(rows);
  if (covered) return notWrittenAfter(job, covered, listing.began);
  throw new MetaxyError(
    "UNKNOWN_COLUMN",
    `${job.action}: its listing called \`unseen\` with a column that the stored rows lack. Name only the feature's own columns.`,
  );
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
    if (listing) return { rows: unlisted(job, table, rows, listing), stillHolds: isUntouched };

    const evidence = await evidenceOn(job, operation, question, distinct(some, job.keys));
    const requested = job.settings.removeOrphans
      ? [match("semi", await source.unproven(evidence), notWrittenAfter(job, rows, commit), job.keys)]
      : [];
    return {
      rows: match("semi", rows, union([evidence.gone, ...requested]), job.keys),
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
    if (isEmpty(ids) || !names.every((name) => hasColumn(all, name))) return empty([]);
    const rows = leftoverRows(table, { keys: ids, names: job.spec.idColumns });
    const wanted = and([
      all.bind(question.filters.get(job.spec.key) ?? []),
      ...job.keys.map((name) => notNull(column(rows, name))),
    ]);
    const found = await operation.materialize(distinct(filter(rows, wanted), names));
    return job.keep(await operation.compute(inShard(job, found.plan))).plan;
  });
}

/** Counts the inputs that have only stored rows, and those of them whose rows are removed. */
export async function removeOrphans(
  job: Job,
  resolved: Resolved,
  leftovers: Plan,
): Promise<{ orphaned: number; removed: number }> {
  const { keys } = job;
  const { outstanding, unstored } = resolved;
  const orphans = distinct(orNulls(inShard(job, outstanding.orphaned), keys), keys);
  const complete = filter(orphans, and(keys.map((name) => notNull(column(orphans, name)))));
  const current = await carryOut(
    job,
    lossOfInputs(job, resolved, complete, {
      names: keys,
      scan: (table, among) => table.scan({ among }),
      unproven: (evidence) => evidence.unexpected(),
    }),
  );
  const earlier = await carryOut(
    job,
    lossOfInputs(job, resolved, isEmpty(leftovers) ? leftovers : match("anti", leftovers, unstored, keys), {
      names: job.spec.idColumns,
      scan: leftoverRows,
      // After a bump, most of what is not expected yet only waits for its upstream.
      unproven: (evidence) => evidence.unheardOf(),
    }),
  );
  return { orphaned: (await inputsIn(job, orphans)) + earlier.inputs, removed: current.inputs + earlier.inputs };
}

/**
 * Removes the rows that were written before an ID column was added. It comes before `compute`, since to a callback that goes
 * by the other IDs they look like the rows that take their place. `chosen` are the keys that are about to be computed.
 */
export async function removeIncomplete(
  job: Job,
  { outstanding, listing }: Resolved,
  chosen: Plan,
): Promise<{ removed: number; retired: number }> {
  const { keys, spec, settings } = job;
  const lacksOneOf = (rows: Pick<Plan, "columns">, names: readonly string[]): Expr =>
    or(names.map((name) => isNull(column(rows, name))));
  const removal = (candidates: Plan, names: readonly string[]): Removal =>
    deletion(job, candidates, async (operation, some) => {
      const table = job.table(operation);
      const selection = { among: { keys: some, names: keys }, condition: lacksOneOf(table, names) };
      return { rows: table.scan(selection), stillHolds: (now) => untouched(table, now, [selection]) };
    });
  const orphans = inShard(job, outstanding.orphaned);
  const covered = (listing && !settings.removeOrphans ? listing.covered(orphans) : orphans) ?? empty(orphans.columns);
  const keyless = isEmpty(covered) ? covered : distinct(filter(covered, lacksOneOf(covered, keys)), keys);
  const removed = (await carryOut(job, removal(keyless, keys))).inputs;
  const ownIds = spec.idColumns.filter((name) => !keys.includes(name));
  if (ownIds.length === 0 || settings.dryRun) return { removed, retired: 0 };
  const parents = isEmpty(outstanding.stale) ? empty([]) : match("semi", chosen, outstanding.stale, keys);
  return { removed, retired: (await carryOut(job, removal(parents, ownIds))).rows };
}
