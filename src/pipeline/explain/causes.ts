/** Why a sample is in its state. */
import { countOf } from "../../engine/executor.js";
import { hasCode, present } from "../../model/errors.js";
import { structKey } from "../../model/keys.js";
import { UPDATED_AT } from "../../model/system-columns.js";
import { show } from "../../model/text.js";
import type { Parsed } from "../../plan/bind.js";
import { and, isTrue, not } from "../../plan/expr.js";
import { originalName } from "../../plan/grain.js";
import { ATTEMPTS, ERROR } from "../../store/side-tables.js";
import { PURGED } from "../purge/group-markers.js";
import { versionChange } from "./definition-changes.js";
import type { Cause, FieldComparison, SampleId } from "./explanation.js";
import { changesSince, departureOf, memberChanges } from "./input-changes.js";
import type { DepState, InputHistory } from "./input-history.js";
import { cause, change, type Inquiry, MOST_LISTED, named, when } from "./inquiry.js";
import { covers, isOneOf, pick } from "./sample-id.js";
import type { StoredRow } from "./stored-row.js";
import { type Subject, subjectOf } from "./subject.js";
import { questionAbout } from "./verdict.js";

/** The stored row and the expected one to tell about: two that differ, if any do. */
function pairOf({ stored, expected }: Subject): [StoredRow | undefined, Subject["expected"][number] | undefined] {
  const row = stored.find(({ provenance }) => expected.some((it) => it.provenance !== provenance)) ?? stored[0];
  return [row, expected.find(({ provenance }) => provenance !== row?.provenance) ?? expected[0]];
}

export function compareFields(subject: Subject): FieldComparison[] {
  const [row, wanted] = pairOf(subject);
  return subject.question.definition.spec.fields.map(({ key: field }) => {
    const stored = (row?.provenance === PURGED ? undefined : row?.provenanceByField[structKey(field)]) ?? null;
    const expected = wanted?.byField[structKey(field)] ?? null;
    return { field, stored, expected, changed: stored !== null && expected !== null && stored !== expected };
  });
}

/** The filters that a live row of the sample meets, or fails. */
async function filtersThat(
  outcome: "meets" | "fails",
  { table, key }: Subject,
  filters: readonly Parsed[],
): Promise<string[]> {
  const found: string[] = [];
  for (const it of table.hasRows ? filters : []) {
    const holds = isTrue(table.bind([it]));
    const rows = table.rows({ condition: and([isOneOf(table, [key]), outcome === "meets" ? holds : not(holds)]) });
    if ((await countOf(table.snapshot, rows)) > 0) found.push(it.source);
  }
  return found;
}

/** What makes a key stale for a run although its inputs are the same. */
function whyUnusable({ question, key: id, stored, isEvicted }: Subject): Cause[] {
  const { key: feature, idColumns } = question.definition.spec;
  const causes: Cause[] = [];
  if (isEvicted) {
    const message = question.grain.expands
      ? "A child of it was handed to onOrphaned or moved to another parent, so its children may be incomplete."
      : "It was handed to onOrphaned, but its input is there again, so an outside system may have lost it.";
    causes.push(cause({ kind: "deleted", feature, id, message }));
  }
  const lacking = idColumns.find((name) => stored.some(({ values }) => values[name] === null));
  if (lacking !== undefined) {
    const message = `It has rows from before ${show(lacking)} became an ID column.`;
    causes.push(cause({ kind: "definition_changed", feature, id, message }));
  }
  return causes;
}

