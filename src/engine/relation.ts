/**
 * Rows held by the embedded engine, which spills them to the temporary folder when memory runs short.
 *
 * Each relation is a database of its own: detaching one returns its memory at once, and dropping a table does not.
 */
import { type Column, INTEGER } from "../model/data-type.js";
import { present } from "../model/errors.js";
import { HELPER_PREFIX, POSITION } from "../model/system-columns.js";
import { call, integer } from "../plan/expr.js";
import { column, empty, extend, isEmpty, type Plan, union, without } from "../plan/plan.js";
import { compile, type Statement } from "../sql/compile.js";
import { duckdbDialect, duckdbTypeName } from "../sql/duckdb-dialect.js";
import { duckdb } from "./bindings.js";
import { database, explaining } from "./database.js";
import { encode, UnfitValue } from "./encode.js";
import { logicalTypeOf } from "./logical-types.js";

/** Rows in a fixed order, kept until every holder has released them. */
export interface Relation {
  readonly rows: number;
  readonly plan: Plan;
  /** The same with each row's position, counted from 0. */
  readonly positioned: Plan;
  /** Adds a holder. */
  retain(): Relation;
  release(): void;
}

/** A value of the named column cannot be stored. */
export class UnfitColumn extends Error {
  constructor(
    readonly column: string,
    readonly value: UnfitValue,
  ) {
    super(value.message);
  }
}

/** A table of rows whose columns have the same types. */
interface Segment {
  readonly table: string;
  readonly columns: readonly Column[];
  rows: number;
}

const ROW_ID = `${HELPER_PREFIX}row_id`;
let relationsMade = 0;

// Users' names never become a table's: one of them could be `rowid`.
const storedNames = (columns: readonly Column[]): string[] => columns.map((_, index) => `c${index}`);
const run = (sql: string): Promise<number> => database.execute({ sql, params: [] });
const sameColumns = (left: readonly Column[], right: readonly Column[]): boolean =>
  left === right || JSON.stringify(left) === JSON.stringify(right);

function withRows(command: string, plan: Plan): Statement {
  const { sql, params } = compile(plan, duckdbDialect);
  return { sql: `${command} SELECT * FROM (${sql})`, params };
}

export class RelationBuilder {
  readonly #name = `relation${++relationsMade}`;
  readonly #segments: Segment[] = [];
  #attached = false;
  #appender: { append(values: readonly (readonly unknown[])[], rows: number): void; close(): void } | undefined;

  async #addSegment(columns: readonly Column[]): Promise<Segment> {
    this.#closeAppender();
    if (!this.#attached) await run(`ATTACH ':memory:' AS ${this.#name}`);
    this.#attached = true;
    const segment = { table: `t${this.#segments.length}`, columns, rows: 0 };
    this.#segments.push(segment);
    return segment;
  }

