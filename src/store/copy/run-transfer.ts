/** Carries out one transfer, a range of inputs to a commit. */
import { countOf, embeddedExecutor } from "../../engine/executor.js";
import { isBulky, namesOf, TIMESTAMP } from "../../model/data-type.js";
import { present } from "../../model/errors.js";
import { FEATURE_VERSION, UPDATED_AT } from "../../model/system-columns.js";
import { nowMicros } from "../../model/timestamp.js";
import { and, type Expr, literal, TRUE } from "../../plan/expr.js";
import { column, extend, filter, isEmpty, match, type Plan, requireColumn, select, union } from "../../plan/plan.js";
import type { Append, SnapshotRequest } from "../backend.js";
import { allHold } from "../change-parts.js";
import { commitRows } from "../commit-rows.js";
import type { StoreContext } from "../context.js";
import { EVERY_ROW, type TableShape } from "../feature-table.js";
import { Operation } from "../operation.js";
import { contestedParents, type Histories, IS_DECIDED } from "./contested-parents.js";
import { corrected, correctionsOf, retiring } from "./expansions.js";
import { keyRanges } from "./key-ranges.js";
import { type ByTime, latestOf } from "./missing-rows.js";
import { RangeReader } from "./offers.js";
import { type Offer, TableMerge } from "./table-merge.js";
import { atVersions, hasWantedRows, isAtVersion, type Transfer } from "./transfers.js";

export interface CopyJob {
  readonly destination: StoreContext;
  readonly byTime: ByTime;
  readonly request: SnapshotRequest;
  readonly withSampleHistory: boolean;
  /** Starts a message. */
  readonly action: string;
}

export interface Copied {
  /** How many rows the destination lacked: of the transfer's own table, and of its side tables. */
  readonly rows: number;
  readonly records: number;
  /** How many of the destination's children were deleted without a tombstone from the source. */
  readonly retired: number;
  /** How many parents may or may not have been expanded again. */
  readonly undecided: number;
}

const RANGE_ROWS = 100_000;
/** For tables with embeddings or bytes. */
const BULKY_RANGE_ROWS = 10_000;

function historiesOf({ offer: { copy, history }, known, missing }: TableMerge): Histories {
  const destination = filter(known, isAtVersion(known, copy.wanted));
  return { keys: copy.source.shape.keys, source: history, destination, missing: missing.plan };
}

/** Notes the children that the copy retires, as `materialize` does, for the next run's `onOrphaned`. */
async function retiredNotes(operation: Operation, shape: TableShape, children: Plan): Promise<Append[]> {
  const notes = extend(select(children, namesOf(shape.columns)), [[UPDATED_AT, literal(nowMicros(), TIMESTAMP)]]);
  const { rows, positioned } = await operation.compute(notes);
  return rows > 0 ? [{ table: shape.name, keys: shape.keys, rows: positioned }] : [];
}

interface Reconciliation {
  readonly corrections: Map<TableMerge, Plan[]>;
  notes: Append[];
  retired: number;
  undecided: number;
}

