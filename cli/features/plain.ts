/** Features as `list features` and `describe features` show them to people. */

import { fieldsJson } from "../../src/json/features.js";
import { toJson } from "../../src/json/values.js";
import { describeType } from "../../src/model/data-type.js";
import type { FeatureDefinition } from "../../src/model/definition.js";
import type { FeatureDep } from "../../src/model/feature-dep.js";
import type { FeatureGraph } from "../../src/model/graph.js";
import type { Output } from "../output/output.js";
import type { Cell } from "../output/table.js";
import { bold, dim, type Text } from "../output/text.js";

const FIELD_HEADER = ["Field", "Code version", "Version", "Computed from"];

/** The code version of a field that declares none is a placeholder. */
export const codeVersionText = (codeVersion: string): string =>
  codeVersion === "__metaxy_initial__" ? "initial" : codeVersion;

const nameOf = ({ key, isExternal }: FeatureDefinition): Text => [bold(key), dim(isExternal ? " (external)" : "")];

function fieldRows(graph: FeatureGraph, key: string): Cell[][] {
  return fieldsJson(graph, key, true).map((field) => [
    field.key,
    codeVersionText(field.code_version),
    field.version,
    field.deps?.map(({ feature, fields }) => `${feature} (${fields.join(", ")})`).join(", "),
  ]);
}

export function printFeatureList(out: Output, graph: FeatureGraph, keys: readonly string[], verbose: boolean): void {
  const features = keys.map((key) => graph.get(key));
  if (features.length === 0) {
    out.note("There are no features. List their files under entrypoints in metaxy.toml, or start with metaxy init.");
  } else if (verbose) {
    const rows = features.flatMap((it) =>
      fieldRows(graph, it.key).map((row, at) => [at === 0 ? nameOf(it) : "", ...row]),
    );
    out.table(["Feature", ...FIELD_HEADER], rows);
  } else {
    const several = new Set(features.map(({ project }) => project)).size > 1;
    out.table(
      ["Feature", ...(several ? ["Project"] : []), "Version", "Fields", "Depends on"],
      features.map((it) => [
        nameOf(it),
        ...(several ? [it.project] : []),
        graph.featureVersion(it),
        it.spec.fields.map(({ key }) => key).join(", "),
        it.spec.deps.map(({ feature }) => feature).join(", "),
      ]),
    );
  }
}

function depDetails({ lineage, optional, select, rename, filters }: FeatureDep): string {
  const details = [
    lineage.kind + (lineage.on ? ` on ${lineage.on.join(", ")}` : ""),
    optional && "optional",
    ...Object.entries(rename ?? {}).map(([from, to]) => `${from} as ${to}`),
    ...(filters ?? []).map((filter) => `where ${filter}`),
    select && `only ${select.join(", ")}`,
  ];
  return details.filter(Boolean).join("; ");
}

function columnsOf({ declaredColumns, columns }: FeatureDefinition): string[] {
  return declaredColumns.length > 0 ? declaredColumns.map((it) => `${it.name}: ${describeType(it.type)}`) : columns;
}

export function printFeatures(out: Output, graph: FeatureGraph, keys: readonly string[]): void {
  for (const [position, key] of keys.entries()) {
    const definition = graph.get(key);
    const { spec, project, source } = definition;
    out.print(...(position > 0 ? [""] : []), nameOf(definition), ...(spec.description?.split(/\r?\n/) ?? []), "");
    out.facts([
      ["Project", project],
      ["Version", graph.featureVersion(key)],
      ["Source", source],
      ["Table", spec.tableName],
      ["ID columns", spec.idColumns.join(", ")],
      ...columnsOf(definition).map((column, at) => [at === 0 ? "Columns" : "", column] as const),
      ...spec.deps.map(
        (dep, at) => [at === 0 ? "Depends on" : "", [dep.feature, " ", dim(`(${depDetails(dep)})`)]] as const,
      ),
      ["Metadata", Object.keys(spec.metadata).length > 0 ? toJson(spec.metadata) : undefined],
    ]);
    out.print("");
    out.table(spec.isRoot ? FIELD_HEADER.slice(0, -1) : FIELD_HEADER, fieldRows(graph, key));
  }
}
