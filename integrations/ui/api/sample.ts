/** One sample: why it is in its state, and what became of it elsewhere. */
import type { FeatureDefinition } from "../../../src/model/definition.js";
import { isUserColumn } from "../../../src/model/system-columns.js";
import { explain } from "../../../src/pipeline/explain/explain.js";
import type { Cause, SampleId } from "../../../src/pipeline/explain/explanation.js";
import { explainAllFeatures } from "../../../src/pipeline/explain/overview.js";
import type { Explained, Journey, Reason } from "../protocol.js";
import { cellOf, idText } from "./cells.js";
import { featureOf, ifUnwritten, type Question } from "./question.js";

const LONGEST_VALUE = 10_000;

/** From the parameters `id.<column>=<value>`. */
function idIn({ query }: Question): SampleId {
  const given = [...query].filter(([name]) => name.startsWith("id."));
  return Object.fromEntries(given.map(([name, value]) => [name.slice("id.".length), value]));
}

function reasonOf({ kind, message, feature, id, field, causes }: Cause): Reason {
  return {
    kind,
    message,
    feature,
    id: id ? idText(id) : null,
    field: field ?? null,
    causes: causes.map(reasonOf),
  };
}

async function storedRow(
  { store, signal }: Question,
  { spec }: FeatureDefinition,
  id: SampleId,
): Promise<Explained["row"]> {
  if (!spec.idColumns.every((name) => Object.hasOwn(id, name))) return null;
  const filters = Object.fromEntries(spec.idColumns.map((name) => [name, id[name]]));
  const [row] = await store.read(spec.key, { filters }).toArray({ signal }).catch(ifUnwritten([]));
  const names = Object.keys(row ?? {}).filter(isUserColumn);
  return row ? names.map((name) => ({ name, value: cellOf(row[name], LONGEST_VALUE) })) : null;
}

export async function explained(question: Question): Promise<Explained> {
  const feature = featureOf(question);
  const found = await explain(question.store, feature.key, idIn(question), { signal: question.signal });
  return {
    state: found.state,
    summary: found.summary,
    causes: found.causes.map(reasonOf),
    fields: found.fields,
    row: await storedRow(question, feature, found.id),
    inputs: found.inputs.map((input) => ({
      feature: input.feature,
      id: idText(input.id),
      versions: input.dataVersionByField,
      time: input.at.toISOString(),
    })),
    history: found.history.map((row) => ({
      event: row.event,
      time: row.at.toISOString(),
      id: idText(row.id),
      featureVersion: row.featureVersion,
      isCurrent: row.current,
      versions: row.dataVersionByField,
      run: row.materializationId,
    })),
    historyRows: found.historyRows,
  };
}

export async function journey(question: Question): Promise<Journey> {
  const { store, signal } = question;
  const { features } = await explainAllFeatures(store, idIn(question), { feature: featureOf(question).key, signal });
  return {
    features: features.map(({ feature, state, summary, samples: [first] }) => ({
      feature,
      state,
      summary,
      id: first ? idText(first.key) : null,
    })),
  };
}
