/** Named aggregations as views of the server, for its other clients. */
import { MetaxyError, present } from "../../src/model/errors.js";
import { show } from "../../src/model/text.js";
import type { Plan } from "../../src/plan/plan.js";
import type { DatabaseViews } from "../../src/store/backend.js";
import type { Call } from "./connection.js";
import type { Ddl } from "./ddl.js";
import { serverSql } from "./executor.js";
import { quote, textLiteral } from "./literals.js";
import { isUntranslatable, serverAggregation } from "./push-down.js";
import type { Servers } from "./servers.js";
import { storedType } from "./types.js";

/** Every view of ours has it in its text, and no one else's. */
const MARK = "metaxy__0";

function viewSql(name: string, given: Plan): string {
  try {
    const plan = given.kind === "query" ? serverAggregation(given) : given;
    return serverSql(plan, (value, at) => {
      const column = present(plan.columns[at]);
      return `CAST(${value} AS ${storedType(column.type)}) AS ${quote(column.name)}`;
    });
  } catch (error) {
    if (!isUntranslatable(error)) throw error;
    throw new MetaxyError(
      "UNSUPPORTED_OPERATION",
      `The view ${show(name)} works in store.sql(), but is not created in ClickHouse, which does not compute it in the ` +
        `same way: ${error.message}. To have it there too, store that value in a column.`,
    );
  }
}

export function serverViews(servers: Servers, ddl: Ddl, call: Call): DatabaseViews {
  /** Undefined if the name is free. CREATE OR REPLACE would replace a table as well. */
  const isOurs = async (name: string): Promise<boolean | undefined> => {
    const sql = `SELECT engine = 'View' AND position(as_select, '${MARK}') > 0 AS ours FROM system.tables
      WHERE database = currentDatabase() AND name = ${textLiteral(name)}`;
    const [row] = await servers.own.rows<{ ours: number }>(sql, call);
    return row && Boolean(row.ours);
  };
  return {
    async define(name, plan) {
      const sql = viewSql(name, plan);
      if ((await isOurs(name)) === false) {
        const problem = `Cannot name a view ${show(name)}: the database has a table or another's view of that name.`;
        throw new MetaxyError("INVALID_ARGUMENT", `${problem} Choose another name.`);
      }
      await servers.run(ddl.view(name, sql), call);
    },
    async drop(name) {
      if (await isOurs(name)) await servers.run(ddl.view(name), call);
    },
  };
}
