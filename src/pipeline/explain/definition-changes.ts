/** Why a sample has a row of another feature version, but none of the current one. */
import { hasCode, present } from "../../model/errors.js";
import type { FeatureGraph } from "../../model/graph.js";
import { structKey } from "../../model/keys.js";
import { type QualifiedField, qualifiedName } from "../../model/parent-fields.js";
import { show } from "../../model/text.js";
import { pushedGraphWith } from "../../store/pushes/pushed-graph.js";
import { diffGraphs, type FieldDiff } from "../impact/graph-diff.js";
import type { Cause, SampleId } from "./explanation.js";
import { cause, change, type Inquiry } from "./inquiry.js";
import { provenanceOf } from "./origin.js";
import { pick } from "./sample-id.js";
import type { StoredRow } from "./stored-row.js";
import { questionAbout } from "./verdict.js";

function directChange(feature: string, diff: FieldDiff): Cause {
  const { field, oldCodeVersion, newCodeVersion } = diff;
  const subject = `the field ${show(field)} of ${feature}`;
  if (oldCodeVersion !== null && newCodeVersion !== null && oldCodeVersion !== newCodeVersion) {
    const message = `The code version of ${subject} changed ${change(oldCodeVersion, newCodeVersion)}.`;
    return cause({ kind: "code_version_changed", feature, field, from: oldCodeVersion, to: newCodeVersion, message });
  }
  const direct = diff.parentsChanged ? "is computed from other upstream fields" : "has another version";
  const event = diff.change === "direct" ? direct : `was ${diff.change}`;
  return cause({
    kind: "definition_changed",
    feature,
    field,
    message: `The field ${show(field)} of ${feature} ${event}.`,
  });
}

function recordedChanges(before: FeatureGraph, after: FeatureGraph, feature: string): Cause[] {
  const { features } = diffGraphs(before, after);
  const fieldsOf = (key: string): readonly FieldDiff[] => present(features.find((it) => it.feature === key)).fields;
  const origins = new Map<string, QualifiedField & { readonly affects: string[] }>();
  for (const { field, change: how, origins: upstream } of fieldsOf(feature)) {
    const own = how === "unchanged" || how === "inherited" ? [] : [{ feature, field }];
    for (const origin of [...own, ...upstream]) {
      const affects = origins.get(qualifiedName(origin))?.affects ?? [];
      origins.set(qualifiedName(origin), { ...origin, affects: [...affects, field] });
    }
  }
  return [...origins.values()].map(({ feature: owner, field, affects }) => ({
    ...directChange(owner, present(fieldsOf(owner).find((it) => it.field === field))),
    affects,
  }));
}

/** Without the earlier definition, the rows still tell which fields now hash the same inputs differently. */
async function inferredChanges(inquiry: Inquiry, feature: string, key: SampleId, row: StoredRow): Promise<Cause[]> {
  const { operation, graph } = inquiry;
  const question = questionAbout(operation, graph.get(feature));
  const { spec } = question.definition;
  const unrecorded = "The earlier definition was never pushed, so no more is known of it.";
  const inputs = (await inquiry.histories(question, key, row.at)).map((history) => history.at(row));
  const hasInputs = inputs.length > 0 && inputs.every(({ grain, units }) => grain.dep.optional || units.length > 0);
  const [again = row.provenanceByField] = hasInputs ? await provenanceOf(operation, question.recipe, [inputs]) : [];
  const onlyField = spec.isRoot && spec.fields.length === 1 && Object.keys(row.provenanceByField).length === 1;
  const causes = spec.fields.flatMap(({ key: field, codeVersion: to }): Cause[] => {
    const [was, is] = [row.provenanceByField[structKey(field)], again[structKey(field)]];
    const about = { feature, field, affects: [field] };
    if (was === undefined)
      return [
        cause({ kind: "definition_changed", ...about, message: `The field ${show(field)} of ${feature} was added.` }),
      ];
    if (was === is && !onlyField) return [];
    const other = spec.isRoot ? "" : ", or other upstream fields";
    const message = `The field ${show(field)} of ${feature} has another code version, now ${show(to)}${other}. ${unrecorded}`;
    return [cause({ kind: "code_version_changed", ...about, to, message })];
  });
  for (const { grain, version, units } of inputs) {
    const [input] = units.flat();
    if (!input || version === graph.featureVersion(grain.dep.feature) || !inquiry.follows(0)) continue;
    const { compared } = questionAbout(operation, graph.get(grain.dep.feature)).grain;
    causes.push(await versionChange(inquiry, grain.dep.feature, pick(input.id, compared), input));
  }
  return causes.length > 0 ? causes : [cause({ kind: "untraceable", feature, message: unrecorded })];
}

/** `row` is of another feature version than the current one. */
export async function versionChange(inquiry: Inquiry, feature: string, key: SampleId, row: StoredRow): Promise<Cause> {
  const { operation, graph } = inquiry;
  const [from, to] = [row.version, graph.featureVersion(feature)];
  const before = await pushedGraphWith(operation.store, feature, from, operation.options).catch((error: unknown) =>
    hasCode(error, "NOT_PUSHED") ? undefined : Promise.reject(error),
  );
  const causes = before ? recordedChanges(before, graph, feature) : await inferredChanges(inquiry, feature, key, row);
  const message = `The feature version of ${feature} changed ${change(from, to)}.`;
  return { kind: "definition_changed", feature, from, to, message, causes };
}
