/** What happened to a sample's inputs between two moments, followed upstream to where it began. */
import { present } from "../../model/errors.js";
import { structKey } from "../../model/keys.js";
import { describeKey, show } from "../../model/text.js";
import { originalName } from "../../plan/grain.js";
import { parentsIn } from "../../plan/recipe.js";
import { FeatureTable, featureShape } from "../../store/feature-table.js";
import type { Question } from "../../store/resolve-options.js";
import type { Cause, SampleId } from "./explanation.js";
import { type DepState, type InputHistory, type InputRow, MOST_INPUT_ROWS } from "./input-history.js";
import { cause, change, type Inquiry, MOST_LISTED, named, when } from "./inquiry.js";
import { type Inputs, type Origin, originOf } from "./origin.js";
import { isOneOf, pick } from "./sample-id.js";
import { type StoredRow, storedRows } from "./stored-row.js";
import { questionAbout } from "./verdict.js";

const membersOf = ({ units }: DepState): Map<string, InputRow> => new Map(units.flat().map((it) => [it.identity, it]));

/** Why a sample that was once an input is none in `state`. */
export function departureOf(state: DepState, { id, identity }: InputRow): Cause {
  const { dep } = state.grain;
  const { feature } = dep;
  const row = state.latest.get(identity);
  const input = named(feature, id);
  if (!row)
    return cause({ kind: "input_missing", feature, id, message: `${input} has no row at its feature version.` });
  const { at, excludedBy: filter } = row;
  if (row.deleted)
    return cause({ kind: "input_deleted", feature, id, at, message: `${input} was deleted ${when(at)}.` });
  if (row.tied && filter !== undefined) {
    const message = `The filter ${show(filter)} excludes ${input}, as written ${when(at)}.`;
    return cause({ kind: "filter_excludes", feature, id, at, filter, message });
  }
  const now = describeKey(pick(row.values, Object.keys(state.tie), (name) => originalName(dep, name)));
  return cause({ kind: "member_left", feature, id, at, message: `${input} moved to ${now} ${when(at)}.` });
}

function leaving(state: DepState, row: InputRow): Cause {
  const reason = departureOf(state, row);
  if (state.grain.dep.lineage.kind !== "aggregation" || reason.kind === "member_left") return reason;
  const { feature, id, at } = reason;
  const message = `${named(feature, row.id)} left the group.`;
  return { kind: "member_left", feature, id, at, message, causes: [reason] };
}

function joining({ grain: { dep } }: DepState, { id, at }: InputRow): Cause {
  const { feature } = dep;
  return dep.lineage.kind === "aggregation"
    ? cause({ kind: "member_joined", feature, id, at, message: `${named(feature, id)} joined the group ${when(at)}.` })
    : cause({ kind: "input_added", feature, id, at, message: `${named(feature, id)} became an input ${when(at)}.` });
}

/** Without the earlier row, a new input cannot be told from a changed one. */
function rewritten({ grain: { dep } }: DepState, { id, at }: InputRow): Cause {
  const message = `${named(dep.feature, id)} was written later, ${when(at)}.`;
  return cause({ kind: "input_changed", feature: dep.feature, id, at, message });
}

function untraceable(feature: string, id: SampleId, histories: readonly InputHistory[]): Cause {
  const message = histories.every(({ isWhole }) => isWhole)
    ? "No stored inputs give the row's provenance: they were removed for good, a dep was defined differently, or the " +
      "provenance came from elsewhere."
    : `The inputs have over ${MOST_INPUT_ROWS} stored rows, so only those written after the row were looked at.`;
  return cause({ kind: "untraceable", feature, id, message });
}

/** The inputs of an upstream's row, and the histories that they were found in. */
async function originOfInput(
  inquiry: Inquiry,
  question: Question,
  row: InputRow,
  field: string,
): Promise<Origin & { readonly histories: readonly InputHistory[] }> {
  const { operation, graph } = inquiry;
  const { definition, grain, recipe } = question;
  const { snapshot } = (await operation.locate(definition, graph.featureVersion(definition))).table;
  const table = new FeatureTable(snapshot, featureShape(definition), row.version);
  const scan = table.scan({ history: true, includeDeleted: true, condition: isOneOf(table, [row.id]) });
  const rows = await storedRows(snapshot, scan, grain.compared, MOST_INPUT_ROWS);
  const { values } = rows.find((it) => it.commit === row.commit && it.position === row.position) ?? { values: row.id };
  const histories = await inquiry.histories(question, pick(values, grain.compared), row.at);
  return { histories, ...(await originOf(operation, recipe, histories, row, [field])) };
}

