/** Runs one call's plans and changes. The tables are attached to the embedded engine, so every plan runs there whole. */
import { type Database, database } from "../../src/engine/database.js";
import { copyStatement, type Executor, embeddedExecutor, rowsOf } from "../../src/engine/executor.js";
import { hashedStream } from "../../src/engine/hashed-stream.js";
import type { Relation } from "../../src/engine/relation.js";
import type { Chunk } from "../../src/engine/vectors.js";
import { type Column, findColumn, INTEGER, namesOf, TEXT } from "../../src/model/data-type.js";
import { MetaxyError, present } from "../../src/model/errors.js";
import {
  COMMIT,
  DELETED_AT,
  FEATURE_VERSION,
  HELPER_PREFIX,
  POSITION,
  UPDATED_AT,
} from "../../src/model/system-columns.js";
import { show } from "../../src/model/text.js";
import { lastPerKey } from "../../src/plan/last-per-key.js";
import { column, hasColumn, isEmpty, type Plan, project } from "../../src/plan/plan.js";
import { compile } from "../../src/sql/compile.js";
import { duckdbDialect, duckdbTypeName } from "../../src/sql/duckdb-dialect.js";
import type { Deletion, SchemaStep, SqlSession, SqlTable, StoredColumn } from "../sql-store/driver.js";
import { isVersionsMap } from "../sql-store/layout.js";
import { spooled } from "../sql-store/rows-file.js";
import type { Attachment } from "./attachment.js";
import type { DuckDBCatalog } from "./catalog.js";
import { latestByJoin } from "./latest.js";
import { readValue, statementsOf, versionsMap } from "./statements.js";
import type { Usage } from "./usage.js";

const { quote } = duckdbDialect;
/** Larger tables are compared in a fixed amount of memory, and their increment is kept in a file. */
const MOST_ROWS_IN_MEMORY = 2 ** 21;
const DOOMED = `${HELPER_PREFIX}doomed`;

/** The types that hold every value of our type for them. Others' tables may have narrower ones, such as FLOAT or DATE. */
const ROOMY_TYPE =
  /^(FLOAT\[\]|MAP\(VARCHAR, VARCHAR\)|(VARCHAR|BIGINT|DOUBLE|BOOLEAN|BLOB|TIMESTAMP( WITH TIME ZONE)?)(\[\])*)$/;

const hidesRowIds = (columns: readonly Column[]): boolean => columns.some(({ name }) => name.toLowerCase() === "rowid");

/** Later rows have greater row ids, so the last of two that Python wrote at one time wins. */
function positionIn({ columns }: SqlTable): string {
  return hidesRowIds(columns)
    ? `CAST(hash(${columns.map(({ name }) => quote(name)).join(", ")}) >> 12 AS BIGINT)`
    : "rowid";
}

function commitIn({ columns }: SqlTable): string {
  const times = [DELETED_AT, UPDATED_AT].flatMap((name) => findColumn(columns, name) ?? []);
  return `coalesce(${[...times.map((it) => `epoch_us(${readValue(it)})`), "CAST(0 AS BIGINT)"].join(", ")})`;
}

export class DuckDBSession implements SqlSession {
  readonly #embedded: Executor;
  private readonly catalog: DuckDBCatalog;
  /** By table, the fields of the rows that the transaction has added. */
  readonly #fields = new Map<string, readonly string[]>();
  #altered = false;
  #isLarge = false;

  constructor(
    private readonly attachment: Attachment,
    private readonly usage: Usage,
    private readonly signal: AbortSignal | undefined,
    private readonly engine: Database = database,
  ) {
    this.#embedded = embeddedExecutor(signal, engine);
    this.catalog = attachment.catalog;
    usage.enter(this);
  }

  async *chunks(plan: Plan): AsyncGenerator<Chunk> {
    if (isEmpty(plan)) return;
    yield* hashedStream(plan, (rest) =>
      this.usage.watched(this.engine.stream(compile(rest, duckdbDialect), this.signal)),
    );
  }

  anticipate(rows: number): void {
    this.#isLarge ||= rows > MOST_ROWS_IN_MEMORY;
  }

