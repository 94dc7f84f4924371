import { defineCommand } from "../command.js";
import { counted, green, red } from "../output/text.js";
import { FORMAT, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "store check",
  summary: "Verify the log and every part's checksum",
  details: "It exits with 1 if anything is damaged or missing.",
  examples: ["metaxy store check", "metaxy store check --store prod --format json"],
  takes: { ...STORE, ...FORMAT },
  async run(input, session) {
    const store = await session.existingStore(input.store, "r");
    const { ok, commit, partsChecked, problems } = await session.step("Checking", (call) => store.check(call));
    if (!ok) session.exitCode = 1;
    if (input.format === "json") return session.out.json({ ok, commit, parts_checked: partsChecked, problems });
    session.out.printAll(problems.map(({ message }) => [red("✗ "), message]));
    const verdict = ok ? green("no problems") : red(counted(problems.length, "problem"));
    session.out.print([`Checked ${counted(partsChecked, "part")} at commit ${commit}: `, verdict, "."]);
    if (problems.some(({ kind }) => kind !== "damaged_log")) {
      session.out.note("Restore the files from a backup, or run metaxy store repair to go on without their rows.");
    }
  },
});