async function whyStale(inquiry: Inquiry, subject: Subject): Promise<Cause[]> {
  const { question, key: id, stored, expected } = subject;
  const feature = question.definition.key;
  const [row, wanted] = pairOf(subject);
  if (row?.provenance === PURGED) {
    const message = `The group lost a member to a purge ${when(row.at)}, which erased what was computed from it.`;
    return [cause({ kind: "purged", feature, id, at: row.at, message })];
  }
  const causes = (await filtersThat("meets", subject, question.predicates)).map((filter) =>
    cause({
      kind: "staleness_predicate",
      feature,
      id,
      filter,
      message: `Its row meets the predicate ${show(filter)}.`,
    }),
  );
  causes.push(...whyUnusable(subject));
  if (!row) return causes;
  if (row.provenance === wanted?.provenance)
    return subject.isRegrouped ? [...causes, ...(await memberChanges(inquiry, question, id, row))] : causes;
  if (expected.length > 1) {
    const message =
      "Several inputs with different versions share its key, so no stored row can match them all. " +
      "Give the feature their ID columns, or aggregation lineage.";
    causes.push(cause({ kind: "inputs_disagree", feature, id, message }));
  } else if (stored.some(({ provenance }) => provenance === wanted?.provenance)) {
    const left = pick(row.values, question.definition.spec.idColumns);
    const message = `${named(feature, left)} is left over from other inputs. Delete it, or write with replaceChildren.`;
    causes.push(cause({ kind: "rows_disagree", feature, id: left, at: row.at, message }));
  }
  const changed = compareFields(subject).filter((it) => it.changed);
  if (changed.length === 0) {
    const message = "Its fields' provenance is as expected, but it was written with another metaxy_provenance.";
    return [...causes, cause({ kind: "untraceable", feature, id, message })];
  }
  if (question.samples === undefined && !question.definition.spec.isRoot) {
    const fields = changed.map(({ field }) => field);
    return [...causes, ...(await changesSince(inquiry, question, id, row, fields))];
  }
  const listed = changed.map(({ field, ...it }) => {
    const [from, to] = [present(it.stored), present(it.expected)];
    const message = `The sample's version of the field ${show(field)} changed ${change(from, to)}.`;
    return cause({ kind: "input_changed", feature, id, field, from, to, affects: [field], message });
  });
  return [...causes, ...listed];
}

/** What became of the rows that it once had. */
async function whyNoRow(inquiry: Inquiry, subject: Subject): Promise<Cause[]> {
  const { question, id, key, history, table } = subject;
  const feature = question.definition.key;
  const [filter] = await filtersThat("fails", subject, question.filters.get(feature) ?? []);
  if (filter !== undefined)
    return [
      cause({ kind: "filter_excludes", feature, id, filter, message: `The filter ${show(filter)} hides its row.` }),
    ];
  const last = history.find(({ version }) => version === table.version) ?? history[0];
  if (last?.deleted)
    return [cause({ kind: "deleted", feature, id, at: last.at, message: `It was deleted ${when(last.at)}.` })];
  return last && last.version !== table.version ? [await versionChange(inquiry, feature, key, last)] : [];
}

async function whyNew(inquiry: Inquiry, subject: Subject): Promise<Cause[]> {
  const { question, id, key, table } = subject;
  const causes = await whyNoRow(inquiry, subject);
  if (causes.length > 0) return causes;
  const { store, table: found } = await inquiry.operation.locate(question.definition, table.version);
  const elsewhere = store !== inquiry.operation.store && found.hasRows;
  const message = Object.values(key).includes(null)
    ? "Its key has a null, which matches no stored row."
    : `It has no stored row.${elsewhere ? ` Those of the fallback, ${store.display}, serve only as inputs.` : ""}`;
  return [cause({ kind: "never_computed", feature: question.definition.key, id, message })];
}

/** Asks the upstream why it lacks the sample. Undefined if it has never heard of it. */
async function missingInput(
  inquiry: Inquiry,
  feature: string,
  id: SampleId,
  index: number,
): Promise<Cause | undefined> {
  const question = questionAbout(inquiry.operation, inquiry.graph.get(feature));
  const whole = [question.definition.spec.idColumns, question.grain.compared].find((names) => covers(id, names));
  if (!whole || !inquiry.follows(index)) return undefined;
  const subject = await subjectOf(inquiry.operation, question, pick(id, whole)).catch((error: unknown) =>
    hasCode(error, "FEATURE_NOT_FOUND") ? undefined : Promise.reject(error),
  );
  const causes = subject ? await causesOf(inquiry, subject) : [];
  if (!subject || causes.length === 0) return undefined;
  const message = `${named(feature, id)} has no row at its feature version: it is ${subject.state.replaceAll("_", " ")}.`;
  return { kind: "input_missing", feature, id, message, causes };
}