  materialize(plan: Plan): Promise<Relation> {
    if (!this.#isLarge || isEmpty(plan)) return this.#embedded.materialize(plan);
    return spooled(plan, (rows, path) => database.executeCapped(copyStatement(rows, path), this.signal));
  }

  writeParquet(plan: Plan, path: string): Promise<number> {
    return this.#embedded.writeParquet(plan, path);
  }

  async tables(): Promise<readonly SqlTable[]> {
    await this.attachment.ready();
    return this.#altered ? this.catalog.readTables(this.engine) : this.catalog.tables(database);
  }

  rows(table: SqlTable): Plan {
    const values = table.columns.map((it) => `${readValue(it)} AS ${quote(it.name)}`);
    const order = [`${commitIn(table)} AS ${COMMIT}`, `${positionIn(table)} AS ${POSITION}`];
    const sql = `SELECT ${[...values, ...order].join(", ")} FROM ${this.catalog.pathOf(table.name)}`;
    const columns = [
      ...table.columns.map(({ name, type }) => ({ name, type })),
      ...[COMMIT, POSITION].map((name) => ({ name, type: INTEGER })),
    ];
    return { kind: "query", sql: () => sql, params: [], tables: [], columns };
  }

  latest(rows: Plan, keys: readonly string[]): Plan {
    const canJoin = keys.length > 0 && !hidesRowIds(rows.columns);
    return canJoin ? latestByJoin(rows, keys) : lastPerKey(rows, keys, [COMMIT, POSITION]);
  }

  fieldNames(table: SqlTable, roughly: boolean): Promise<readonly string[]> {
    return this.catalog.fieldNames(database, table, roughly);
  }

  /** DuckDB would round a value into a narrower column without a word. */
  async #refuseLosses(table: SqlTable, rows: Plan): Promise<void> {
    const narrow = table.columns.filter(
      (it) =>
        hasColumn(rows, it.name) && it.type.kind !== "null" && !isVersionsMap(it) && !ROOMY_TYPE.test(it.nativeType),
    );
    if (narrow.length === 0) return;
    const lossIn = ({ name, type, nativeType }: StoredColumn, at: number): string =>
      `any_value(CAST(${quote(name)} AS VARCHAR)) FILTER (TRY_CAST(TRY_CAST(${quote(name)} AS ${nativeType}) AS ${duckdbTypeName(type)}) IS DISTINCT FROM ${quote(name)}) AS c${at}`;
    const [losses] = await rowsOf(this, {
      kind: "query",
      sql: () => `SELECT ${narrow.map(lossIn).join(", ")} FROM given`,
      params: [],
      tables: [["given", rows]],
      columns: narrow.map((_, at) => ({ name: `c${at}`, type: TEXT })),
    });
    for (const [at, { name, nativeType }] of narrow.entries()) {
      const value = losses?.[`c${at}`];
      if (value === null) continue;
      throw new MetaxyError(
        "PRECISION_LOSS",
        `Cannot write to the table ${show(table.name)}: its column ${show(name)} is ${nativeType}, which cannot hold ` +
          `${show(value)} exactly. Nothing was written. Change the column's type, or the value.`,
      );
    }
  }

  async insert(table: SqlTable, rows: Plan): Promise<void> {
    await this.#refuseLosses(table, rows);
    const goesToMap = ({ name }: Column): boolean => isVersionsMap(present(findColumn(table.columns, name)));
    const values = rows.columns.map((it) => (goesToMap(it) ? versionsMap(it) : quote(it.name)));
    const { sql, params } = compile(rows, duckdbDialect);
    const target = `${this.catalog.pathOf(table.name)} (${namesOf(rows.columns).map(quote).join(", ")})`;
    await this.engine.execute(
      { sql: `INSERT INTO ${target} SELECT ${values.join(", ")} FROM (${sql})`, params },
      this.signal,
    );
    const added = rows.columns
      .filter(goesToMap)
      .flatMap(({ type }) => (type.kind === "struct" ? namesOf(type.fields) : []));
    this.#fields.set(table.name, [...(this.#fields.get(table.name) ?? []), ...added]);
  }

  async delete(table: SqlTable, { version, keys, rows }: Deletion): Promise<void> {
    const doomed = project(
      rows,
      [...keys, COMMIT, POSITION].map((name, at) => [`${DOOMED}${at}`, column(rows, name)]),
    );
    const stored = [
      ...keys.map((name) => readValue(present(findColumn(table.columns, name)))),
      commitIn(table),
      positionIn(table),
    ];
    const { sql, params } = compile(doomed, duckdbDialect);
    const conditions = [
      `${FEATURE_VERSION} = $${params.length + 1}`,
      ...stored.map((value, at) => `${value} IS NOT DISTINCT FROM ${DOOMED}${at}`),
    ];
    const statement = {
      sql: `DELETE FROM ${this.catalog.pathOf(table.name)} USING (${sql}) AS ${DOOMED} WHERE ${conditions.join(" AND ")}`,
      params: [...params, { type: TEXT, value: version }],
    };
    await this.engine.execute(statement, this.signal);
  }

  /** Empties the write-ahead log. Blocks that are freed keep their bytes until they are used again. */
  async scrub(): Promise<void> {
    await this.engine.execute({ sql: `CHECKPOINT ${this.catalog.databaseName}`, params: [] }, this.signal);
  }

  async alter(step: SchemaStep): Promise<void> {
    if (this.engine === database) return this.transaction((within) => within.alter(step));
    this.#altered = true;
    for (const sql of statementsOf(step, (name) => this.catalog.pathOf(name)))
      await this.engine.execute({ sql, params: [] }, this.signal);
  }

  async transaction<T>(work: (session: SqlSession) => Promise<T>): Promise<T> {
    let within: DuckDBSession | undefined;
    try {
      return await database.transaction((engine) => {
        within = new DuckDBSession(this.attachment, this.usage, this.signal, engine);
        return work(within);
      });
    } finally {
      within?.release();
      if (within) await within.#updateCatalog();
    }
  }

  async #updateCatalog(): Promise<void> {
    if (this.#altered) this.catalog.forget();
    for (const [table, names] of this.#fields) await this.catalog.noteFields(table, names);
  }

  release(): void {
    this.usage.exit(this);
  }
}
