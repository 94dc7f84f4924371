import { snakeCase } from "../../src/json/snake-case.js";
import { type PurgeResult, purge } from "../../src/pipeline/purge/purge.js";
import type { InputFor } from "../command.js";
import { CommandError } from "../command-error.js";
import type command from "../commands/metadata-purge.js";
import { counted } from "../output/text.js";
import type { Session } from "../session.js";

const HEADER = ["Feature", "Samples", "Rows", "Markers and failures", "Groups left stale"];

const tableOf = ({ features }: PurgeResult): (string | number)[][] =>
  features.map(({ feature, samples, rows, records, staleGroups }) => [feature, samples, rows, records, staleGroups]);

function extentOf({ rows, features }: PurgeResult): string {
  return `${counted(rows, "row")} of ${counted(features.filter((it) => it.rows > 0).length, "feature")}`;
}

export async function purgeCommand(input: InputFor<typeof command>, session: Session): Promise<void> {
  const { out } = session;
  if (input.filter.length === 0) {
    const message = "Say which samples to erase with --filter. To erase every one, pass --filter TRUE.";
    throw new CommandError("MISSING_REQUIRED_FLAG", message, { required_flags: ["--filter"] });
  }
  const feature = await session.feature(input.feature);
  const store = await (input.dryRun ? session.store(input.store, "r") : session.existingStore(input.store));
  const attempt = (dryRun: boolean): Promise<PurgeResult> =>
    session.step(dryRun ? "Counting" : "Purging", (call) =>
      purge(store, feature, { ...call, filters: input.filter, dryRun }),
    );
  const warned = new Set<string>();
  const warnOf = ({ warnings }: PurgeResult): void => {
    for (const warning of warnings) if (!warned.has(warning)) out.warn(warning);
    for (const warning of warnings) warned.add(warning);
  };
  const print = (result: PurgeResult, outcome: string): void => {
    if (input.format === "json") out.json(snakeCase(result));
    else {
      out.table(HEADER, tableOf(result));
      out.print("", outcome);
    }
    warnOf(result);
  };

  if (input.dryRun || !input.yes) {
    const plan = await attempt(true);
    if (input.dryRun) print(plan, `A purge would erase ${extentOf(plan)}.`);
    else out.noteTable(HEADER, tableOf(plan));
    warnOf(plan);
    if (!(await session.confirm(`Erase ${extentOf(plan)} for good?`, input))) return;
  }
  const result = await attempt(false);
  print(result, `Erased ${extentOf(result)}. Backups are not touched.`);
}
