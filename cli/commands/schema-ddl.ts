import { defineCommand } from "../command.js";
import { OUTPUT, TABLES } from "../shared-parameters.js";

export default defineCommand({
  name: "schema ddl",
  summary: "Print the SQL that creates the features' tables",
  details: "The tables are derived from the declared columns. The database is neither read nor changed.",
  examples: ["metaxy schema ddl --store prod --output schema.sql", "metaxy schema ddl raw/video"],
  takes: {
    ...TABLES,
    ...OUTPUT,
  },
  async run(input, session) {
    const { schemaFromScratch } = await import("../../integrations/sql-store/schema.js");
    const { schemaStore, wantedTables } = await import("../schema/tables.js");
    const { printScript } = await import("../schema/script.js");
    await using store = await schemaStore(session, input.store, "spell");
    await printScript(session, schemaFromScratch(store, await wantedTables(session, store, input)), input);
  },
});
