import { defineCommand } from "../command.js";
import { FORMAT, TABLES } from "../shared-parameters.js";

export default defineCommand({
  name: "schema apply",
  summary: "Create the missing tables and columns, and widen types",
  details:
    "It does so whatever auto_create_tables and on_schema_change say. A change that can lose stored values is only " +
    "printed. To see the changes first, run metaxy schema diff.",
  examples: ["metaxy schema apply --store prod", "metaxy schema apply raw/video"],
  takes: {
    ...TABLES,
    ...FORMAT,
  },
  async run(input, session) {
    const { applySchema } = await import("../../integrations/sql-store/schema.js");
    const { schemaStore, wantedTables } = await import("../schema/tables.js");
    const { printChanges } = await import("../schema/script.js");
    // A mistyped key should not create a file.
    await session.featuresIfAny(input.features);
    await using store = await schemaStore(session, input.store, "change");
    const tables = await wantedTables(session, store, input);
    const changes = await session.step("Changing the tables", (call) => applySchema(store, tables, call));
    await printChanges(session, changes, { format: input.format, applied: true });
  },
});
