import { toJson } from "../../src/json/values.js";
import { diffGraphs, type FeatureDiff, type FieldDiff } from "../../src/pipeline/impact/graph-diff.js";
import { codeVersionText } from "../features/plain.js";
import {
  type Diagram,
  type DiagramField,
  type DiagramNode,
  type Drawing,
  focused,
  inFocus,
  shortened,
  textsAmong,
  withPreset,
} from "./diagram.js";
import { withAncestors } from "./of-graph.js";
import type { ProjectGraph } from "./snapshots.js";

const TONES = {
  added: "added",
  removed: "removed",
  direct: "changed",
  inherited: "changed",
  unchanged: "plain",
} as const;

function featureDiffs(before: ProjectGraph, after: ProjectGraph): FeatureDiff[] {
  const shown = new Set([...withAncestors(before), ...withAncestors(after)]);
  return diffGraphs(before.graph, after.graph).features.filter(({ feature }) => shown.has(feature));
}

/** `old → new`, or the one value if there is no other. */
function transition(sides: readonly (string | null)[], spell: (value: string) => string): string {
  return [...new Set(textsAmong(sides))].map(spell).join(" → ");
}

function fieldOf(diff: FieldDiff, drawing: Drawing): DiagramField {
  const codes = [diff.oldCodeVersion, diff.newCodeVersion];
  const codeChanged = diff.change === "direct" && diff.oldCodeVersion !== diff.newCodeVersion;
  return {
    name: diff.field,
    tone: TONES[diff.change],
    notes: textsAmong([
      drawing.showFieldVersions && transition([diff.oldVersion, diff.newVersion], (it) => shortened(it, drawing)),
      (drawing.showCodeVersions || (codeChanged && !drawing.minimal)) && `code ${transition(codes, codeVersionText)}`,
      diff.parentsChanged && "other inputs",
      diff.change === "inherited" && "inherited",
    ]),
  };
}

function verdictOf({ status, change }: FeatureDiff): string | undefined {
  if (status !== "changed") return status === "unchanged" ? undefined : status;
  return change === "direct" ? "changed" : change === "inherited" ? "changed upstream" : "definition changed";
}

export function diagramOfDiff(before: ProjectGraph, after: ProjectGraph, given: Drawing): Diagram {
  const drawing = withPreset(given);
  const short = (version: string): string => shortened(version, drawing);
  const nodeOf = (diff: FeatureDiff): DiagramNode => ({
    name: diff.feature,
    tone: diff.status === "unchanged" ? "plain" : diff.status,
    notes: textsAmong([
      verdictOf(diff),
      drawing.showFeatureVersions && transition([diff.oldVersion, diff.newVersion], short),
      drawing.showProjects && `project ${(diff.status === "removed" ? before : after).graph.get(diff.feature).project}`,
    ]),
    fields: diff.fields.map((field) => fieldOf(field, drawing)),
    parents: diff.dependencies,
  });
  const versions = drawing.showProjectVersion ? transition([before.version, after.version], short) : "";
  return {
    title: (drawing.title ?? after.project ?? "All projects") + (versions && ` (${versions})`),
    nodes: focused(featureDiffs(before, after).map(nodeOf), drawing),
  };
}

/** Python Metaxy's shape, which lists only the fields that differ. */
export async function diffDocument(
  before: ProjectGraph,
  after: ProjectGraph,
  format: "json" | "yaml",
  drawing: Drawing,
): Promise<string> {
  const all = featureDiffs(before, after);
  const kept = inFocus(new Map(all.map(({ feature, dependencies }) => [feature, dependencies])), drawing);
  const diffs = all.filter(({ feature }) => kept.has(feature));
  const nodeOf = ({ status, oldVersion, newVersion, dependencies, fields }: FeatureDiff): object => ({
    status,
    old_version: oldVersion,
    new_version: newVersion,
    dependencies,
    field_changes: (status === "changed" ? fields : [])
      .filter(({ change }) => change !== "unchanged")
      .map((it) => ({
        field_key: it.field,
        old_version: it.oldVersion,
        new_version: it.newVersion,
        is_added: it.change === "added",
        is_removed: it.change === "removed",
        is_changed: TONES[it.change] === "changed",
      })),
  });
  const document = {
    nodes: Object.fromEntries(diffs.map((diff) => [diff.feature, nodeOf(diff)])),
    edges: diffs.flatMap(({ feature: to, dependencies }) =>
      dependencies.filter((from) => kept.has(from)).map((from) => ({ from, to })),
    ),
  };
  if (format === "json") return `${toJson(document, 2)}\n`;
  const { stringify } = await import("yaml");
  // Python's parser reads YAML 1.1, in which a bare `no` or `1_000` is not text.
  return stringify(document, { compat: "yaml-1.1", aliasDuplicateObjects: false });
}