async function whyNothingFrom(inquiry: Inquiry, history: InputHistory, state: DepState): Promise<Cause[]> {
  const { dep } = state.grain;
  const former = [...new Map(history.rows.filter(({ tied }) => tied).map((row) => [row.identity, row])).values()];
  if (former.length === 0) {
    const id = pick(state.tie, Object.keys(state.tie), (name) => originalName(dep, name));
    return [(await missingInput(inquiry, dep.feature, id, 0)) ?? []].flat();
  }
  const causes: Cause[] = [];
  for (const [index, row] of former.slice(0, MOST_LISTED).entries()) {
    const reason = departureOf(state, row);
    causes.push(
      (reason.kind === "input_missing" && (await missingInput(inquiry, dep.feature, row.id, index))) || reason,
    );
  }
  if (former.length > MOST_LISTED) {
    const message = `${former.length - MOST_LISTED} more former inputs from ${dep.feature} are missing or have left.`;
    causes.push(cause({ kind: "input_missing", feature: dep.feature, message }));
  }
  return causes;
}

/** Why no row is expected for its key. Empty if no dep has ever had an input for it. */
async function whyUnexpected(inquiry: Inquiry, { question, key, state }: Subject): Promise<Cause[]> {
  const { spec } = question.definition;
  const feature = spec.key;
  const orphan = (kind: Cause["kind"], message: string): Cause[] =>
    state === "orphaned" ? [cause({ kind, feature, id: key, message })] : [];
  if (question.samples !== undefined || spec.isRoot) return orphan("input_missing", "It is not among the samples.");
  if (Object.values(key).includes(null)) return orphan("input_missing", "Its key has a null, which matches no input.");
  const histories = await inquiry.histories(question, key);
  const lacking = histories
    .map((history) => ({ history, now: history.now() }))
    .filter(({ now }) => now.units.length === 0);
  const required = lacking.filter(({ now }) => !now.grain.dep.optional);
  const known = state === "orphaned" || histories.some(({ rows }) => rows.length > 0);
  const causes: Cause[] = [];
  for (const { history, now } of required.length > 0 ? required : lacking) {
    const found = await whyNothingFrom(inquiry, history, now);
    const upstream = now.grain.dep.feature;
    const message = `${named(upstream, now.tie)} has no stored row: it was never written, or was removed for good.`;
    const never = cause({ kind: "input_missing", feature: upstream, id: now.tie, message });
    causes.push(...(found.length > 0 || !known ? found : [never]));
  }
  return causes.length > 0 ? causes : orphan("input_missing", "Each dep has rows for it, but they do not join.");
}

async function whyAbsent(inquiry: Inquiry, subject: Subject): Promise<Cause[]> {
  const upstream = subject.expected.length > 0 ? [] : await whyUnexpected(inquiry, subject);
  const last = subject.history[0];
  // Its own version has then changed by inheritance, and the upstream's causes tell that story.
  const awaitsInput = last && !last.deleted && last.version !== subject.table.version && upstream.length > 0;
  return awaitsInput ? upstream : [...(await whyNoRow(inquiry, subject)), ...upstream];
}

function failureOf({ question, key: id, failure = {} }: Subject): Cause {
  const [at, attempts] = [failure[UPDATED_AT], Number(failure[ATTEMPTS])];
  const time = at instanceof Date ? at : undefined;
  const tries = `${attempts} ${attempts === 1 ? "attempt" : "attempts"}`;
  const message = `Computing it failed${time ? ` ${when(time)}` : ""}, after ${tries}: ${String(failure[ERROR])}`;
  return cause({ kind: "failed", feature: question.definition.key, id, at: time, message });
}

/** Empty if it is up to date, or if nothing in the store has heard of it. */
export async function causesOf(inquiry: Inquiry, subject: Subject): Promise<Cause[]> {
  switch (subject.state) {
    case "up_to_date":
      return [];
    case "new":
      return whyNew(inquiry, subject);
    case "stale":
      return whyStale(inquiry, subject);
    case "failed":
      return [failureOf(subject), ...(await (subject.stored.length > 0 ? whyStale : whyNew)(inquiry, subject))];
    case "orphaned":
      return whyUnexpected(inquiry, subject);
    case "absent":
      return whyAbsent(inquiry, subject);
  }
}
