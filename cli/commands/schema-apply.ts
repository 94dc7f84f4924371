import { defineCommand } from "../command.js";
import { flag, restArguments } from "../parameters.js";
import { FORMAT, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "schema apply",
  summary: "Create the missing tables and columns, and widen types",
  details:
    "It does so whatever auto_create_tables and on_schema_change say. A change that can lose stored values is only " +
    "printed. To see the changes first, run metaxy schema diff.",
  examples: ["metaxy schema apply --store prod", "metaxy schema apply raw/video"],
  takes: {
    features: restArguments("Feature keys. By default, the project's features and the table of metaxy push"),
    ...STORE,
    internal: flag("Also the tables that Metaxy otherwise creates for itself when it needs them"),
    ...FORMAT,
  },
  async run(input, session) {
    const { applySchema } = await import("../../integrations/sql-store/schema.js");
    const { requireSqlStore, wantedTables } = await import("../schema/tables.js");
    const { printChanges } = await import("../schema/script.js");
    await requireSqlStore(session, input.store);
    await session.featuresIfAny(input.features);
    const store = await session.store(input.store, "w");
    const tables = await wantedTables(session, store, input);
    const changes = await session.step("Changing the tables", (call) => applySchema(store, tables, call));
    await printChanges(session, changes, { format: input.format, applied: true });
  },
});
