import { defineCommand } from "../command.js";
import { flag, restArguments } from "../parameters.js";
import { OUTPUT, STORE } from "../shared-parameters.js";

export default defineCommand({
  name: "schema ddl",
  summary: "Print the SQL that creates the features' tables",
  details: "The tables are derived from the declared columns. The database is neither read nor changed.",
  examples: ["metaxy schema ddl --store prod --output schema.sql", "metaxy schema ddl raw/video"],
  takes: {
    features: restArguments("Feature keys. By default, the project's features and the table of metaxy push"),
    ...STORE,
    internal: flag("Also the tables that Metaxy otherwise creates for itself when it needs them"),
    ...OUTPUT,
  },
  async run(input, session) {
    const { schemaFromScratch } = await import("../../integrations/sql-store/schema.js");
    const { storeForDdl, wantedTables } = await import("../schema/tables.js");
    const { printScript } = await import("../schema/script.js");
    await using store = await storeForDdl(session, input.store);
    await printScript(session, schemaFromScratch(store, await wantedTables(session, store, input)), input);
  },
});
