import type { CallOptions } from "../../src/frame/call-options.js";
import { hasCode, MetaxyError } from "../../src/model/errors.js";
import { parseFilters } from "../../src/plan/filter.js";
import type { InputFor } from "../command.js";
import { conflict } from "../command-error.js";
import type command from "../commands/metadata-delete.js";
import { counted, red } from "../output/text.js";
import type { Session } from "../session.js";

/** A feature that was never written has nothing to delete, which is no error. */
function ifWritten(error: unknown): undefined {
  if (!hasCode(error, "FEATURE_NOT_FOUND")) throw error;
  return undefined;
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
    const doomed = await attempt("Counting", key, (call) =>
      store.delete(key, { ...call, ...deletion, dryRun: true }).catch(ifWritten),
    );
    if (doomed) planned.push([key, doomed.rows]);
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
