/** What a run did, for people and as JSON. */
import { MetaxyError } from "../../src/model/errors.js";
import { describeKey } from "../../src/model/text.js";
import type { MaterializeResult } from "../../src/pipeline/materialize/materialize.js";
import { describeError } from "../../src/pipeline/materialize/result-buffer.js";
import type { AssetOutcome, RunResult } from "../../src/pipeline/run-assets.js";
import type { Cell } from "../output/table.js";
import { counted, dim, green, red, type Text, yellow } from "../output/text.js";
import type { Session } from "../session.js";

const COUNTS = ["new", "stale", "computed", "failed", "skipped", "orphaned", "removed"] as const;
const FAILURES_SHOWN = 3;

const resultsOf = ({ assets }: RunResult): MaterializeResult[] =>
  assets.flatMap((outcome) => (outcome.status === "done" ? outcome.result : []));

export const didSomething = (run: RunResult): boolean =>
  resultsOf(run).some(({ computed, removed, rows, retired }) => computed + removed + rows + retired > 0);

function outcomeJson(outcome: AssetOutcome): Record<string, unknown> {
  const about = { feature_key: outcome.feature, status: outcome.status };
  if (outcome.status === "blocked") return { ...about, blocked_by: outcome.by };
  if (outcome.status === "error") {
    const { error } = outcome;
    return { ...about, error: describeError(error), error_code: error instanceof MetaxyError ? error.code : undefined };
  }
  const { feature: _, failures, ...counts } = outcome.result;
  return {
    ...about,
    ...counts,
    failures: failures.map(({ key, error }) => ({ key, error: describeError(error) })),
    duration_ms: Math.round(outcome.durationMs),
  };
}

export function runJson({ materializationId, ok, assets }: RunResult, dryRun: boolean) {
  return {
    materialization_id: dryRun ? null : materializationId,
    ok,
    dry_run: dryRun,
    assets: assets.map(outcomeJson),
  };
}

function rowOf(outcome: AssetOutcome, counts: readonly (typeof COUNTS)[number][]): Cell[] {
  if (outcome.status === "done")
    return [
      outcome.feature,
      ...counts.map((name) => outcome.result[name]),
      dim(`${(outcome.durationMs / 1000).toFixed(1)} s`),
    ];
  return [outcome.feature, ...counts.map(() => "-"), outcome.status === "error" ? red("error") : yellow("blocked")];
}

function problemsOf(outcome: AssetOutcome, debug: boolean, dryRun: boolean): Text[] {
  const { feature } = outcome;
  if (outcome.status === "blocked")
    return [
      dryRun
        ? `${feature} cannot be counted before ${outcome.by} has run.`
        : `${feature} did not run, because of the error in ${outcome.by}.`,
    ];
  const failures = outcome.status === "error" ? [{ key: undefined, error: outcome.error }] : outcome.result.failures;
  return failures
    .slice(0, FAILURES_SHOWN)
    .flatMap(({ key, error }) => [
      [red(key ? "failed: " : "error: "), `${feature}${key ? ` ${describeKey(key)}` : ""}: ${describeError(error)}`],
      ...(debug && error instanceof Error ? (error.stack ?? "").split("\n").map(dim) : []),
    ]);
}

function adviceFor(run: RunResult): string[] {
  const total = (count: (result: MaterializeResult) => number): number =>
    resultsOf(run).reduce((sum, it) => sum + count(it), 0);
  const advice: [number, (count: number) => string][] = [
    [
      total((it) => it.failed),
      (n) => `${counted(n, "sample")} failed. See \`metaxy metadata errors\`; --retry-failed tries again.`,
    ],
    [
      total((it) => it.skipped),
      (n) => `Skipped ${counted(n, "sample")} that failed earlier. --retry-failed tries again.`,
    ],
    [total((it) => it.remaining), (n) => `--limit left ${counted(n, "input")} for a later run.`],
    [
      total((it) => it.orphaned - it.removed),
      (n) =>
        `Kept ${counted(n, "orphan")} with no evidence that the input is gone. --remove-orphans removes those too.`,
    ],
  ];
  return advice.filter(([count]) => count > 0).map(([count, words]) => words(count));
}

function verdictOf(run: RunResult, dryRun: boolean): Text {
  if (dryRun)
    return "Dry run: nothing was computed or changed. What an asset would write is not counted downstream of it.";
  if (didSomething(run) || !run.ok)
    return [run.ok ? green("Done.") : red("Done, with failures."), ` Materialization id: ${run.materializationId}`];
  return "Nothing to compute.";
}

export function printSummary({ out, debug }: Session, run: RunResult, dryRun: boolean): void {
  const planned: Readonly<Record<string, string>> = dryRun ? { computed: "to compute", removed: "to remove" } : {};
  // With every column, 80 characters leave little room for a key.
  const counts = COUNTS.filter((name) => name !== "skipped" || resultsOf(run).some(({ skipped }) => skipped > 0));
  const header = ["feature", ...counts.map((name) => planned[name] ?? name), "time"];
  out.table(
    header.map((name) => name.charAt(0).toUpperCase() + name.slice(1)),
    run.assets.map((it) => rowOf(it, counts)),
  );
  out.note(
    ...run.assets.flatMap((outcome) => problemsOf(outcome, debug, dryRun)),
    ...adviceFor(run),
    verdictOf(run, dryRun),
  );
}
