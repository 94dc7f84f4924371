/** Erasures as a database takes them. Its rows have no lasting number, so each is known by its IDs and its time. */
import { countOf } from "../../src/engine/executor.js";
import { findColumn } from "../../src/model/data-type.js";
import { COMMIT, POSITION } from "../../src/model/system-columns.js";
import { columnsIn } from "../../src/plan/expr.js";
import { hasColumn, match, select } from "../../src/plan/plan.js";
import type { Erasure } from "../../src/store/backend.js";
import type { Deletion, SqlSession, SqlTable } from "./driver.js";
import { BY_FIELD_COLUMNS } from "./layout.js";

export function deletionOf(table: SqlTable, { version, keys: given, rows, condition }: Erasure): Deletion {
  const keys = given.filter((name) => hasColumn(table, name));
  const isReadAsStored = (name: string): boolean =>
    (findColumn(table.columns, name)?.type.kind ?? "null") !== "null" && !BY_FIELD_COLUMNS.includes(name);
  return {
    version,
    keys,
    rows: select(rows, [...keys, COMMIT, POSITION]),
    condition: condition && columnsIn(condition).every(isReadAsStored) ? condition : undefined,
  };
}

/** Whether each row to erase is still where it was found. */
export async function isInPlace(session: SqlSession, table: SqlTable | undefined, erasure: Erasure): Promise<boolean> {
  if (!table) return false;
  const { keys, rows } = deletionOf(table, erasure);
  return (await countOf(session, match("anti", rows, session.rows(table), [...keys, COMMIT, POSITION], true))) === 0;
}
