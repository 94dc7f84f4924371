/** A column of integers widens to floats. Ours fit one exactly, but another client may have stored any 64 bits there. */
import { countOf } from "../../src/engine/executor.js";
import { MetaxyError } from "../../src/model/errors.js";
import { show } from "../../src/model/text.js";
import { exceedsNumbers } from "../../src/plan/expr.js";
import { column, filter } from "../../src/plan/plan.js";
import type { SchemaStep, SqlSession } from "./driver.js";

export async function roundsValues(session: SqlSession, step: SchemaStep): Promise<boolean> {
  if (step.kind !== "change_column" || step.from.type.kind !== "integer" || step.column.type.kind !== "float")
    return false;
  const rows = session.rows(step.table);
  return (await countOf(session, filter(rows, exceedsNumbers(column(rows, step.from.name))))) > 0;
}

export async function refuseRounding(session: SqlSession, steps: readonly SchemaStep[]): Promise<void> {
  for (const step of steps) {
    if (!("column" in step && (await roundsValues(session, step)))) continue;
    throw new MetaxyError(
      "PRECISION_LOSS",
      `Cannot write to the table ${show(step.table.name)}: its column ${show(step.column.name)} holds integers that ` +
        "would be rounded if it became a column of floats. Nothing was written. Write the values under a new name.",
    );
  }
}
