/**
 * Stores the columns that a root's listing gives differently for a sample whose version is the same, such as a new title.
 *
 * A result of `compute` may replace a listed column, so that the two differ for ever. Such columns are recorded with the
 * feature version, and the listing leaves them alone.
 */
import { z } from "zod";
import { embeddedExecutor, totalsOf } from "../../engine/executor.js";
import { emitWarning } from "../../frame/warning.js";
import { findColumn, namesOf, widen } from "../../model/data-type.js";
import { accepts } from "../../model/declared-columns.js";
import {
  COMMIT,
  DATA_VERSION,
  DATA_VERSION_BY_FIELD,
  HELPER_PREFIX,
  isUserColumn,
  POSITION,
  PROVENANCE,
  VERSION_COLUMNS,
} from "../../model/system-columns.js";
import { show, showAll } from "../../model/text.js";
import { joinOn } from "../../plan/expected.js";
import { and, anyTrue, cast, choose, compare, type Expr, integer, notNull, or, TRUE } from "../../plan/expr.js";
import { withStamp } from "../../plan/given-rows.js";
import {
  column,
  extend,
  filter,
  hasColumn,
  isEmpty,
  match,
  type Named,
  orNulls,
  type Plan,
  rename,
  select,
  without,
} from "../../plan/plan.js";
import { appendTo, combine } from "../../store/change-parts.js";
import type { Operation } from "../../store/operation.js";
import { untouched } from "../../store/untouched.js";
import { prepare } from "../../store/write.js";
import { renewedEvictions } from "./evict.js";
import { computedColumns, versionRecord } from "./field-versions.js";
import type { Job } from "./job.js";
import { inShard } from "./keys.js";
import type { Listing } from "./listing.js";

export interface Relisted {
  /** The listed samples that differ from their rows, with a flag for each of `columns`. */
  readonly samples: Plan;
  /** Those that it may store. `DATA_VERSION` stands for both columns of data versions. */
  readonly columns: readonly string[];
  /** What to record as the columns of `compute`, if the record is not right. */
  readonly correction: readonly string[] | undefined;
}

const other = (name: string): string => `${HELPER_PREFIX}other_${name}`;
const differs = (name: string): string => `${HELPER_PREFIX}differs_${name}`;

const except = (names: readonly string[], others: readonly string[]): string[] =>
  names.filter((name) => !others.includes(name));

function listedColumns(job: Job, samples: Pick<Plan, "columns">): string[] {
  const own = namesOf(samples.columns).filter((name) => isUserColumn(name) && !job.keys.includes(name));
  return [...own, DATA_VERSION];
}

/** Whether a sample says anything about a column. A null cannot be told from a value that is left to a default. */
function isGiven({ definition }: Job, samples: Plan, name: string): Expr {
  if (name === DATA_VERSION) return compare("<>", column(samples, name), column(samples, PROVENANCE));
  const schema = findColumn(definition.declaredColumns, name)?.schema;
  if (!schema) return TRUE;
  const takesNull = accepts(schema, undefined) ? (z.parse(schema, undefined) ?? null) === null : accepts(schema, null);
  return takesNull ? TRUE : notNull(column(samples, name));
}

/** The samples that have a row of the same provenance, each with that row's values and the flags of `differs`. */
function compared(job: Job, samples: Plan, rows: Plan, names: readonly string[]): Plan {
  const identity = [...job.keys, PROVENANCE];
  const others = rename(select(orNulls(rows, names), [...identity, ...names]), (name) =>
    identity.includes(name) ? name : other(name),
  );
  const both = joinOn("inner", samples, others, identity);
  const flags = names.map((name): Named => {
    const [listed, stored] = [column(both, name), column(both, other(name))];
    const type = widen(listed.type, stored.type);
    const unequal = type
      ? compare("differs", cast(listed, type), cast(stored, type))
      : or([listed, stored].map(notNull));
    return [differs(name), and([isGiven(job, both, name), unequal])];
  });
  return extend(both, flags);
}

async function namesWhere(rows: Plan, names: readonly string[], holds: (name: string) => Expr): Promise<string[]> {
  if (isEmpty(rows) || names.length === 0) return [];
  const found = await totalsOf(
    embeddedExecutor(),
    rows,
    names.map((name) => anyTrue(holds(name))),
  );
  return names.filter((_, index) => found[index]);
}

/** The columns, other than the `known` ones, that `compute` has replaced or added in some of the rows. */
export function replacedColumns(job: Job, samples: Plan, rows: Plan, known: readonly string[]): Promise<string[]> {
  const names = except(listedColumns(job, rows), known);
  const both = compared(job, orNulls(samples, names), rows, names);
  return namesWhere(both, names, (name) => column(both, differs(name)));
}