/** Why an upstream sample's field has another data version in one row than in another. */
async function whyChanged(
  inquiry: Inquiry,
  feature: string,
  field: string,
  was: InputRow,
  is: InputRow,
): Promise<Cause[]> {
  const { id, at } = is;
  const definition = inquiry.graph.get(feature);
  if (was.provenanceByField[structKey(field)] === is.provenanceByField[structKey(field)]) {
    const message = "Its provenance is the same, but it was written with another data version.";
    return [cause({ kind: "data_version_changed", feature, id, field, at, message })];
  }
  if (definition.spec.isRoot) return [];
  const question = questionAbout(inquiry.operation, definition);
  const before = await originOfInput(inquiry, question, was, field);
  const after = await originOfInput(inquiry, question, is, field);
  const proven = before.proven && after.proven;
  const causes = await inputChanges(inquiry, question, before.inputs, after.inputs, [field], proven);
  return proven ? causes : [...causes, untraceable(feature, id, before.histories)];
}

interface Difference {
  readonly was: InputRow | undefined;
  readonly is: InputRow | undefined;
  /** The upstream fields whose data versions differ. */
  readonly fields: readonly string[];
}

function differences(before: DepState, after: DepState, fields: readonly string[]): Difference[] {
  const [earlier, later] = [membersOf(before), membersOf(after)];
  return [...new Set([...earlier.keys(), ...later.keys()])]
    .map((identity) => {
      const [was, is] = [earlier.get(identity), later.get(identity)];
      const differs = (key: string): boolean => was?.dataVersionByField[key] !== is?.dataVersionByField[key];
      return { was, is, fields: fields.filter((field) => differs(structKey(field))) };
    })
    .filter((it) => it.fields.length > 0);
}

/** The differences between two sets of inputs that bear on `fields`. `trusted` says that no row of `before` is lost. */
async function inputChanges(
  inquiry: Inquiry,
  { recipe }: Question,
  before: Inputs,
  after: Inputs,
  fields: readonly string[],
  trusted: boolean,
): Promise<Cause[]> {
  const causes: Cause[] = [];
  for (const [place, state] of after.entries()) {
    const { feature } = state.grain.dep;
    const readers = (upstream: readonly string[]): string[] =>
      fields.filter((field) =>
        inquiry.graph
          .parentFields(recipe.spec, field)
          .some((it) => it.feature === feature && upstream.includes(it.field)),
      );
    const read = parentsIn(recipe, feature).flatMap(({ field }) => (readers([field]).length > 0 ? [field] : []));
    const found = differences(present(before[place]), state, read);
    for (const [index, { was, is, fields: changed }] of found.slice(0, MOST_LISTED).entries()) {
      if (!was || !is) {
        const moved = is ? (trusted ? joining : rewritten)(state, is) : leaving(state, present(was));
        causes.push({ ...moved, affects: readers(changed) });
        continue;
      }
      for (const field of changed) {
        const [from, to] = [was, is].map((row) => row.dataVersionByField[structKey(field)]);
        const { id, at } = is;
        const message = `The field ${show(field)} of ${named(feature, id)} changed ${change(from, to)} ${when(at)}.`;
        const deeper = inquiry.follows(index) ? await whyChanged(inquiry, feature, field, was, is) : [];
        const affects = readers([field]);
        causes.push({ kind: "input_changed", feature, id, field, from, to, at, message, affects, causes: deeper });
      }
    }
    if (found.length > MOST_LISTED) {
      const message = `${found.length - MOST_LISTED} more inputs from ${feature} changed, joined or left.`;
      causes.push(cause({ kind: "input_changed", feature, message }));
    }
  }
  return causes;
}

/** Why a stored row's provenance differs in `fields` from what its inputs give now. */
export async function changesSince(
  inquiry: Inquiry,
  question: Question,
  key: SampleId,
  row: StoredRow,
  fields: readonly string[],
): Promise<Cause[]> {
  const { recipe, definition } = question;
  const histories = await inquiry.histories(question, key, row.at);
  const all = recipe.spec.fields.map((field) => field.key);
  const { inputs, proven } = await originOf(inquiry.operation, recipe, histories, row, all);
  const now = histories.map((history) => history.now());
  const trusted = proven || histories.some(({ isWhole }) => !isWhole);
  const causes = await inputChanges(inquiry, question, inputs, now, fields, trusted);
  return proven ? causes : [...causes, untraceable(definition.key, key, histories)];
}

/** Which members replaced which, in a group whose provenance is still that of its stored row. */
export async function memberChanges(
  inquiry: Inquiry,
  question: Question,
  key: SampleId,
  row: StoredRow,
): Promise<Cause[]> {
  const { recipe, definition } = question;
  const histories = await inquiry.histories(question, key, row.at);
  const now = histories.map((history) => history.now());
  const fields = recipe.spec.fields.map((field) => field.key);
  const namesOf = (inputs: Inputs): string =>
    JSON.stringify(inputs.map((state) => [...membersOf(state).keys()].sort()));
  const hasOthers = (inputs: Inputs): boolean => namesOf(inputs) !== namesOf(now);
  const { inputs, proven } = await originOf(inquiry.operation, recipe, histories, row, fields, hasOthers);
  const causes = proven ? await inputChanges(inquiry, question, inputs, now, fields, true) : [];
  if (causes.length > 0) return causes;
  const message = "A member was replaced by another of equal version. The stored inputs do not tell which.";
  return [cause({ kind: "member_left", feature: definition.key, id: key, affects: fields, message })];
}
