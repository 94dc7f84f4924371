/** The sample that an explanation is about: its key, its stored rows and its state. */
import { countOf, embeddedExecutor, rowsOf } from "../../engine/executor.js";
import type { Column } from "../../model/data-type.js";
import { MetaxyError } from "../../model/errors.js";
import { renamed } from "../../model/feature-dep.js";
import type { UntypedRow } from "../../model/feature-types.js";
import { PROVENANCE, PROVENANCE_BY_FIELD } from "../../model/system-columns.js";
import { show, showAll, suggest } from "../../model/text.js";
import { and, type Expr } from "../../plan/expr.js";
import { limit, type Plan, sort } from "../../plan/plan.js";
import { FeatureTable } from "../../store/feature-table.js";
import type { Operation } from "../../store/operation.js";
import type { Question } from "../../store/resolve-options.js";
import { sideShapes } from "../../store/side-tables.js";
import type { SampleId, SampleState } from "./explanation.js";
import { covers, identityOf, isOneOf, pick, typedId } from "./sample-id.js";
import { type StoredRow, storedRows, type Versions, versionsIn } from "./stored-row.js";
import { RANK, RANKED_STATES, verdictOn } from "./verdict.js";

/** How many stored or expected rows of one key are looked at for causes. The verdict takes all into account. */
const MOST_ROWS = 10_000;

export interface Subject {
  readonly question: Question;
  readonly id: SampleId;
  readonly key: SampleId;
  readonly state: SampleState;
  /** At the current feature version, in this store. */
  readonly table: FeatureTable;
  /** One for each different provenance that its inputs give. */
  readonly expected: readonly { readonly provenance: string; readonly byField: Versions }[];
  /** The key's live rows, or else its done marker. */
  readonly stored: readonly StoredRow[];
  readonly isMarker: boolean;
  readonly failure: UntypedRow | undefined;
  /** Whether its group has other members than those on record. */
  readonly isRegrouped: boolean;
  /** Whether a live row of it was handed to `onOrphaned`. */
  readonly isEvicted: boolean;
  /** At every feature version, newest first. */
  readonly history: readonly StoredRow[];
  readonly historyRows: number;
}

/** The feature's columns, then those of its deps under the dep's names. */
export async function columnsAround(operation: Operation, { graph, definition }: Question): Promise<Column[]> {
  const columnsOf = async (key: string): Promise<readonly Column[]> =>
    (await operation.locate(graph.get(key), graph.featureVersion(key))).table.columns;
  const columns = [...(await columnsOf(definition.key))];
  for (const dep of definition.spec.deps)
    columns.push(...(await columnsOf(dep.feature)).map(({ name, type }) => ({ name: renamed(dep, name), type })));
  return columns;
}

function requireWhole(id: SampleId, { definition: { spec }, grain: { compared } }: Question): void {
  const known = [...new Set([...spec.idColumns, ...compared])];
  const unknown = Object.keys(id).find((name) => !known.includes(name));
  if (unknown !== undefined) {
    const problem = `${show(unknown)} is not an ID column of ${show(spec.key)}.`;
    throw new MetaxyError("UNKNOWN_COLUMN", problem + suggest(unknown, known));
  }
  if (covers(id, spec.idColumns) || covers(id, compared)) return;
  const choices = [...new Set([spec.idColumns, compared].map((names) => showAll(names.toSorted())))];
  throw new MetaxyError(
    "INVALID_ARGUMENT",
    `That is only part of an ID of ${show(spec.key)}. Give a value for ${choices.join(", or for ")}.`,
  );
}

/** Undefined if the ID does not say what the key is, and no stored row does. */
export async function subjectOf(
  operation: Operation,
  question: Question,
  given: SampleId,
): Promise<Subject | undefined> {
  const { graph, definition, grain } = question;
  const { spec } = definition;
  requireWhole(given, question);
  const id = typedId(given, await columnsAround(operation, question));
  const version = graph.featureVersion(spec);
  const names = [...new Set([...spec.idColumns, ...grain.compared])];
  const read = (from: FeatureTable, condition: Expr, history = false): Promise<StoredRow[]> =>
    storedRows(from.snapshot, from.scan({ condition, history, includeDeleted: history }), names, MOST_ROWS);

  const located = (await operation.locate(definition, version)).table;
  const table = spec.isRoot && question.samples === undefined ? located : operation.table(definition, version);
  const all = new FeatureTable(table.snapshot, table.shape, undefined);
  const own = isOneOf(all, [covers(id, spec.idColumns) ? pick(id, spec.idColumns) : id]);
  const history = await read(all, own, true);
  const last = history.find((row) => row.version === version) ?? history[0];
  const values = covers(id, grain.compared) ? id : last && { ...last.values, ...id };
  if (!values) return undefined;
  const key = pick(values, grain.compared);

  const verdict = await verdictOn(operation, question, [key]);
  const local = (rows: Plan): Promise<UntypedRow[]> => rowsOf(embeddedExecutor(operation.request.signal), rows);
  const [ranked] = await local(verdict.states);
  const expected = (await local(limit(sort(verdict.expected, [PROVENANCE]), MOST_ROWS))).map((row) => ({
    provenance: String(row[PROVENANCE]),
    byField: versionsIn(row[PROVENANCE_BY_FIELD]),
  }));
  const visible = table.hasRows ? [table.bind(question.filters.get(spec.key) ?? [])] : [];
  const rows = await read(table, and([isOneOf(table, [key]), ...visible]));
  const done = new FeatureTable(operation.snapshot, sideShapes(graph, spec).done, version);
  const markers = rows.length === 0 && done.hasRows ? await read(done, isOneOf(done, [key])) : [];

  const state = RANKED_STATES[Number(ranked?.[RANK])] ?? "absent";
  const isIt = (row: StoredRow): boolean => identityOf(pick(row.values, Object.keys(id))) === identityOf(id);
  // Its parent's state is not that of a child which the parent does not have, and is not about to get.
  const isMissingChild = !covers(key, Object.keys(id)) && !rows.some(isIt) && rows.length < MOST_ROWS;
  const scan = all.scan({ condition: own, history: true, includeDeleted: true });
  return {
    question,
    id,
    key,
    state: isMissingChild && (state === "up_to_date" || state === "orphaned") ? "absent" : state,
    table,
    expected: [...new Map(expected.map((it) => [it.provenance, it])).values()],
    stored: [...rows, ...markers],
    isMarker: markers.length > 0,
    failure: (await local(limit(verdict.failures, 1)))[0],
    isRegrouped: (await local(limit(verdict.regrouped, 1))).length > 0,
    isEvicted: (await local(limit(verdict.evicted, 1))).length > 0,
    history,
    historyRows: history.length < MOST_ROWS ? history.length : await countOf(table.snapshot, scan),
  };
}
