import { defineCommand } from "../command.js";
import { restArguments } from "../parameters.js";
import { ROWS, STORE } from "../shared-parameters.js";

const SHOWN = "table_name, feature_version, rows, superseded_rows, bytes, level, first_commit, last_commit, name, path";

export default defineCommand({
  name: "store parts",
  summary: "List the parts of a native store",
  details: "For every column, query system.parts with metaxy sql.",
  examples: ["metaxy store parts", "metaxy store parts raw/video --format json"],
  takes: { features: restArguments("Only these features' parts"), ...STORE, ...ROWS },
  async run(input, session) {
    const { requireNative } = await import("../native.js");
    const store = requireNative(await session.existingStore(input.store, "r"), "store parts");
    const keys = await session.featuresIfAny(input.features);
    const parts = store.sql(`SELECT ${SHOWN} FROM system.parts ORDER BY table_name, first_commit, feature_version`);
    const tables = keys?.map((key) => store.graph.get(key).spec.tableName);
    await session.printRows(tables ? parts.filter({ table_name: tables }) : parts, input);
  },
});
