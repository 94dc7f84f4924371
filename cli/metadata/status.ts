import { sampleDetails, statusJson } from "../../src/json/status.js";
import { type FeatureStatus, StatusReader } from "../../src/pipeline/status.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import type { InputFor } from "../command.js";
import type command from "../commands/metadata-status.js";
import { graphAt } from "../graph/snapshots.js";
import type { Output } from "../output/output.js";
import type { Cell } from "../output/table.js";
import { bold, counted, dim, green, red, type Text, yellow } from "../output/text.js";
import { findFeatures, notFound, requireOneSelection, type Selected } from "../selection.js";
import type { Session } from "../session.js";

type Input = InputFor<typeof command>;

const SAMPLE_KEYS = 5;
const NO_FEATURES = "There are no features to check.";
const LABELS: Readonly<Record<FeatureStatus["status"], Text>> = {
  error: red("error"),
  missing: yellow("never written"),
  root_feature: dim("root"),
  needs_update: yellow("needs update"),
  up_to_date: green("up to date"),
};

/** "Up to date" would mislead for a feature that has no rows, or whose inputs are not final. */
function labelOf({ status, storeRows, waitingFor }: FeatureStatus): Text {
  if (status !== "up_to_date") return LABELS[status];
  if (storeRows === 0) return dim("empty");
  return waitingFor.length > 0 ? yellow("waiting") : LABELS[status];
}

/** The other columns are all about the store itself. */
const fallbackRows = ({ storeRows, storeRowsFrom }: FeatureStatus): string | undefined =>
  storeRowsFrom && `${counted(storeRows, "row")} in ${storeRowsFrom.name}`;

/** The store and features of the current code, or of a pushed version. */
async function subjectOf(input: Input, session: Session): Promise<Selected & { readonly store: MetadataStore }> {
  requireOneSelection(input);
  if (input.snapshotId === undefined) {
    return { store: await session.storeOrEmpty(input.store), ...(await session.knownFeatures(input)) };
  }
  const { graph, keys } = await graphAt(session, input.snapshotId, input.store);
  const selected = findFeatures(graph, input.allFeatures ? graph.topologicalSort(keys) : input.features);
  for (const key of selected.missing) session.out.warn(notFound([key], keys).message);
  return { store: await session.storeWithGraph(input.store, graph), ...selected };
}

function printStatuses(out: Output, statuses: readonly FeatureStatus[], { progress }: Input): void {
  const anyFailed = statuses.some(({ failed }) => failed > 0);
  const anyWaiting = statuses.some(({ waitingFor }) => waitingFor.length > 0);
  const columns: [string, (status: FeatureStatus) => Cell, boolean?][] = [
    ["Feature", ({ feature }) => bold(feature)],
    ["Status", labelOf],
    ["Rows", ({ storeRows, storeRowsFrom }) => (storeRowsFrom ? 0 : storeRows)],
    ["Missing", ({ counts }) => counts?.new],
    ["Stale", ({ counts }) => counts?.stale],
    ["Orphaned", ({ counts }) => counts?.orphaned],
    ["Failed", ({ failed }) => failed, anyFailed],
    // Rounded down, so that only a finished feature shows 100%.
    ["Done", ({ progressPercentage: it }) => (it === undefined ? "" : `${Math.floor(it * 10) / 10}%`), progress],
    ["Waiting for", ({ waitingFor }) => waitingFor.join(", "), anyWaiting],
    ["Fallback", fallbackRows, statuses.some(fallbackRows)],
  ];
  const shown = columns.filter(([, , wanted = true]) => wanted);
  out.table(
    shown.map(([name]) => name),
    statuses.map((status) => shown.map(([, cell]) => cell(status))),
  );
  for (const status of statuses) {
    const details = sampleDetails(status);
    if (details.length > 0) out.print("", bold(status.feature), ...details.map((line) => `  ${line}`));
  }
  for (const { feature, error, failed } of statuses) {
    if (error) out.warn(`${feature}: ${error.message}`);
    if (failed > 0) out.warn(`${feature}: ${counted(failed, "sample")} failed. See metaxy metadata errors ${feature}.`);
  }
}

function statusesJson(statuses: readonly FeatureStatus[], missing: readonly string[], input: Input): object {
  const errors = statuses.flatMap(({ feature, error }) => (error ? [{ feature, error: error.message }] : []));
  const warnings = { ...(missing.length > 0 && { missing_in_graph: missing }), ...(errors.length > 0 && { errors }) };
  return {
    warning: statuses.length === 0 ? NO_FEATURES : undefined,
    project_version: input.snapshotId ?? null,
    needs_update: statuses.some(({ needsUpdate }) => needsUpdate),
    features: Object.fromEntries(statuses.map((status) => [status.feature, statusJson(status)])),
    warnings: Object.keys(warnings).length > 0 ? warnings : undefined,
  };
}

/** The features that fail `--assert-in-sync`. */
async function culpritsAmong(reader: StatusReader, statuses: readonly FeatureStatus[]): Promise<string[]> {
  const culprits: string[] = [];
  for (const { feature, status, storeRows } of statuses) {
    if (status !== "up_to_date" && status !== "root_feature") culprits.push(feature);
    else if (storeRows === 0) {
      const awaited = await reader.blockersOfEmpty(feature);
      const above = awaited.filter((key) => key !== feature);
      const reason = above.length > 0 ? `waits for ${above.join(" and ")}` : "has no rows at its current version";
      if (awaited.length > 0) culprits.push(`${feature} (${reason})`);
    }
  }
  return culprits;
}

export async function reportStatus(input: Input, session: Session): Promise<void> {
  const { out } = session;
  const { store, keys, missing } = await subjectOf(input, session);
  const settings = {
    targetFilters: input.filter,
    globalFilters: input.globalFilter,
    stalenessPredicates: input.staleIf,
    allowFallback: input.allowFallbackStores,
    progress: input.progress,
    sampleKeys: input.verbose ? SAMPLE_KEYS : 0,
  };
  const statuses: FeatureStatus[] = [];
  const behind = await session.step("Checking", async ({ signal }, report) => {
    const reader = new StatusReader(store, { ...settings, signal });
    for (const key of keys) {
      report(`${key}, ${statuses.length + 1} of ${keys.length}`);
      statuses.push(await reader.statusOf(key));
    }
    return input.assertInSync ? culpritsAmong(reader, statuses) : [];
  });

  if (input.format === "json") out.json(statusesJson(statuses, missing, input));
  else if (statuses.length > 0) printStatuses(out, statuses, input);
  else out.warn(NO_FEATURES);

  const culprits = [...behind, ...missing];
  if (!input.assertInSync || (culprits.length === 0 && statuses.length > 0)) return;
  out.note([red("Not in sync: "), culprits.join(", ") || "nothing was checked", "."]);
  session.exitCode = 1;
}
