/** An impact as a table for a terminal, as Markdown for a pull request, or as JSON. */

import { snakeCase } from "../../src/json/snake-case.js";
import { toJson } from "../../src/json/values.js";
import { qualifiedName } from "../../src/model/parent-fields.js";
import { show } from "../../src/model/text.js";
import type { FeatureImpact, FieldImpact, Impact } from "../../src/pipeline/impact/impact.js";
import { tableLines } from "../output/table.js";
import { bold, counted, dim, escapeControls, formatNumber, red, type Text, yellow } from "../output/text.js";

const HEADER = ["Feature and field", "Change", "Samples", "Recompute", "Spared", "Why"];
const CHANGES = {
  added: "added",
  removed: "removed",
  direct: "direct",
  inherited: "inherited",
  unchanged: "untouched",
};
const MOST_ORIGINS = 3;

interface Line {
  readonly name: string;
  readonly isField: boolean;
  readonly change: string;
  readonly numbers: readonly string[];
  readonly why: string;
}

function whyField({ oldCodeVersion, newCodeVersion, parentsChanged, origins, change }: FieldImpact): string {
  if (change === "added" || change === "removed") return "";
  const more = origins.length > MOST_ORIGINS ? ` and ${origins.length - MOST_ORIGINS} more` : "";
  return [
    ...(oldCodeVersion === newCodeVersion ? [] : [`code version ${show(oldCodeVersion)} → ${show(newCodeVersion)}`]),
    ...(parentsChanged ? ["reads other fields"] : []),
    ...(origins.length > 0 ? [`from ${origins.slice(0, MOST_ORIGINS).map(qualifiedName).join(", ")}${more}`] : []),
  ].join("; ");
}

function whyFeature({ change, definitionChanged, recompute, orphaned, unit }: FeatureImpact): string {
  if (change === "removed") return "its rows stay in the store";
  return [
    ...(change === "unchanged" && definitionChanged ? ["another definition, at the same version"] : []),
    ...(change === "unchanged" && recompute > 0 ? ["new or changed inputs"] : []),
    ...(orphaned > 0 ? [`${counted(orphaned, unit)} orphaned`] : []),
  ].join("; ");
}

const isIdle = (it: FeatureImpact): boolean =>
  it.status === "unchanged" && it.error === null && it.recompute + it.spared + it.orphaned === 0;

function linesOf(feature: FeatureImpact): Line[] {
  const { unit, samples, estimated, error } = feature;
  const hasNumbers = error === null && feature.change !== "removed";
  const shown = (count: number): string =>
    hasNumbers ? `${estimated && count > 0 ? "~" : ""}${formatNumber(count)}` : "";
  const line = (name: string, it: FeatureImpact | FieldImpact, total: string, why: string): Line => {
    const numbers = [total, shown(it.recompute), shown(it.spared)];
    return { name, isField: it !== feature, change: CHANGES[it.change], numbers, why };
  };
  const units = hasNumbers && unit !== "sample" ? ` ${unit}${samples === 1 ? "" : "s"}` : "";
  const fields = isIdle(feature) ? [] : feature.fields.map((it) => line(it.field, it, "", whyField(it)));
  return [line(feature.feature, feature, shown(samples) + units, whyFeature(feature)), ...fields];
}

function headline({ project, since, features, recompute, spared }: Impact): string[] {
  const changed = features.filter(({ status }) => status !== "unchanged").length;
  const about = features.some((it) => it.estimated && it.recompute > 0) ? "about " : "";
  const saving = spared > 0 ? ` Field-level lineage spares ${formatNumber(spared)}.` : "";
  return [
    since === null
      ? `The project ${project} was never pushed to this store, so every feature counts as added.`
      : `${changed} of ${counted(features.length, "feature")} changed since version ${since} of ${project}.`,
    recompute > 0
      ? `A run will compute ${about}${counted(recompute, "sample")}.${saving}`
      : `Nothing is to be computed.${saving}`,
  ];
}

function notes({ features }: Impact): string[] {
  const estimate = "~ marks a number that depends on values yet to be computed, such as an expansion's children.";
  return [
    ...(features.some(({ estimated }) => estimated) ? [estimate] : []),
    ...features.flatMap(({ feature, error }) => (error === null ? [] : [`${feature} cannot be resolved: ${error}`])),
  ];
}

function plain(impact: Impact): Text[] {
  const lines = impact.features.flatMap(linesOf);
  const widths = HEADER.slice(2, 5).map((title, at) =>
    Math.max(title.length, ...lines.map((it) => it.numbers[at]?.length ?? 0)),
  );
  const rows = lines.map(({ name, isField, change, numbers, why }) => [
    isField ? `  ${name}` : bold(name),
    change === "untouched" ? dim(change) : (change === "inherited" ? yellow : red)(change),
    ...numbers.map((it, at) => it.padStart(widths[at] ?? 0)),
    why,
  ]);
  const header = HEADER.map((title, at) => title.padStart(widths[at - 2] ?? 0));
  const rest = notes(impact);
  return [
    ...headline(impact),
    "",
    ...tableLines(header, rows, Number.POSITIVE_INFINITY),
    ...(rest.length > 0 ? ["", ...rest] : []),
  ];
}

/** Text that stays text. The joiner keeps a forge from making a mention or a link of it. */
function escaped(text: string): string {
  return escapeControls(text)
    .replace(/[\\`*_{}[\]<>|~&!$#]/g, "\\$&")
    .replace(/[@#]|:(?=\/\/)|www(?=\.)/g, "$&&#8288;");
}

function markdown(impact: Impact): string {
  const row = (cells: readonly string[]): string => `| ${cells.join(" | ")} |`;
  const busy = impact.features.filter((it) => !isIdle(it));
  const rows = busy
    .flatMap(linesOf)
    .map(({ name, isField, change, numbers, why }) =>
      row([isField ? `&emsp;\`${name}\`` : `**\`${name}\`**`, change, ...numbers.map(escaped), escaped(why)]),
    );
  const idle = impact.features.filter(isIdle).map(({ feature }) => `\`${feature}\``);
  const blocks = [
    "### Metaxy impact",
    headline(impact).map(escaped).join(" "),
    ...(rows.length > 0 ? [[row(HEADER), "|---|---|--:|--:|--:|---|", ...rows].join("\n")] : []),
    ...notes(impact).map(escaped),
    ...(idle.length > 0
      ? [`<details><summary>${counted(idle.length, "untouched feature")}</summary>\n\n${idle.join(", ")}\n\n</details>`]
      : []),
  ];
  return `${blocks.join("\n\n")}\n`;
}

export function impactReport(impact: Impact, format: "plain" | "json" | "markdown"): string | Text[] {
  if (format === "json") return `${toJson(snakeCase(impact), 2)}\n`;
  return format === "markdown" ? markdown(impact) : plain(impact);
}
