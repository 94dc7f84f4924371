/** Records which members each group was computed from, and passes a change of them on to the features downstream. */
import { TEXT } from "../../model/data-type.js";
import {
  DATA_VERSION_BY_FIELD,
  FEATURE_VERSION,
  HELPER_PREFIX,
  PROVENANCE,
  PROVENANCE_BY_FIELD,
} from "../../model/system-columns.js";
import { dueIn, isIn } from "../../plan/compare.js";
import { joinOn } from "../../plan/expected.js";
import {
  and,
  anyTrue,
  cast,
  choose,
  compare,
  type Expr,
  field,
  hashOf,
  isTrue,
  or,
  struct,
  TRUE,
} from "../../plan/expr.js";
import { type Stamp, withStamp, withVersions } from "../../plan/given-rows.js";
import {
  comparableRecords,
  EXPECTED_MEMBERSHIP,
  MEMBER_IDS,
  MEMBERSHIP,
  memberIdsOf,
  withOtherMembers,
} from "../../plan/membership.js";
import {
  aggregate,
  column,
  distinct,
  extend,
  filter,
  hasColumn,
  isEmpty,
  keep,
  match,
  type Named,
  type Plan,
  project,
  rename,
  select,
  union,
  without,
} from "../../plan/plan.js";
import { structKeysOf } from "../../plan/recipe.js";
import type { Among } from "../../store/backend.js";
import { appendTo, type ChangePart } from "../../store/change-parts.js";
import { EVERY_ROW, type FeatureTable } from "../../store/feature-table.js";
import { Operation } from "../../store/operation.js";
import { untouched } from "../../store/untouched.js";
import type { Job } from "./job.js";
import { inShard } from "./keys.js";
import { FLAGGED, type Previous } from "./previous-rows.js";

/** Each has a row per group: its key, its provenance and its `EXPECTED_MEMBERSHIP`. */
export interface Memberships {
  /** The groups that are new or stale. */
  readonly due: Plan;
  /** The groups that are up to date, but were written by something that kept no record. */
  readonly unrecorded: Plan;
}

const GROUP_VERSIONS = `${HELPER_PREFIX}group_versions`;
const earlier = (name: string): string => `${HELPER_PREFIX}earlier_${name}`;
const isTaken = (key: string): string => `${HELPER_PREFIX}taken_${key}`;

export async function keepMemberships(job: Job, operation: Operation, diff: Plan): Promise<Memberships | undefined> {
  if (!hasColumn(diff, EXPECTED_MEMBERSHIP)) return undefined;
  const kept = async (rows: Plan): Promise<Plan> => {
    const groups = distinct(rows, [...job.keys, PROVENANCE, PROVENANCE_BY_FIELD, EXPECTED_MEMBERSHIP]);
    return job.keep(await operation.compute(inShard(job, groups))).plan;
  };
  return { due: await kept(dueIn(diff)), unrecorded: await kept(filter(diff, isIn(diff, "unrecorded"))) };
}

const asRecorded = (rows: Plan): Plan => rename(rows, (name) => (name === EXPECTED_MEMBERSHIP ? MEMBERSHIP : name));

function recordsOf(job: Job, groups: Plan, stamp: Stamp): Plan {
  const records = extend(asRecorded(groups), [[MEMBER_IDS, memberIdsOf(job.grain)]]);
  return withStamp(withVersions(records, job.spec, job.hash, true), stamp);
}

/** Gives the records of failed groups their `MEMBERSHIP`, so that a group with other members is tried again. */
export function withMembershipOf(job: Job, failures: Plan, { due }: Memberships): Plan {
  return joinOn("inner", failures, asRecorded(select(due, [...job.keys, EXPECTED_MEMBERSHIP])), job.keys);
}

/** Takes the members that unrecorded groups have now for those that they were computed from. */
export async function recordUnrecorded(job: Job, { unrecorded }: Memberships): Promise<void> {
  if (isEmpty(unrecorded)) return;
  const among = { keys: unrecorded, names: job.keys };
  await job.change(async (operation) => {
    const [table, records] = [job.table(operation), job.sideTable(operation, "members")];
    const identity = [...job.keys, PROVENANCE];
    const current = match("semi", unrecorded, table.rows({ among }), identity);
    const recorded = comparableRecords(records.rows({ among }), job.grain);
    const groups = await operation.materialize(match("anti", current, recorded, identity));
    return operation.snapshot.apply({
      appends: appendTo(records, recordsOf(job, groups.positioned, job.stamp(operation))),
      stillHolds: (now) => untouched(records, now, [{ among }]),
    });
  });
}

/**
 * Adds the groups' data versions. A field's is its provenance, as in Python Metaxy, unless other members once gave the same
 * provenance: downstream could not tell the two results apart. From then on it is a hash of the membership too.
 */
