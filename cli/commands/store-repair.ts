import { MetaxyError } from "../../src/model/errors.js";
import { defineCommand } from "../command.js";
import { counted } from "../output/text.js";
import { DESTRUCTIVE, FORMAT, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "store repair",
  summary: "Take damaged and missing parts out of the store",
  details: "The rest can then be read again. The parts' rows are lost to the store, and the files move to detached/.",
  examples: ["metaxy store repair --dry-run", "metaxy store repair --yes"],
  takes: { ...STORE, ...DESTRUCTIVE, ...FORMAT },
  async run(input, session) {
    const { out } = session;
    const { dryRun } = input;
    const store = await session.existingStore(input.store, dryRun ? "r" : "w");
    const { problems } = await session.step("Checking", (call) => store.check(call));
    const log = problems.find(({ kind }) => kind === "damaged_log");
    let detached: typeof problems = problems.filter(({ kind }) => kind !== "damaged_log");
    if (detached.length > 0) {
      const lines = detached.map(({ table, rows, kind, file }) => [table, rows, kind.replace("_part", ""), file]);
      out.noteTable(["Table", "Rows", "Problem", "File"], lines);
      const rows = detached.reduce((sum, it) => sum + (it.rows ?? 0), 0);
      const question = `Take ${counted(detached.length, "part")} with ${counted(rows, "row")} out of the store?`;
      if (await session.confirm(question, input)) {
        ({ detached } = await session.step("Repairing", (call) => store.repair(call)));
        for (const { message } of detached) out.note(message);
      }
    }
    if (input.format === "json") out.json({ dry_run: dryRun, detached });
    else out.print(`${dryRun ? "Would take" : "Took"} ${counted(detached.length, "part")} out of the store.`);
    if (log) throw new MetaxyError("LOG_DAMAGED", `A repair cannot mend the log. ${log.message}`);
  },
});