/** What to add to the children and the done markers so that each parent has those of one store. */
async function reconcile(
  operation: Operation,
  { inputs, expansion, table }: Transfer,
  merges: readonly TableMerge[],
): Promise<Reconciliation> {
  const outcome: Reconciliation = { corrections: new Map(), notes: [], retired: 0, undecided: 0 };
  const own = merges.filter(({ offer: { copy } }) => copy === table || copy === expansion?.done);
  const meet = own.some(({ known }) => !isEmpty(known)) && own.some(({ missing }) => missing.rows > 0);
  if (!expansion || !meet) return outcome;
  const parent = [...inputs, FEATURE_VERSION];
  const copied = union(own.map(({ offer }) => select(latestOf(offer.chosen), parent)));
  const [children, done] = [historiesOf(present(own[0])), historiesOf(present(own[1]))];
  const { mayBePartial } = expansion;
  const found = await operation.compute(contestedParents({ children, done, parent, mayBePartial }, copied));
  const count = (rows: Plan): Promise<number> => countOf(embeddedExecutor(operation.request.signal), rows);
  const contested = filter(found.plan, column(found.plan, IS_DECIDED));
  outcome.undecided = found.rows - (await count(contested));
  for (const merge of found.rows > outcome.undecided ? own : []) {
    const histories = historiesOf(merge);
    const { keys } = histories;
    const { source, destination, retired } = correctionsOf(histories, contested, parent);
    const held = async (rows: Plan): Promise<Plan> => (await operation.compute(rows)).plan;
    const [ours, gone] = [await held(destination), await held(retired)];
    const sample = [...keys, FEATURE_VERSION];
    const latest = await merge.latestRows(union([select(ours, sample), gone]));
    outcome.corrections.set(merge, [
      await held(corrected(latestOf(merge.offer.chosen), source, keys)),
      await held(corrected(latest, ours, keys)),
    ]);
    if (merge.offer.copy !== table) continue;
    outcome.retired = await count(retiring(ours));
    outcome.notes = await retiredNotes(operation, expansion.retired, match("semi", latest, gone, sample));
  }
  return outcome;
}

/** Resolves to undefined if another writer got in first. */
async function commitRange(
  operation: Operation,
  { byTime, action }: CopyJob,
  transfer: Transfer,
  offers: readonly Offer[],
  range: Expr,
): Promise<Copied | undefined> {
  const merges: TableMerge[] = [];
  for (const offer of offers)
    merges.push(await TableMerge.of(operation, { range, inputs: transfer.inputs, byTime, action }, offer));
  const [rows = 0, ...others] = merges.map(({ missing }) => missing.rows);
  const { corrections, notes, ...guesses } = await reconcile(operation, transfer, merges);
  const copied = { rows, records: others.reduce((sum, count) => sum + count, 0), ...guesses };
  const appends: Append[] = [];
  for (const merge of merges) appends.push(...(await merge.appends(corrections.get(merge) ?? [])));
  if (appends.length === 0) return copied;
  const committed = await commitRows(operation, {
    // The notes go first: where a commit can be cut short, a note about a live child does no harm.
    appends: [...notes, ...appends],
    stillHolds: (now) => allHold(merges, now),
  });
  return committed && copied;
}

function rangesOf({ table, records, inputs }: Transfer): AsyncIterable<Expr> | Expr[] {
  const copies = [table, ...records].filter(hasWantedRows);
  const size = table.source.columns.some(({ type }) => isBulky(type)) ? BULKY_RANGE_ROWS : RANGE_ROWS;
  const stored = copies
    .flatMap(({ source, versions }) => versions.map((version) => source.info?.versions.get(version)?.rows ?? 0))
    .reduce((sum, rows) => sum + rows, 0);
  if (stored <= size) return [TRUE];
  const inputsWhere = (range: Expr): Plan =>
    union(
      copies.map(({ source, wanted, condition }) =>
        select(source.rows({ ...EVERY_ROW, condition: and([range, atVersions(source, wanted), condition]) }), inputs),
      ),
    );
  const { columns, snapshot } = present(copies[0]).source;
  const cut = inputs.map((name) => requireColumn(columns, name));
  return keyRanges(snapshot, inputsWhere, cut, size);
}

export async function runTransfer(job: CopyJob, transfer: Transfer): Promise<Copied> {
  const { destination, request, withSampleHistory } = job;
  const total = { rows: 0, records: 0, retired: 0, undecided: 0 };
  for await (const range of rangesOf(transfer)) {
    const reader = new RangeReader(transfer, range, withSampleHistory, request.signal);
    try {
      const offers = await reader.offers();
      if (offers.every(({ chosen }) => isEmpty(chosen))) continue;
      const copied = await Operation.retry(destination, request, (it) => commitRange(it, job, transfer, offers, range));
      total.rows += copied.rows;
      total.records += copied.records;
      total.retired += copied.retired;
      total.undecided += copied.undecided;
    } finally {
      reader.release();
    }
  }
  return total;
}
