import { defineCommand } from "../command.js";
import { flag } from "../parameters.js";
import { FORMAT, TABLES } from "../shared-parameters.js";

export default defineCommand({
  name: "schema diff",
  summary: "Compare the features' declared columns with the live database",
  details: "It prints the SQL that closes the gap. A statement that can lose stored values is printed as a comment.",
  examples: ["metaxy schema diff --store prod", "metaxy schema diff --check"],
  takes: {
    ...TABLES,
    check: flag("Exit with 1 if a table or a column is missing, or has another type"),
    ...FORMAT,
  },
  async run(input, session) {
    const { diffSchema } = await import("../../integrations/sql-store/schema.js");
    const { schemaStore, wantedTables } = await import("../schema/tables.js");
    const { printChanges } = await import("../schema/script.js");
    await using store = await schemaStore(session, input.store, "read");
    const tables = await wantedTables(session, store, input);
    const changes = await session.step("Reading the tables", (call) => diffSchema(store, tables, call));
    await printChanges(session, changes, { format: input.format, applied: false });
    // A column need not be declared.
    if (input.check && changes.some(({ kind }) => kind !== "drop_column")) session.exitCode = 1;
  },
});
