/** The DuckDB store: a database file, or one in memory, with the tables that Python Metaxy uses. */
import { MetaxyError } from "../../src/model/errors.js";
import { show } from "../../src/model/text.js";
import type { SqlDriver } from "../sql-store/driver.js";
import { Attachment } from "./attachment.js";
import { DuckDBSession } from "./session.js";
import { statementsOf } from "./statements.js";
import { Usage } from "./usage.js";

export async function openDuckDBDriver({
  database,
  mode,
  versionColumns,
}: {
  readonly database: string;
  readonly mode: "r" | "w";
  readonly versionColumns: "map" | "struct";
}): Promise<SqlDriver> {
  const usage = new Usage(mode);
  const attachment = await Attachment.join(database, usage);
  return {
    type: "duckdb",
    location: attachment.path,
    id: attachment.id,
    versionColumns,
    requireWorkload(name) {
      if (name === "default") return;
      throw new MetaxyError(
        "UNSUPPORTED_OPERATION",
        `Cannot run under the workload ${show(name)}: a DuckDB store has no workloads. Leave it out, or use a native store.`,
      );
    },
    session: ({ signal }) => new DuckDBSession(attachment, usage, signal),
    statements: (step) => statementsOf(step),
    close: () => attachment.leave(usage),
  };
}