function withGroupVersions(job: Job, groups: Plan, history: Plan): Plan {
  const fields = structKeysOf(job.spec);
  const records = rename(history, (name) => (job.keys.includes(name) ? name : earlier(name)));
  const pairs = joinOn("inner", groups, records, job.keys);
  const version = (name: string, key: string): Expr => cast(field(column(pairs, name), key), TEXT);
  const flags = fields.map((key): Named => {
    const provenance = version(earlier(PROVENANCE_BY_FIELD), key);
    const wasOther = or([
      and([
        compare("=", column(pairs, earlier(MEMBER_IDS)), memberIdsOf(job.grain)),
        compare("<>", column(pairs, earlier(MEMBERSHIP)), column(pairs, EXPECTED_MEMBERSHIP)),
      ]),
      compare("<>", version(earlier(DATA_VERSION_BY_FIELD), key), provenance),
    ]);
    return [isTaken(key), anyTrue(and([compare("=", provenance, version(PROVENANCE_BY_FIELD, key)), wasOther]))];
  });
  const rows = joinOn("left", groups, aggregate(pairs, keep(select(pairs, job.keys).columns), flags), job.keys);
  const versions = fields.map((key) => {
    const provenance = field(column(rows, PROVENANCE_BY_FIELD), key);
    const own = hashOf([provenance, column(rows, EXPECTED_MEMBERSHIP)], job.hash);
    return [key, choose(isTrue(column(rows, isTaken(key))), own, provenance)] as const;
  });
  return without(extend(rows, [[DATA_VERSION_BY_FIELD, struct(versions)]]), fields.map(isTaken));
}

/** A data version that `compute` chose stays. */
function withVersionsOfGroups(job: Job, rows: Plan, groups: Plan): Plan {
  const ofGroups = project(groups, [
    ...keep(select(groups, job.keys).columns),
    [GROUP_VERSIONS, column(groups, DATA_VERSION_BY_FIELD)],
  ]);
  const both = joinOn("inner", rows, ofGroups, job.keys);
  const versions = structKeysOf(job.spec).map((key) => {
    const [own, provenance, ofGroup] = [DATA_VERSION_BY_FIELD, PROVENANCE_BY_FIELD, GROUP_VERSIONS].map((name) =>
      field(column(both, name), key),
    ) as [Expr, Expr, Expr];
    return [key, choose(compare("=", own, provenance), ofGroup, own)] as const;
  });
  const versioned = without(extend(both, [[DATA_VERSION_BY_FIELD, struct(versions)]]), [GROUP_VERSIONS]);
  return withVersions(versioned, job.spec, job.hash, true);
}

/** Also the fallbacks' records, since what is downstream may have been computed from their rows. */
async function historyOf(job: Job, operation: Operation, records: FeatureTable, among: Among): Promise<Plan> {
  const wanted = [...job.keys, MEMBERSHIP, MEMBER_IDS, PROVENANCE_BY_FIELD, DATA_VERSION_BY_FIELD];
  const historyIn = async ({ snapshot }: Operation): Promise<Plan> => {
    const rows = records
      .in(snapshot)
      .typedLike(among.keys)
      .rows({ ...EVERY_ROW, among });
    return (await operation.materialize(select(rows, wanted), snapshot)).plan;
  };
  const histories = [await historyIn(operation)];
  for (const fallback of operation.store.chain().slice(1))
    histories.push(await Operation.run(fallback, { ...operation.request, tables: [job.spec.tableName] }, historyIn));
  return union(histories);
}

/** The records of the `computed` groups, and their `rows` as they are to be stored. */
export async function recordingGroups(
  job: Job,
  operation: Operation,
  { due }: Memberships,
  { computed, rows, stamp }: { readonly computed: Plan; readonly rows: Plan; readonly stamp: Stamp },
): Promise<ChangePart & { readonly rows: Plan }> {
  if (isEmpty(computed)) return { rows, appends: [] };
  const among = { keys: computed, names: job.keys };
  const records = job.sideTable(operation, "members", "everyVersion");
  const history = await historyOf(job, operation, records, among);
  const groups = await operation.compute(withGroupVersions(job, match("semi", due, computed, job.keys), history));
  return {
    rows: isEmpty(history) || isEmpty(rows) ? rows : withVersionsOfGroups(job, rows, groups.plan),
    appends: appendTo(records, recordsOf(job, groups.positioned, stamp)),
    stillHolds: (now) => untouched(records, now, [{ among }]),
  };
}

/** Nothing can be taken over from a row that was computed from other members. */
export function flagRegrouped(job: Job, { due }: Memberships, previous: Previous): Promise<Previous> {
  return job.read(async (operation) => {
    const all = job.sideTable(operation, "members", "everyVersion");
    const origin = [...job.keys, FEATURE_VERSION];
    const among = { keys: due, names: job.keys };
    const latest = all.storedVersions.map((version) =>
      select(comparableRecords(all.at(version).typedLike(due).rows({ among }), job.grain), [...origin, MEMBERSHIP]),
    );
    if (latest.length === 0) return previous;
    const records = await operation.materialize(union(latest));
    const others = job.keep(await operation.compute(withOtherMembers(records.plan, due, job.keys))).plan;
    const flagged = extend(match("semi", previous.rows, others, origin), [[FLAGGED, TRUE]]);
    return { ...previous, rows: union([match("anti", previous.rows, others, origin), flagged]) };
  });
}