/** For rows from before such columns were recorded. A stored value that differs may be a result, so it must stay. */
async function possiblyComputed(job: Job, both: Plan, names: readonly string[]): Promise<string[]> {
  const found = await namesWhere(both, names, (name) =>
    and([column(both, differs(name)), notNull(column(both, other(name)))]),
  );
  if (found.length > 0)
    emitWarning(
      `The stored rows of ${show(job.spec.key)} differ from its listing in ${showAll(found)}. Those values may be results ` +
        "of compute, so they are kept. To store the listed ones, materialize it once with null for compute.",
    );
  return found;
}

/** `listed` are all the listing's samples, and `stale` those that will be computed, or have failed to be. */
export async function findRelisted(
  job: Job,
  operation: Operation,
  listing: Listing,
  { listed, stale }: { readonly listed: Plan; readonly stale: Plan },
): Promise<Relisted> {
  const table = job.table(operation);
  const ignoresNew = operation.store.settings.onSchemaChange === "ignore";
  const given = listedColumns(job, listed).filter((name) => !ignoresNew || findColumn(table.info?.columns ?? [], name));
  const recorded = await computedColumns(job, operation);
  const names = job.storesAsListed ? given : except(given, recorded ?? []);
  // Compared in the embedded engine, since databases differ in which lists and objects they take for equal.
  const wanted = [...job.keys, PROVENANCE, ...names.filter((name) => hasColumn(table, name))];
  const stored = await operation.materialize(select(table.rows(), wanted));
  const both = compared(job, match("anti", listed, stale, job.keys), stored.plan, names);
  const differing = await operation.compute(filter(both, or(names.map((name) => column(both, differs(name))))));
  const suspected = recorded || job.storesAsListed ? [] : await possiblyComputed(job, differing.plan, names);

  // Part of a listing says nothing about the other samples' rows.
  const canTell = listing.isWhole() && !isEmpty(listed);
  const computed = recorded ?? [...suspected, ...except(listedColumns(job, table), given)];
  const corrected = job.storesAsListed ? except(computed, given) : computed;
  return {
    samples: without(job.keep(differing).plan, names.map(other)),
    columns: except(names, suspected),
    correction: canTell && corrected.length !== recorded?.length ? corrected : undefined,
  };
}

export async function correctComputedColumns(job: Job, { correction }: Relisted): Promise<void> {
  if (!correction) return;
  await job.change(async (operation) =>
    operation.snapshot.apply(combine([await versionRecord(job, operation, job.stamp(operation), correction)])),
  );
}

/** The stored rows with the listed values in those of `names` that differ. */
function withListedValues(job: Job, stored: Plan, samples: Plan, names: readonly string[]): Plan {
  const identity = [...job.keys, PROVENANCE];
  const taken = names.flatMap((name) => (name === DATA_VERSION ? [name, DATA_VERSION_BY_FIELD] : [name]));
  const listed = rename(select(samples, [...identity, ...taken, ...names.map(differs)]), (name) =>
    taken.includes(name) ? other(name) : name,
  );
  const both = joinOn("inner", orNulls(stored, taken), listed, identity);
  const values = taken.map((name): Named => {
    const isNew = column(both, differs(name === DATA_VERSION_BY_FIELD ? DATA_VERSION : name));
    return [name, choose(isNew, column(both, other(name)), column(both, name))];
  });
  return without(extend(both, values), [...taken.map(other), ...names.map(differs)]);
}

/** Resolves to the number of rows written. A row that is newer than the listing stays. */
export async function storeRelisted(
  job: Job,
  listing: Listing,
  { samples: all, columns }: Relisted,
  resolvedAt: number,
): Promise<number> {
  if (isEmpty(all)) return 0;
  const { definition, keys } = job;
  return job.change(async (operation) => {
    // This very run may have shown that some are results.
    const names = job.storesAsListed ? columns : except(columns, (await computedColumns(job, operation)) ?? []);
    const changed = filter(inShard(job, listing.passing(all)), or(names.map((name) => column(all, differs(name)))));
    const samples = await operation.compute(changed);
    if (samples.rows === 0) return 0;
    const stamp = job.stamp(operation);
    const listed = select(samples.positioned, [...keys, ...names, ...VERSION_COLUMNS, POSITION]);
    // Refuses values that the table cannot take, as a write of them would.
    await prepare(operation, { definition, rows: listed, count: samples.rows }, stamp);

    const table = job.table(operation);
    const among = { keys: samples.plan, names: keys };
    const scan = table.scan({ among });
    const older = filter(scan, compare("<=", column(scan, COMMIT), integer(listing.began)));
    const stored = await operation.materialize(without(older, [COMMIT, POSITION]));
    const rows = await operation.compute(withListedValues(job, stored.plan, samples.plan, names));
    const committed = await operation.snapshot.apply(
      combine([
        await renewedEvictions(job, operation, rows.plan, resolvedAt, stamp),
        {
          appends: appendTo(table, withStamp(rows.positioned, stamp)),
          stillHolds: (now) => untouched(table, now, [{ among }]),
        },
      ]),
    );
    return committed && rows.rows;
  });
}
