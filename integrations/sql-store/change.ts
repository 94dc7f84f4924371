/**
 * Makes one change to a SQL store. Whatever can refuse it is checked before anything is changed.
 *
 * Without transactions, a write with an idempotency key first records the time that its rows will get. A retry gives
 * them that time again, and so can tell which of them the failed attempt stored.
 */
import { countOf } from "../../src/engine/executor.js";
import { describeType, findColumn, TIMESTAMP, widen } from "../../src/model/data-type.js";
import { MetaxyError, present } from "../../src/model/errors.js";
import { SYSTEM_TABLE_PREFIX } from "../../src/model/keys.js";
import { FEATURE_VERSION, HELPER_PREFIX, isSystemColumn, POSITION } from "../../src/model/system-columns.js";
import { show, showAll } from "../../src/model/text.js";
import { compare, literal } from "../../src/plan/expr.js";
import { conform, extend, filter, isEmpty, match, type Plan, without } from "../../src/plan/plan.js";
import { evolve } from "../../src/plan/schema-change.js";
import type { Append, Change, Committed, Erasure } from "../../src/store/backend.js";
import { Catalog } from "./catalog.js";
import type { Effects } from "./change-queue.js";
import { reserveTimes, tick } from "./clock.js";
import { deletionOf } from "./deletion.js";
import type { SchemaStep, SqlSession, SqlTable } from "./driver.js";
import { growthOf, isVersionsMap, samplesTable } from "./layout.js";
import { appendToLog, HORIZONS_LOG, type Log, logTable, readLog, WRITES_LOG } from "./logs.js";
import { refuseRounding } from "./rounding.js";
import { requireCreatable, type Site } from "./site.js";
import { firstFreeTime, stamped, timeOf, timesNeeded } from "./stamps.js";
import { checkLength } from "./versions.js";

const TIME = `${HELPER_PREFIX}time`;

/** The times that a change's rows get: `count` of them, from `first` on. */
interface Times {
  readonly first: bigint;
  readonly count: number;
  /** An earlier attempt chose them, and may have stored some of the rows. */
  readonly resumed: boolean;
}

const lastOf = ({ first, count }: Times): number => Number(first) + count - 1;

/** The rows in the table's types, apart from those that are a map there. */
function asStored(rows: Plan, table: SqlTable): Plan {
  const columns = without(rows, [POSITION]).columns.map((given) => {
    const stored = present(findColumn(table.columns, given.name));
    return isVersionsMap(stored) ? given : stored;
  });
  return conform(rows, columns);
}

/** Only a copy from a store with types by feature version has several appends for one table. */
function refuseMixedTypes(appends: readonly Append[]): void {
  for (const { table, rows } of appends) {
    const others = appends.flatMap((it) => (it.table === table ? it.rows.columns : []));
    for (const { name, type } of rows.columns) {
      const other = others.find((it) => it.name === name && !widen(it.type, type));
      if (!other) continue;
      throw new MetaxyError(
        "SCHEMA_MISMATCH",
        `Cannot write to the table ${show(table)}: the column ${show(name)} holds ${describeType(type)} at one feature ` +
          `version and ${describeType(other.type)} at another, and a SQL store has one type for all. Nothing was written. ` +
          "Copy only the current version, with withFeatureHistory: false.",
      );
    }
  }
}

export class SqlChange {
  readonly #appends: readonly Append[];
  readonly #erasures: readonly Erasure[];
  readonly #drops: readonly string[];

  constructor(
    private readonly site: Site,
    private readonly session: SqlSession,
    private readonly catalog: Catalog,
    private readonly change: Change,
  ) {
    this.#appends = change.appends ?? [];
    this.#erasures = change.erasures ?? [];
    this.#drops = (change.drops ?? []).filter((name) => catalog.find(name));
  }

