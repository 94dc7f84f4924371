import { snakeCase } from "../../src/json/snake-case.js";
import { describeKey, showAll } from "../../src/model/text.js";
import { explain } from "../../src/pipeline/explain/explain.js";
import type { Cause, SampleExplanation, SampleOverview, SampleState } from "../../src/pipeline/explain/explanation.js";
import { explainAllFeatures } from "../../src/pipeline/explain/overview.js";
import type { InputFor } from "../command.js";
import { CommandError, conflict } from "../command-error.js";
import type command from "../commands/explain.js";
import type { Output } from "../output/output.js";
import { bold, counted, cyan, dim, formatNumber, formatTime, green, red, type Text, yellow } from "../output/text.js";
import type { Session } from "../session.js";

const STYLES = { failed: red, stale: yellow, orphaned: yellow, new: cyan, up_to_date: green, absent: dim };
const inWords = (state: string): string => state.replaceAll("_", " ");
const styled = (state: SampleState | null): Text => (state ? STYLES[state](inWords(state)) : red("error"));

function treeOf(causes: readonly Cause[], indent = ""): Text[] {
  return causes.flatMap(({ message, affects, causes: deeper }, index) => {
    const isLast = index === causes.length - 1;
    const reach = affects?.length ? dim(` → ${showAll(affects)}`) : "";
    return [
      [dim(indent + (isLast ? "└─ " : "├─ ")), message, reach],
      ...treeOf(deeper, indent + (isLast ? "   " : "│  ")),
    ];
  });
}

function printHistory(out: Output, { history, historyRows, id }: SampleExplanation): void {
  const isOfMany = history.some((event) => Object.keys(event.id).some((name) => !Object.hasOwn(id, name)));
  const versions = (byField: object): string =>
    Object.entries(byField)
      .map((it) => it.join("="))
      .join(" ");
  out.print("", bold("History"));
  out.table(
    ["Time", "Event", ...(isOfMany ? ["Sample"] : []), "Feature version", "Data versions", "Run"],
    history.map((it) => [
      formatTime(it.at),
      it.current ? green("written, current") : it.event,
      ...(isOfMany ? [describeKey(it.id)] : []),
      it.featureVersion,
      versions(it.dataVersionByField),
      it.materializationId ?? "",
    ]),
  );
  const more = historyRows - history.length;
  if (more > 0) out.print(dim(`And ${counted(more, "earlier row")}. --history shows more.`));
}

function printExplanation(out: Output, explanation: SampleExplanation): void {
  const { state, summary, causes, fields, history } = explanation;
  out.print(STYLES[state](summary), ...treeOf(causes));
  if (fields.some(({ stored, expected }) => stored !== null || expected !== null)) {
    out.print("");
    out.table(
      ["Field", "Stored provenance", "Expected provenance"],
      fields.map((it) => [it.changed ? yellow(it.field) : it.field, it.stored ?? "-", it.expected ?? "-"]),
    );
  }
  if (history.length > 0) printHistory(out, explanation);
}

function printOverview(out: Output, { features }: SampleOverview): void {
  const rows = features.map(({ feature, state, counts, samples: [first, second] }) => {
    const present = Object.entries(counts).filter(([, count]) => count > 0);
    const tally = present.map(([name, count]) => `${formatNumber(count)} ${inWords(name)}`).join(", ");
    return [feature, styled(state), first && !second ? describeKey(first.key) : tally];
  });
  out.table(["Feature", "State", "Samples"], rows);
  const reasons = features.filter(({ summary }) => summary !== "");
  if (reasons.length > 0) out.print("", ...reasons.map(({ feature, summary }) => [bold(feature), ": ", summary]));
}

function missing(what: string, remedy: string): CommandError {
  return new CommandError("MISSING_REQUIRED_FLAG", remedy, { required_flags: [what] });
}

export async function explainCommand(input: InputFor<typeof command>, session: Session): Promise<void> {
  const { id, asOf, filter, globalFilter, staleIf } = input;
  const { out } = session;
  if (Object.keys(id).length === 0) throw missing("--id", "Say which sample, as in --id video_id=cats.");
  const feature = input.feature === undefined ? undefined : await session.feature(input.feature);
  if (input.allFeatures) {
    for (const [name, given] of Object.entries({
      "--filter": filter,
      "--global-filter": globalFilter,
      "--stale-if": staleIf,
    }))
      if (given.length > 0) throw conflict("--all-features", name);
    const store = await session.store(input.store, "r");
    const overview = await session.step("Explaining", (call) =>
      explainAllFeatures(store, id, { ...call, feature, asOf }),
    );
    return input.format === "json" ? out.json(snakeCase(overview)) : printOverview(out, overview);
  }
  if (feature === undefined) throw missing("--all-features", "Name a feature, or pass --all-features.");
  const store = await session.store(input.store, "r");
  const settings = { targetFilters: filter, globalFilters: globalFilter, stalenessPredicates: staleIf, asOf };
  const explanation = await session.step("Explaining", (call) =>
    explain(store, feature, id, { ...call, ...settings, historyLimit: input.history }),
  );
  return input.format === "json" ? out.json(snakeCase(explanation)) : printExplanation(out, explanation);
}
