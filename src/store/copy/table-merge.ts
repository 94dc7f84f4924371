/** The destination's side of a copy: which of one table's offered rows it lacks, and the appends that add them. */
import { countOf, embeddedExecutor } from "../../engine/executor.js";
import type { Relation } from "../../engine/relation.js";
import { namesOf } from "../../model/data-type.js";
import { and, type Expr, isLiteral } from "../../plan/expr.js";
import { distinct, empty, isEmpty, limit, type Plan, select, union } from "../../plan/plan.js";
import { fitRows } from "../../plan/schema-change.js";
import type { Append, Snapshot } from "../backend.js";
import { converted } from "../conversion.js";
import { refuseFaults } from "../faults.js";
import {
  EVERY_ROW,
  FeatureTable,
  freeColumns,
  groupByTypes,
  keysByVersion,
  type Partition,
  type Selection,
  storedColumns,
  typesDiffer,
} from "../feature-table.js";
import type { Operation } from "../operation.js";
import { behind } from "../tombstones.js";
import { untouched } from "../untouched.js";
import {
  type ByTime,
  displacedRows,
  identifyingColumns,
  inOrder,
  laterRows,
  missingRows,
  timed,
} from "./missing-rows.js";
import { atVersions, hasWantedRows, type TableCopy, type Transfer } from "./transfers.js";

/** The rows as the destination's table takes them. Versions that disagree in their types are copied one by one. */
async function fitted(operation: Operation, copy: TableCopy, rows: Plan, action: string): Promise<Plan> {
  const { source, wanted, declared } = copy;
  const info = operation.snapshot.table(source.shape.name);
  if (!info) return rows;
  const fit = fitRows(rows, {
    stored: storedColumns(info, wanted[0]),
    free: freeColumns(info, wanted[0]),
    declared,
    ids: source.shape.keys,
    policy: operation.store.settings.onSchemaChange,
    action,
  });
  if (fit.faults.length > 0) await refuseFaults(embeddedExecutor(operation.request.signal), rows, fit.faults, action);
  return fit.rows;
}

async function offersRows(copy: TableCopy): Promise<boolean> {
  const { source, wanted, condition } = copy;
  if (!hasWantedRows(copy) || isLiteral(condition, true)) return hasWantedRows(copy);
  const rows = source.rows({ ...EVERY_ROW, condition: and([atVersions(source, wanted), condition]) });
  return (await countOf(source.snapshot, limit(rows, 1))) > 0;
}

/** Refuses a feature whose columns the destination cannot take. */
export async function checkTypes(operation: Operation, transfers: readonly Transfer[], action: string): Promise<void> {
  const mixed: Append[] = [];
  for (const copy of transfers.flatMap(({ table, records }) => [table, ...records])) {
    if (!(await offersRows(copy))) continue;
    const { shape, columns, info } = copy.source;
    const rows = await fitted(operation, copy, empty(columns), action);
    if (typesDiffer(info)) mixed.push({ table: shape.name, keys: shape.keys, rows });
  }
  await operation.snapshot.validate?.(mixed);
}

/** What the source offers of one table, within one range. */
export interface Offer {
  readonly copy: TableCopy;
  /** The timed histories of the samples that bear on the range. */
  readonly history: Plan;
  /** Those of its rows that are to be in the destination. */
  readonly chosen: Plan;
}

export interface MergeRequest {
  readonly range: Expr;
  readonly inputs: readonly string[];
  readonly byTime: ByTime;
  readonly action: string;
}

export class TableMerge {
  private constructor(
    private readonly operation: Operation,
    private readonly request: MergeRequest,
    readonly offer: Offer,
    /** At every feature version, in the types of the offered rows. */
    private readonly table: FeatureTable,
    private readonly scope: Selection,
    /** The destination's timed histories of the samples, with the columns that identify a row and its input. */
    readonly known: Plan,
    readonly missing: Relation,
  ) {}

