/** Turns the chosen rows and their previous ones into batches of inputs, in the order of their keys. */

import { namesOf } from "../../model/data-type.js";
import { present } from "../../model/errors.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { structKey } from "../../model/keys.js";
import {
  DATA_VERSION,
  DATA_VERSION_BY_FIELD,
  FEATURE_VERSION,
  HELPER_PREFIX,
  isUserColumn,
  PROVENANCE_BY_FIELD,
} from "../../model/system-columns.js";
import { type Expr, ref } from "../../plan/expr.js";
import { column, hasColumn, type Named, type Plan, project, sort, union, without } from "../../plan/plan.js";
import type { Job } from "./job.js";
import { byKey, pick, type SameKey } from "./keys.js";
import { FLAGGED, type Previous } from "./previous-rows.js";
import { HandedValues, Watcher } from "./taken-over.js";

export type Versions = Readonly<Record<string, string>>;

/** One input, and what its result is completed from, out of the reach of `compute`. */
export interface Task {
  readonly input: object;
  /** Has the key columns, and for a root the sample's data versions. */
  readonly record: UntypedRow;
  readonly provenance: Versions;
  /** For a root: the sample, whose columns a result takes over. */
  readonly sample: UntypedRow | undefined;
  /** Tells which values of a result have been through the schemas already. */
  readonly handed: HandedValues | undefined;
}

const ROW = `${HELPER_PREFIX}row`;
const OLD_ROW = `${HELPER_PREFIX}old_row`;
const ORDER = `${HELPER_PREFIX}order_`;

/** The users' columns as one value, since an upstream's column and the feature's own may share a name and not a type. */
function packed({ columns }: Plan): Expr {
  const own = columns.filter(({ name }) => isUserColumn(name));
  const fields = own.map(({ name, type }) => ({ name, type, nullable: true }));
  return { kind: "struct", args: own.map(ref), type: { kind: "struct", fields } };
}

/** Both kinds of rows in one sorted stream, so that nothing has to be looked up or held. */
function recordsOf({ keys, grain, spec }: Job, rows: Plan, previous: Plan | undefined): Plan {
  const recordsIn = (plan: Plan, name: string, ids: readonly string[], versions: readonly string[]): Plan =>
    project(plan, [
      ...[...keys, ...versions].map((it): Named => [it, column(plan, it)]),
      ...[...new Set(ids)]
        .filter((it) => !keys.includes(it) && hasColumn(plan, it))
        .map((it, at): Named => [ORDER + name + at, column(plan, it)]),
      [name, packed(plan)],
    ]);
  const members = grain.deps.flatMap(({ memberIds }) => memberIds);
  const given = spec.isRoot ? [DATA_VERSION, DATA_VERSION_BY_FIELD] : [];
  const records = union([
    recordsIn(rows, ROW, members, [PROVENANCE_BY_FIELD, ...given]),
    ...(previous
      ? [recordsIn(previous, OLD_ROW, spec.idColumns, [PROVENANCE_BY_FIELD, FEATURE_VERSION, FLAGGED])]
      : []),
  ]);
  const order = namesOf(records.columns).filter((name) => name.startsWith(ORDER));
  return without(sort(records, [...keys, ...order]), order);
}

type Changes = (provenance: Versions, old: readonly UntypedRow[]) => readonly string[];

function changesIn(job: Job, previous: Previous | undefined): Changes {
  const fields = job.spec.fields.map(({ key }) => ({ key, name: structKey(key) }));
  const all = Object.freeze(fields.map(({ key }) => key));
  const holds = (record: UntypedRow, { key, name }: (typeof fields)[number], provenance: Versions): boolean => {
    const version = record[FEATURE_VERSION] as string;
    const sameCode = version === job.version || previous?.shared.get(version)?.has(key) === true;
    return (
      sameCode && !record[FLAGGED] && (record[PROVENANCE_BY_FIELD] as Versions | null)?.[name] === provenance[name]
    );
  };
  return (provenance, old) => {
    if (old.length === 0) return all;
    const changed = fields
      .filter((field) => !old.every((record) => holds(record, field, provenance)))
      .map(({ key }) => key);
    // Whatever made a current row outstanding, it cannot be pinned on one field.
    return changed.length === 0 && old[0]?.[FEATURE_VERSION] === job.version ? all : changed;
  };
}

const NONE: readonly UntypedRow[] = [];

function taskOf(
  { keys, grain, spec, aggregates }: Job,
  records: SameKey,
  changesOf: Changes,
  watcher: Watcher | undefined,
): Task {
  const own = records.length === 1 ? records : records.filter((it) => it[ROW]);
  const old = own.length === records.length ? NONE : records.filter((it) => it[OLD_ROW]);
  const record = present(own[0]);
  const row = record[ROW] as UntypedRow;
  const given = record[PROVENANCE_BY_FIELD] as Versions;
  const key = pick(record, keys);
  const provenance = { ...given };
  const changedFields = changesOf(given, old);
  const oldRows = old.map((it) => it[OLD_ROW] as UntypedRow);
  const previous = grain.expands ? oldRows : oldRows[0];
  const input = aggregates
    ? { key, rows: own.map((it) => it[ROW]), provenance, changedFields, previous }
    : { key, row, provenance, changedFields, previous };
  const sample = spec.isRoot ? { ...row } : undefined;
  const handed = watcher && new HandedValues(watcher, oldRows, sample && row, changedFields);
  return { input, record, provenance: given, sample, handed };
}

export async function* batchesOf(job: Job, rows: Plan, previous: Previous | undefined): AsyncGenerator<Task[]> {
  const changesOf = changesIn(job, previous);
  const watcher = Watcher.of(job);
  for await (const batch of byKey(job, recordsOf(job, rows, previous?.rows), job.settings.batchSize))
    yield batch.map((records) => taskOf(job, records, changesOf, watcher));
}
