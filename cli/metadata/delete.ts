import { countOf } from "../../src/engine/executor.js";
import type { CallOptions } from "../../src/frame/call-options.js";
import { MetaxyError } from "../../src/model/errors.js";
import { parseFilters } from "../../src/plan/filter.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import { Operation } from "../../src/store/operation.js";
import type { InputFor } from "../command.js";
import { conflict } from "../command-error.js";
import type command from "../commands/metadata-delete.js";
import { counted, red } from "../output/text.js";
import type { Session } from "../session.js";

interface Deletion {
  readonly filters: readonly string[];
  readonly soft: boolean;
  readonly withFeatureHistory: boolean;
}

/** What `store.delete` would report now. Undefined if the feature was never written. */
function countDoomed(
  { context, graph }: MetadataStore,
  key: string,
  { filters, soft, withFeatureHistory }: Deletion,
  call: CallOptions,
): Promise<number | undefined> {
  return Operation.run(context, { ...call, operation: "read", subject: key }, async (operation) => {
    const version = withFeatureHistory ? undefined : graph.featureVersion(key);
    const { store: holder, table } = await operation.locate(graph.get(key), version);
    if (!table.info) return undefined;
    if (holder !== context && table.hasRows) {
      throw new MetaxyError("ROWS_IN_FALLBACK", `Its rows are in a fallback, ${holder.display}. Name it with --store.`);
    }
    const selection = { condition: table.bind(parseFilters(filters)), history: !soft, includeDeleted: !soft };
    let rows = 0;
    for (const stored of table.storedVersions) rows += await countOf(table.snapshot, table.at(stored).rows(selection));
    return rows;
  });
}

export async function deleteSelected(input: InputFor<typeof command>, session: Session): Promise<void> {
  const { out } = session;
  const { filter: filters, withFeatureHistory, dryRun } = input;
  if (input.soft && input.hard) throw conflict("--soft", "--hard");
  const soft = input.soft ?? !input.hard;
  const deletion = { filters, soft, withFeatureHistory };
  parseFilters(filters);
  const { keys } = await session.knownFeatures(input);
  if (keys.length === 0) throw new MetaxyError("INVALID_ARGUMENT", "No feature is selected. See metaxy list features.");
  const store = await (dryRun ? session.store(input.store, "r") : session.existingStore(input.store));

  /** One feature's failure does not stop the others. */
  const attempt = <T>(label: string, key: string, work: (call: CallOptions) => Promise<T>): Promise<T | undefined> =>
    session.step(`${label} ${key}`, work).catch((error: unknown) => {
      if (!(error instanceof MetaxyError) || error.code === "ABORTED") throw error;
      out.note([red("error: "), `${key}: ${error.message}`]);
      session.exitCode = 1;
      return undefined;
    });
  const outcome = (rows: number): string =>
    soft ? `${counted(rows, "sample")} as deleted` : `${counted(rows, "row")} for good`;

  const planned: [key: string, rows: number][] = [];
  for (const key of keys) {
    const rows = await attempt("Counting", key, (call) => countDoomed(store, key, deletion, call));
    if (rows !== undefined) planned.push([key, rows]);
  }
  if (planned.length === 0) return out.note("Nothing was deleted.");
  for (const [key, rows] of planned) {
    const line = `${key}: ${dryRun ? "would" : "will"} ${soft ? "mark" : "remove"} ${outcome(rows)}.`;
    if (dryRun) out.print(line);
    else out.note(line);
  }

  const total = planned.reduce((sum, [, rows]) => sum + rows, 0);
  const question = `${soft ? "Mark" : "Remove"} ${outcome(total)} in ${store.context.display}?`;
  const unattended = soft || filters.length > 0 ? "proceed" : "refuse";
  if (!(await session.confirm(question, input, { unattended }))) return;
  for (const [key] of planned) {
    const result = await attempt("Deleting from", key, (call) => store.delete(key, { ...call, ...deletion }));
    if (result) out.print(`${key}: ${soft ? "marked" : "removed"} ${outcome(result.rows)}.`);
  }
}