  static async of(operation: Operation, request: MergeRequest, offer: Offer): Promise<TableMerge> {
    const { range, inputs, byTime, action } = request;
    const { copy, chosen } = offer;
    const { shape, columns } = copy.source;
    const { keys } = shape;
    // Refuses columns of another type before anything is compared with them.
    if (!isEmpty(chosen)) await fitted(operation, copy, empty(columns), action);
    const table = new FeatureTable(operation.snapshot, { ...shape, columns, current: undefined }, undefined);

    let scope: Selection = { condition: range };
    // A sample whose ID does not say what its input is may have another one here.
    if (!isLiteral(range, true) && !inputs.every((name) => keys.includes(name))) {
      const here = await operation.materialize(distinct(table.rows({ ...EVERY_ROW, condition: range }), keys));
      scope = { among: { keys: union([here.plan, select(chosen, keys)]), names: keys } };
    }
    const there = table.hasRows ? table.scan({ ...EVERY_ROW, ...scope }) : empty(chosen.columns);
    const stored = await operation.materialize(select(there, [...identifyingColumns(keys), ...inputs]));
    const known = timed(stored.plan, keys);
    const missing = await operation.compute(missingRows(chosen, known, keys, byTime));
    return new TableMerge(operation, request, offer, table, scope, known, missing);
  }

  #wanted(): Partition[] {
    const { snapshot, shape } = this.table;
    return this.offer.copy.wanted.map((version) => new FeatureTable(snapshot, shape, version) as Partition);
  }

  /** The destination's other feature versions, each with the ID columns that it has there. */
  #others(): Partition[] {
    const { defined, wanted, source } = this.offer.copy;
    const keys = source.columns.filter(({ name }) => source.shape.keys.includes(name));
    const columns = [...defined.columns, ...keys.filter(({ name }) => !namesOf(defined.columns).includes(name))];
    return new FeatureTable(this.table.snapshot, { ...defined, columns }, undefined)
      .partitions(defined.current)
      .filter(({ version }) => !wanted.includes(version));
  }

  /** The destination's latest rows of some samples, whole. By default, at the copied versions. */
  async latestRows(samples: Plan, partitions = this.#wanted()): Promise<Plan> {
    const { keys: names } = this.table.shape;
    const scans = partitions.map((it) =>
      it.scan({ includeDeleted: true, among: { keys: converted(select(samples, names), it.columns), names } }),
    );
    return (await this.operation.materialize(union(scans))).plan;
  }

  /** `corrections` are further rows to add, each later than every other row of its sample. */
  async appends(corrections: readonly Plan[]): Promise<Append[]> {
    const { operation, missing, offer } = this;
    const { byTime, action } = this.request;
    if (missing.rows === 0 && corrections.every(isEmpty)) return [];
    const { name, keys } = this.table.shape;
    const others = this.#others();
    const [alike = [], ...unlike] = groupByTypes([...this.#wanted(), ...others]);
    const mayDisplace = !isEmpty(this.known) && !byTime.destination && missing.rows > 0;

    let displaced = empty([]);
    if (mayDisplace) {
      const current = await this.latestRows(missing.plan, alike);
      displaced = (await operation.compute(displacedRows(current, offer.chosen, missing.plan, keys))).plan;
    }
    const ordered = inOrder([missing.plan, displaced, ...corrections]);
    const rows = await operation.compute(await fitted(operation, offer.copy, ordered, action));
    const plans = [rows.plan];
    let count = rows.rows;
    for (const group of mayDisplace ? unlike : []) {
      const current = await this.latestRows(missing.plan, group);
      const later = await operation.compute(inOrder([laterRows(current, rows.plan, keys)]));
      if (later.rows > 0) plans.push(behind(later.plan, count));
      count += later.rows;
    }
    return plans.map((it) => ({ table: name, keys, keysByVersion: keysByVersion(others), rows: it, keepTimes: true }));
  }

  /** Whether no other writer has changed what was compared. */
  stillHolds(now: Snapshot): Promise<boolean> {
    const { range } = this.request;
    return untouched(this.table, now, [this.scope, ...(this.scope.among ? [{ condition: range }] : [])]);
  }
}
