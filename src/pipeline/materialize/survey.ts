/** Narrows an increment to what this run computes: its shard, without the recorded failures, up to its limit. */

import { countOf, rowsOf, totalsOf } from "../../engine/executor.js";
import { INTEGER } from "../../model/data-type.js";
import { MetaxyError } from "../../model/errors.js";
import { HELPER_PREFIX, PROVENANCE } from "../../model/system-columns.js";
import { describeKey } from "../../model/text.js";
import { anyTrue, call, compare, countRows, countWhere, FALSE, integer, least, TRUE } from "../../plan/expr.js";
import { MEMBERSHIP, withSameMembers } from "../../plan/membership.js";
import {
  aggregate,
  column,
  extend,
  filter,
  isEmpty,
  keep,
  limit,
  match,
  type Plan,
  select,
  sort,
  union,
  without,
} from "../../plan/plan.js";
import { unmendedFailures } from "../failures.js";
import type { Job } from "./job.js";
import { inShard } from "./keys.js";
import type { Resolved } from "./resolved.js";

/** The counts are of inputs: samples, groups or parents. */
export interface Survey {
  readonly new: number;
  readonly stale: number;
  readonly skipped: number;
  /** How many this run is to compute. */
  readonly chosen: number;
  /** Their keys. */
  readonly keys: Plan;
  /** Their rows in the increment. */
  readonly rows: Plan;
  /** The recorded failures of this shard that are not about an input as it is now. */
  readonly outdatedFailures: Plan;
}

const IS_NEW = `${HELPER_PREFIX}is_new`;
const VARIANTS = `${HELPER_PREFIX}variants`;

/** One row for each key. Unless the lineage makes them a group, several rows with one key can never all be up to date. */
async function inputsIn(job: Job, rows: Plan): Promise<Plan> {
  const { keys, grain, aggregates } = job;
  const unique = grain.deps.every(({ memberIds }) => memberIds.every((name) => keys.includes(name)));
  if (unique) return select(rows, [...keys, PROVENANCE, IS_NEW]);
  const provenance = column(rows, PROVENANCE);
  const inputs = aggregate(rows, keep(select(rows, keys).columns), [
    [PROVENANCE, least(provenance)],
    [IS_NEW, anyTrue(column(rows, IS_NEW))],
    [VARIANTS, aggregates ? call("count_distinct", INTEGER, provenance) : countRows()],
  ]);
  const ambiguous = filter(inputs, compare(">", column(inputs, VARIANTS), integer(1)));
  const [example] = await rowsOf(job.engine, limit(select(ambiguous, keys), 1));
  if (!example) return without(inputs, [VARIANTS]);
  throw new MetaxyError(
    "INVALID_DEFINITION",
    `${job.action}: it has several inputs for ${describeKey(example)}. ` +
      "Add the column that tells them apart to its ID columns, or give the dep aggregation lineage.",
  );
}

export async function survey(job: Job, { outstanding, memberships }: Resolved): Promise<Survey> {
  const { keys, settings, engine } = job;
  const tried = [...keys, PROVENANCE];
  const marked = union([extend(outstanding.new, [[IS_NEW, TRUE]]), extend(outstanding.stale, [[IS_NEW, FALSE]])]);
  const pending = inShard(job, marked);
  const inputs = await inputsIn(job, pending);
  const totals = isEmpty(inputs)
    ? []
    : await totalsOf(engine, inputs, [countRows(), countWhere(column(inputs, IS_NEW))]);
  const [all = 0, fresh = 0] = totals.map(Number);

  const { plan: recorded } = await job.read(async (operation) =>
    job.keep(await unmendedFailures(operation, job.graph, job.definition, memberships ? [MEMBERSHIP] : [])),
  );
  const failures = memberships ? withSameMembers(recorded, memberships.due, keys) : recorded;
  const wanted = settings.retryFailed || isEmpty(failures) ? inputs : match("anti", inputs, failures, tried);
  const skipped = wanted === inputs ? 0 : all - (await countOf(engine, wanted));
  const chosen = Math.min(all - skipped, settings.limit ?? all);
  const chosenKeys = select(chosen < all - skipped ? limit(sort(wanted, keys), chosen) : wanted, keys);
  return {
    new: fresh,
    stale: all - fresh,
    skipped,
    chosen,
    keys: chosenKeys,
    rows: without(chosen < all ? match("semi", pending, chosenKeys, keys, true) : pending, [IS_NEW]),
    outdatedFailures: match("anti", inShard(job, failures), inputs, tried),
  };
}
