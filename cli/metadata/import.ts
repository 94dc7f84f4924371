import type { Frame } from "../../src/frame/frame.js";
import { show } from "../../src/model/text.js";
import { type ImportCounts, type ImportResult, importFile } from "../../src/store/import-file.js";
import type { InputFor } from "../command.js";
import type command from "../commands/metadata-import.js";
import { counted, formatNumber } from "../output/text.js";
import type { Session } from "../session.js";
import { withStdinFile } from "../stdin.js";
import { fileOptionsIn } from "./file-options.js";

type Input = InputFor<typeof command>;

const SHOWN_SAMPLES = 10;

async function describeRetiring(retiring: Frame, count: number, ids: readonly string[]): Promise<string[]> {
  const rows = await retiring.select(ids).limit(SHOWN_SAMPLES).toArray();
  const lines = rows.map((row) => `  ${ids.map((name) => `${name} = ${show(row[name])}`).join(", ")}`);
  return [...lines.sort(), ...(count > rows.length ? [`  and ${formatNumber(count - rows.length)} more`] : [])];
}

function report({ out }: Session, key: string, { format, sync, dryRun }: Input, result: ImportResult): void {
  const { commit = null, ...counts } = result;
  const parts = Object.entries(counts)
    .filter(([name]) => sync || name !== "retired")
    .map(([name, count]) => `${formatNumber(count)} ${name}`);
  if (format === "json") out.json({ feature_key: key, ...counts, commit, dry_run: dryRun });
  else out.print(`${key}: ${dryRun ? "would be " : ""}${parts.join(", ")}.`);
}

export async function importInto(input: Input, session: Session): Promise<void> {
  const { out } = session;
  const { sync, dryRun } = input;
  const key = await session.feature(input.feature);
  const store = await (dryRun ? session.storeOrEmpty(input.store) : session.store(input.store, "w"));

  async function approve({ retired, updated, unchanged }: ImportCounts, retiring: Frame): Promise<boolean> {
    if (retired === 0 && !dryRun) return true;
    const samples = counted(retired, "sample");
    if (retired > 0) {
      const listed = await describeRetiring(retiring, retired, store.graph.get(key).spec.idColumns);
      out.note(`${key}: ${dryRun ? "would" : "will"} retire ${samples} that the file does not list:`, ...listed);
    }
    // A file that lists none of the stored samples is more often the wrong file than the truth.
    const isAll = updated + unchanged === 0;
    const question = isAll ? `Retire every stored sample of ${key}?` : `Retire ${samples} of ${key}?`;
    return session.confirm(question, input, { unattended: isAll ? "refuse" : "proceed" });
  }

  const run = (path: string, shownAs?: string): Promise<ImportResult> =>
    session.step(`Importing ${input.file}`, (call) =>
      importFile(store.context, key, path, { ...fileOptionsIn(input, out), ...call, sync, dryRun, approve }, shownAs),
    );
  const result = input.file === "-" ? withStdinFile(session, (copy) => run(copy, "stdin")) : run(input.file);
  report(session, key, input, await result);
}
