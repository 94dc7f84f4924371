import { defineCommand } from "../command.js";
import { flag, restArguments } from "../parameters.js";
import { FORMAT, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "schema diff",
  summary: "Compare the features' declared columns with the live database",
  details: "It prints the SQL that closes the gap. A statement that can lose stored values is printed as a comment.",
  examples: ["metaxy schema diff --store prod", "metaxy schema diff --check"],
  takes: {
    features: restArguments("Feature keys. By default, the project's features and the table of metaxy push"),
    ...STORE,
    internal: flag("Also the tables that Metaxy otherwise creates for itself when it needs them"),
    check: flag("Exit with 1 if a table or a column is missing, or has another type"),
    ...FORMAT,
  },
  async run(input, session) {
    const { diffSchema, schemaFromScratch } = await import("../../integrations/sql-store/schema.js");
    const { storeForDdl, storeIfAny, wantedTables } = await import("../schema/tables.js");
    const { printChanges } = await import("../schema/script.js");
    const live = await storeIfAny(session, input.store);
    await using store = live ?? (await storeForDdl(session, input.store));
    const tables = await wantedTables(session, store, input);
    const changes = live
      ? await session.step("Reading the tables", (call) => diffSchema(store, tables, call))
      : schemaFromScratch(store, tables);
    await printChanges(session, changes, { format: input.format, applied: false });
    // A column need not be declared.
    if (input.check && changes.some(({ kind }) => kind !== "drop_column")) session.exitCode = 1;
  },
});