  #closeAppender(): void {
    const appender = this.#appender;
    this.#appender = undefined;
    appender?.close();
  }

  async #addEmptyTable(columns: readonly Column[]): Promise<Segment> {
    const segment = await this.#addSegment(columns);
    const declared = columns.map(({ type }, at) => `c${at} ${duckdbTypeName(type)}`);
    await run(`CREATE TABLE ${this.#name}.${segment.table} (${declared.join(", ")})`);
    return segment;
  }

  async #openAppender(columns: readonly Column[]): Promise<void> {
    const api = duckdb();
    const { table } = await this.#addEmptyTable(columns);
    const connection = await database.connect();
    const appender = api.appender_create_ext(connection, this.#name, "main", table);
    const chunk = api.create_data_chunk(columns.map(({ type }) => logicalTypeOf(type)));
    const leave = await database.cap.enter("free");
    this.#appender = {
      append(values, rows) {
        api.data_chunk_reset(chunk);
        for (const [index, { name, type }] of columns.entries()) {
          try {
            encode(api.data_chunk_get_vector(chunk, index), present(values[index]), type);
          } catch (error) {
            throw error instanceof UnfitValue ? new UnfitColumn(name, error) : error;
          }
        }
        api.data_chunk_set_size(chunk, rows);
        explaining(() => api.append_data_chunk(appender, chunk));
      },
      close() {
        try {
          explaining(() => api.appender_close_sync(appender));
        } finally {
          api.data_chunk_reset(chunk);
          api.disconnect_sync(connection);
          leave();
        }
      },
    };
  }

  /** Adds at most a chunk of rows, given by column. Throws `UnfitColumn`. */
  async addValues(columns: readonly Column[], values: readonly (readonly unknown[])[], rows: number): Promise<void> {
    if (!this.#appender || !sameColumns(present(this.#segments.at(-1)).columns, columns))
      await this.#openAppender(columns);
    present(this.#appender).append(values, rows);
    present(this.#segments.at(-1)).rows += rows;
  }

  /** Adds the rows of a plan. */
  async addPlan(plan: Plan, signal?: AbortSignal): Promise<void> {
    if (isEmpty(plan)) return;
    const last = this.#segments.at(-1);
    const continues = last !== undefined && !this.#appender && sameColumns(last.columns, plan.columns);
    const segment = continues ? last : await this.#addSegment(plan.columns);
    const table = `${this.#name}.${segment.table}`;
    const command = continues
      ? `INSERT INTO ${table}`
      : `CREATE TABLE ${table} (${storedNames(plan.columns).join(", ")}) AS`;
    const added = await database.execute(withRows(command, plan), signal);
    segment.rows += added;
  }

  /** Gives a function like `addPlan`, for plans with these columns, that keeps no order and may run beside others. */
  async addLane(columns: readonly Column[], signal?: AbortSignal): Promise<(plan: Plan) => Promise<void>> {
    const segment = await this.#addEmptyTable(columns);
    const command = `INSERT INTO ${this.#name}.${segment.table}`;
    return async (plan) => {
      const added = await database.executeUnordered(withRows(command, plan), signal);
      segment.rows += added;
    };
  }

  /** Runs `fill`, which gives the columns that the relation has even without rows. */
  static async build(fill: (builder: RelationBuilder) => Promise<readonly Column[]>): Promise<Relation> {
    const builder = new RelationBuilder();
    try {
      const columns = await fill(builder);
      builder.#closeAppender();
      return builder.#finish(columns);
    } catch (error) {
      await Promise.resolve()
        .then(() => builder.#closeAppender())
        .catch(() => undefined);
      builder.#free();
      throw error;
    }
  }

  #free(): void {
    // A failure here can only leave memory in use.
    if (this.#attached) run(`DETACH ${this.#name}`).catch(() => undefined);
    this.#attached = false;
  }

  #finish(columns: readonly Column[]): Relation {
    const position = { name: POSITION, type: INTEGER };
    let rows = 0;
    const tables = this.#segments
      .filter((segment) => segment.rows > 0)
      .map((segment) => {
        const table: Plan = {
          kind: "table",
          path: [this.#name, "main", segment.table],
          stored: [...storedNames(segment.columns), "rowid"],
          columns: [...segment.columns, { name: ROW_ID, type: INTEGER }],
        };
        const offset = integer(rows);
        rows += segment.rows;
        return { table, position: call("+", INTEGER, column(table, ROW_ID), offset) };
      });
    if (rows === 0) this.#free();
    let holders = 1;
    const relation: Relation = {
      rows,
      plan: union([empty(columns), ...tables.map(({ table }) => without(table, [ROW_ID]))]),
      positioned: union([
        empty([...columns, position]),
        ...tables.map((it) => without(extend(it.table, [[POSITION, it.position]]), [ROW_ID])),
      ]),
      retain() {
        holders++;
        return relation;
      },
      release: () => {
        if (--holders === 0) this.#free();
      },
    };
    return relation;
  }
}