  async run(stillHolds: () => Promise<boolean>): Promise<Committed | undefined> {
    const { session } = this;
    const { started, committed } = await this.#earlierAttempt();
    if (committed) return { commit: committed, repeated: true };
    if (!(await stillHolds()) || this.#erasures.some(({ table }) => !this.catalog.find(table))) return undefined;
    const steps = [...this.#appends.flatMap((append) => this.#stepsFor(append)), ...this.#logSteps()];
    if (
      steps.length + this.#appends.length + this.#erasures.length + this.#drops.length === 0 &&
      !this.change.idempotencyKey
    )
      return { commit: tick(), repeated: false };
    await this.#checkStoredValues(steps);
    const times = await this.#chooseTimes(started);
    this.site.queue.announce(this.#effects(times));
    const make = (within: SqlSession): Promise<void> => this.#make(within, steps, times);
    await (session.transaction ? session.transaction(make) : make(session));
    return { commit: lastOf(times), repeated: false };
  }

  /** Throws if the tables cannot take the appends. */
  async validate(): Promise<void> {
    refuseMixedTypes(this.#appends);
    await this.#checkStoredValues(this.#appends.flatMap((append) => this.#stepsFor(append)));
  }

  async #checkStoredValues(steps: readonly SchemaStep[]): Promise<void> {
    for (const { table: name } of this.#appends) {
      const table = this.catalog.find(name);
      if (table) await checkLength(this.site, this.session, table);
    }
    await refuseRounding(this.session, steps);
  }

  async #earlierAttempt(): Promise<{ readonly started?: number; readonly committed?: number }> {
    const key = this.change.idempotencyKey;
    if (key === undefined) return {};
    const records = await readLog(this.session, this.catalog.find(WRITES_LOG.bareName), WRITES_LOG, key);
    const record = records.find(({ committed }) => committed) ?? records[0];
    if (!record) return {};
    const tables = String(record.table_names).split(",").filter(Boolean);
    // That cannot be a retry, and taking it for one would drop these rows without a word.
    if (tables.length > 0 && this.#appends.length > 0 && !this.#appends.some(({ table }) => tables.includes(table))) {
      throw new MetaxyError(
        "INVALID_ARGUMENT",
        `The idempotencyKey ${show(key)} was used for a write to ${showAll(tables)}. ` +
          "Nothing was written. Give each write a key of its own.",
      );
    }
    return { started: Number(record.started), committed: Number(record.committed) };
  }

  #stepsFor({ table: name, keys, rows }: Append): readonly SchemaStep[] {
    const { site } = this;
    const table = this.catalog.find(name);
    const wanted = samplesTable(site.tablePrefix, name, keys, rows.columns);
    const isOwn = name.startsWith(SYSTEM_TABLE_PREFIX);
    if (!table && !isOwn) requireCreatable(site, name);
    const action = `Cannot write to the table ${show(wanted.name)}`;
    evolve(table?.columns.filter((it) => !isVersionsMap(it)) ?? [], wanted.columns, action);
    const { steps } = growthOf(table, wanted, site.driver);
    // The user's own columns have met the policy already.
    const forbidden = steps.find((step) => "column" in step && isSystemColumn(step.column.name));
    if (isOwn || site.onSchemaChange === "append" || !forbidden || !("column" in forbidden)) return steps;
    const problem = forbidden.kind === "add_column" ? "it has no column" : "there is no room for every field in";
    throw new MetaxyError(
      "SCHEMA_MISMATCH",
      `${action}: ${problem} ${forbidden.column.name}, and onSchemaChange is ${show(site.onSchemaChange)}. ` +
        'Nothing was written. Run `metaxy schema apply`, or set it to "append".',
    );
  }

  #logSteps(): SchemaStep[] {
    const needed = [
      ...(this.change.idempotencyKey === undefined ? [] : [WRITES_LOG]),
      ...(this.#erasures.length + this.#drops.length > 0 ? [HORIZONS_LOG] : []),
    ];
    return needed
      .filter(({ bareName }) => !this.catalog.find(bareName))
      .map((log) => ({ kind: "create_table", table: logTable(this.site.tablePrefix, log) }));
  }

  async #chooseTimes(started: number | undefined): Promise<Times> {
    let count = 1;
    for (const append of this.#appends) count = Math.max(count, await timesNeeded(this.session, append));
    if (started !== undefined) return { first: BigInt(started), count, resumed: true };
    let first = reserveTimes(count);
    for (const append of this.#appends)
      first = await firstFreeTime(this.session, this.catalog.find(append.table), append, first);
    return { first, count, resumed: false };
  }

  /** Rows with earlier times cannot be found among those written since a commit, so they count as a rewrite. */
  #effects({ resumed }: Times): Effects {
    const prefix = this.site.tablePrefix;
    const shrunk = [...this.#drops, ...this.#erasures.map(({ table }) => table)];
    return new Map([
      ...this.#appends.map(
        ({ table, keepTimes }) => [prefix + table, keepTimes || resumed ? "rewritten" : "appended"] as const,
      ),
      ...shrunk.map((table) => [prefix + table, "rewritten"] as const),
    ]);
  }

  async #make(session: SqlSession, steps: readonly SchemaStep[], times: Times): Promise<void> {
    const { idempotencyKey } = this.change;
    for (const step of steps) await session.alter(step);
    const catalog = steps.length > 0 ? await Catalog.read(session, this.site.tablePrefix) : this.catalog;
    const tableOf = (name: string): SqlTable => present(catalog.find(name));
    const log = async (to: Log, rows: readonly object[]): Promise<void> => {
      if (rows.length > 0) await appendToLog(session, tableOf(to.bareName), to, rows);
    };
    const recordWrite = async (committed: number): Promise<void> => {
      const table_names = this.#appends.map(({ table }) => table).join(",");
      const record = { idempotency_key: idempotencyKey, table_names, started: Number(times.first), committed };
      if (idempotencyKey !== undefined) await log(WRITES_LOG, [record]);
    };

    if (!this.session.transaction && !times.resumed) await recordWrite(0);
    for (const append of this.#appends) await this.#insert(session, tableOf(append.table), append, times);
    await log(HORIZONS_LOG, this.#horizons(lastOf(times)));
    for (const erasure of this.#erasures) await this.#erase(session, tableOf(erasure.table), erasure);
    for (const name of this.#drops) await session.alter({ kind: "drop_table", table: tableOf(name) });
    await recordWrite(lastOf(times));
  }

  #horizons(commit: number): object[] {
    const dropped = this.#drops.map((table) => ({ table, version: "", horizon: commit }));
    return [...this.#erasures, ...dropped].map(({ table, version, horizon = commit }) => ({
      table_name: table,
      feature_version: version,
      history: commit,
      latest: horizon,
    }));
  }

  #erase(session: SqlSession, table: SqlTable, erasure: Erasure): Promise<void> {
    // The condition might hold for rows that this very change has added.
    const grew = this.#appends.some((append) => append.table === erasure.table);
    return session.delete(table, deletionOf(table, grew ? { ...erasure, condition: undefined } : erasure));
  }

  async #insert(session: SqlSession, table: SqlTable, append: Append, times: Times): Promise<void> {
    const rows = asStored(stamped(append, times.first, times.count), table);
    if (isEmpty(rows)) return;
    const { idempotencyKey } = this.change;
    const key = idempotencyKey === undefined ? undefined : `${times.first}/${idempotencyKey}`;
    if (!times.resumed) return session.insert(table, rows, key);
    const all = session.rows(table);
    const stored = append.keepTimes ? all : filter(all, compare(">=", timeOf(all), literal(times.first, TIMESTAMP)));
    const timed = (plan: Plan): Plan => extend(plan, [[TIME, timeOf(plan)]]);
    const missing = await session.materialize(
      without(match("anti", timed(rows), timed(stored), [...append.keys, FEATURE_VERSION, TIME]), [TIME]),
    );
    try {
      // In their first order, so that the earlier attempt is recognised if it is still on its way.
      const whole = missing.rows === (await countOf(session, rows));
      if (missing.rows > 0) await session.insert(table, whole ? rows : missing.plan, key);
    } finally {
      missing.release();
    }
  }
}
