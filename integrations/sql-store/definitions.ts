/** Pushed definitions, in the table that Python Metaxy keeps them in. Only `recorded_at` orders its rows. */
import { totalsOf } from "../../src/engine/executor.js";
import type { CallOptions } from "../../src/frame/call-options.js";
import { present } from "../../src/model/errors.js";
import { compareText } from "../../src/model/text.js";
import { dateFromMicros, microsOf } from "../../src/model/timestamp.js";
import { greatest } from "../../src/plan/expr.js";
import { column } from "../../src/plan/plan.js";
import { PUSHED_TABLE, type PushedDefinitions, type PushedRow } from "../../src/store/pushed-definitions.js";
import { Catalog } from "./catalog.js";
import type { SqlSession, SqlTable } from "./driver.js";
import { appendToLog, logTable, PUSHED_LOG, readLog } from "./logs.js";
import { requireCreatable, type Site, withSession } from "./site.js";

async function lastRecorded(session: SqlSession, table: SqlTable): Promise<bigint | undefined> {
  const rows = session.rows(table);
  const [last] = await totalsOf(session, rows, [greatest(column(rows, "recorded_at"))]);
  return last instanceof Date ? microsOf(last) : undefined;
}

export class SqlDefinitions implements PushedDefinitions {
  constructor(private readonly site: Site) {}

  async #tableIn(session: SqlSession): Promise<SqlTable | undefined> {
    return (await Catalog.read(session, this.site.tablePrefix)).find(PUSHED_TABLE);
  }

  read(call: CallOptions): Promise<PushedRow[]> {
    return withSession(this.site, call, async (session) => {
      const stored = await readLog(session, await this.#tableIn(session), PUSHED_LOG);
      const rows = stored.map(({ deleted_at, ...row }) => row as unknown as PushedRow);
      return rows.sort(
        (left, right) =>
          Number(microsOf(left.recorded_at) - microsOf(right.recorded_at)) ||
          compareText(left.feature_key, right.feature_key),
      );
    });
  }

  async #create(session: SqlSession): Promise<SqlTable> {
    requireCreatable(this.site, PUSHED_TABLE);
    await session.alter({ kind: "create_table", table: logTable(this.site.tablePrefix, PUSHED_LOG) });
    return present(await this.#tableIn(session));
  }

  async append(rows: readonly PushedRow[], call: CallOptions): Promise<void> {
    if (rows.length === 0) return;
    const append = async (session: SqlSession): Promise<void> => {
      const table = (await this.#tableIn(session)) ?? (await this.#create(session));
      const last = await lastRecorded(session, table);
      const later = rows.map((row) =>
        last !== undefined && microsOf(row.recorded_at) <= last
          ? { ...row, recorded_at: dateFromMicros(last + 1n) }
          : row,
      );
      // Any commit may start a checkpoint, which moves rows of other tables.
      this.site.queue.announce(new Map());
      await appendToLog(session, table, PUSHED_LOG, later);
    };
    await this.site.queue.inTurn(() => withSession(this.site, call, append));
  }
}
