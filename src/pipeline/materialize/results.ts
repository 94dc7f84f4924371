/** Makes rows of what `compute` returned, and finds those that the store would refuse before they are buffered with others. */

import { isPlainObject } from "../../model/arguments.js";
import type { Column } from "../../model/data-type.js";
import { hasCode, MetaxyError } from "../../model/errors.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { snapshotOf } from "../../model/snapshot.js";
import {
  DATA_VERSION,
  DATA_VERSION_BY_FIELD,
  isSystemColumn,
  PROVENANCE,
  PROVENANCE_BY_FIELD,
} from "../../model/system-columns.js";
import { show, suggest } from "../../model/text.js";
import { sizeProblem } from "../../model/value-size.js";
import { structKeysOf } from "../../plan/recipe.js";
import { Intake } from "../../store/writer/intake.js";
import { IdClaims } from "./id-claims.js";
import type { Job } from "./job.js";
import { pick, sameValue } from "./keys.js";
import type { Task } from "./tasks.js";

export interface Success {
  readonly task: Task;
  readonly rows: readonly UntypedRow[];
}

export interface Setback {
  readonly task: Task;
  readonly error: unknown;
}

export interface Outcomes {
  readonly successes: Success[];
  readonly setbacks: Setback[];
}

const invalid = (problem: string): MetaxyError => new MetaxyError("INVALID_ROW", problem);

function dataVersionsOf({ spec }: Job, { provenance, record }: Task, given: unknown): UntypedRow {
  if (!isPlainObject(given)) throw invalid(`${DATA_VERSION_BY_FIELD} is ${show(given)}. Give a version per field.`);
  const versions: UntypedRow = { ...(record[DATA_VERSION_BY_FIELD] ?? provenance) };
  for (const [name, version] of Object.entries(given)) {
    if (!Object.hasOwn(provenance, name))
      throw invalid(
        `${DATA_VERSION_BY_FIELD} has the unknown field ${show(name)}.${suggest(name, structKeysOf(spec))}`,
      );
    if (version !== undefined) versions[name] = version;
  }
  return versions;
}

function requireSameKey(name: string, given: unknown, key: unknown): void {
  if (sameValue(given, key)) return;
  throw invalid(
    `compute gave a row whose ${show(name)} is ${show(given)}, not ${show(key)}. Keep the results in the order of the inputs.`,
  );
}

/** Built by assignment: adding to an object that a spread made takes V8 microseconds. */
function rowOf(job: Job, task: Task, result: unknown): UntypedRow {
  if (!isPlainObject(result)) throw invalid(`compute gave ${show(result)} for a row. Give an object with its columns.`);
  const { record, sample } = task;
  const row = pick(record, job.keys);
  row[PROVENANCE_BY_FIELD] = task.provenance;
  if (sample) {
    for (const name in sample) row[name] = sample[name];
    row[DATA_VERSION] = record[DATA_VERSION];
    row[DATA_VERSION_BY_FIELD] = record[DATA_VERSION_BY_FIELD];
  }
  // A row that was read from a store brings that row's versions, which would hide this change.
  const isStored = PROVENANCE in result;
  for (const name in result) {
    const value = result[name];
    if (value === undefined || name === PROVENANCE_BY_FIELD || (isStored && isSystemColumn(name))) continue;
    if (name === "__proto__") throw invalid(`${show(name)} cannot be used as a name. Rename it.`);
    if (job.keys.includes(name)) requireSameKey(name, value, record[name]);
    // A copy, because `compute` may reuse its objects while the row waits to be written.
    else row[name] = snapshotOf(value);
  }
  const versions = isStored ? undefined : result[DATA_VERSION_BY_FIELD];
  if (versions !== undefined && versions !== null) {
    row[DATA_VERSION_BY_FIELD] = dataVersionsOf(job, task, versions);
    row[DATA_VERSION] = result[DATA_VERSION];
  }
  // IDs are turned into text before the row is checked.
  for (const name of job.spec.idColumns) {
    const problem = Array.isArray(row[name]) && sizeProblem(row[name]);
    if (problem) throw invalid(`In the column ${show(name)} of a result, ${problem}`);
  }
  return row;
}

function rowsOf(job: Job, task: Task, result: unknown): UntypedRow[] {
  if (result instanceof Error) throw result;
  const given = job.grain.expands ? result : [result];
  if (!Array.isArray(given))
    throw invalid(`compute gave ${show(result)} for a parent. Give the list of its children, which may be empty.`);
  const rows = Array.from(given, (each) => rowOf(job, task, each));
  task.handed?.mark(rows, given);
  return rows;
}

export class ResultChecker {
  readonly #intake: Intake;
  readonly #ids: IdClaims;
  #checking: Promise<unknown> = Promise.resolve();

  constructor(private readonly job: Job) {
    this.#intake = new Intake(job.store.context, job.graph);
    this.#ids = new IdClaims(job);
  }

  /** The types that the rows accepted so far have. */
  get columns(): readonly Column[] {
    return this.#intake.columnsOf(this.job.definition);
  }

  /** A result that is an `Error` is its input's failure. */
  async sort(tasks: readonly Task[], results: readonly unknown[]): Promise<Outcomes> {
    const outcomes: Outcomes = { successes: [], setbacks: [] };
    const doubtful: Success[] = [];
    for (const [index, task] of tasks.entries()) {
      try {
        const rows = rowsOf(this.job, task, results[index]);
        this.#ids.claim(task.record, rows);
        (this.#isFamiliar(rows) ? outcomes.successes : doubtful).push({ task, rows });
      } catch (error) {
        outcomes.setbacks.push({ task, error });
      }
    }
    if (doubtful.length === 0) return outcomes;
    // One check at a time, since each may add to the types that the next must agree with.
    this.#checking = this.#checking.then(() => this.#examine(doubtful, outcomes));
    await this.#checking;
    return outcomes;
  }

  #isFamiliar(rows: readonly UntypedRow[]): boolean {
    return rows.length === 0 || this.#intake.areFamiliar([{ definition: this.job.definition, rows }]);
  }

  async #refusalOf(candidates: readonly Success[]): Promise<MetaxyError | undefined> {
    const rows = candidates.flatMap((it) => it.rows);
    if (this.#isFamiliar(rows)) return undefined;
    try {
      for (const piece of await this.#intake.check([{ definition: this.job.definition, rows }])) piece.rows.release();
      return undefined;
    } catch (error) {
      if (hasCode(error, "INVALID_ROW", "SCHEMA_MISMATCH", "PRECISION_LOSS")) return error;
      throw error;
    }
  }

  async #examine(candidates: readonly Success[], outcomes: Outcomes): Promise<void> {
    const error = await this.#refusalOf(candidates);
    if (!error) for (const success of candidates) outcomes.successes.push(success);
    else if (candidates.length === 1) outcomes.setbacks.push(...candidates.map(({ task }) => ({ task, error })));
    else for (const half of halves(candidates)) await this.#examine(half, outcomes);
  }
}

export function halves<T>(items: readonly T[]): T[][] {
  const middle = items.length >> 1;
  return [items.slice(0, middle), items.slice(middle)];
}
