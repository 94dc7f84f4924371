/** An embedded DuckDB instance. Each statement gets a connection of its own, and no DuckDB error gets out unwrapped. */
import { availableParallelism } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type * as Bindings from "@duckdb/node-bindings";
import type { DataType } from "../model/data-type.js";
import { MetaxyError, messageOf, throwIfAborted } from "../model/errors.js";
import { onAbort } from "../model/on-abort.js";
import type { Value } from "../plan/expr.js";
import type { Statement } from "../sql/compile.js";
import type { Parameter } from "../sql/dialect.js";
import { XXHASH_FUNCTIONS } from "../sql/duckdb-dialect.js";
import { duckdb } from "./bindings.js";
import { guardExit } from "./exit-guard.js";
import { logicalTypeOf } from "./logical-types.js";
import { MemoryCap } from "./memory-cap.js";
import { scratchPath } from "./scratch.js";
import { type Chunk, chunkOf } from "./vectors.js";
import { registerXxhash } from "./xxhash.js";

const SETTINGS = {
  autoinstall_known_extensions: "false",
  autoload_known_extensions: "false",
  enable_external_file_cache: "false",
  disable_database_invalidation: "true",
  // A thread that hashes waits for the main one, so a few more than the cores keep both busy.
  threads: String(availableParallelism() + 2),
};
const POLL_MS = 5;
const CAPPED_BYTES_PER_THREAD = 48 * 2 ** 20;

function toValue(value: Value, type: DataType): Bindings.Value {
  const api = duckdb();
  if (typeof value === "string") return api.create_varchar(value);
  if (typeof value === "boolean") return api.create_bool(value);
  if (value instanceof Uint8Array) return api.create_blob(value);
  if (type.kind === "float") return api.create_double(Number(value));
  return type.kind === "timestamp"
    ? api.create_timestamp_tz({ micros: BigInt(value) })
    : api.create_int64(BigInt(value));
}

function toBound(parameter: Parameter): Bindings.Value {
  const { type } = parameter;
  if ("value" in parameter) return toValue(parameter.value, type);
  return duckdb().create_list_value(
    logicalTypeOf(type),
    parameter.values.map((value) => toValue(value, type)),
  );
}

function explained(cause: unknown): MetaxyError {
  if (cause instanceof MetaxyError) return cause;
  const [, kind, detail = ""] = /^(?:Failed to [^:]*: )?(?:([\w ]+) Error: )?(.*)/.exec(messageOf(cause)) ?? [];
  const problem = detail.replace(/[.!]*$/, ".");
  if (kind === "IO") {
    const advice = problem.includes("Too many open files")
      ? "Raise the limit with ulimit -n, or merge the store's parts with optimize()."
      : "Check the path, its permissions and the free space.";
    return new MetaxyError("IO_FAILED", `${problem} ${advice}`, { cause });
  }
  const remedy = kind === "Out of Memory" ? " Free memory or space in TMPDIR, or work on fewer rows at once." : "";
  return new MetaxyError("QUERY_FAILED", `The query failed: ${problem}${remedy}`, { cause });
}

/** For a direct call to DuckDB. */
export function explaining(call: () => void): void {
  try {
    call();
  } catch (error) {
    throw explained(error);
  }
}

type Manner = "usual" | "capped" | "unordered";

interface Prepared {
  readonly statement: Bindings.PreparedStatement;
  readonly connection: Bindings.Connection;
}

export class Database {
  #handle: Promise<Bindings.Database> | undefined;

  constructor(
    private readonly settings: Readonly<Record<string, string>> = {},
    /** That of a transaction, which all its statements share. */
    private readonly shared?: Bindings.Connection,
    readonly cap: MemoryCap = new MemoryCap(
      Number(settings.threads ?? SETTINGS.threads) * CAPPED_BYTES_PER_THREAD,
      (sql) => this.#set(sql),
    ),
  ) {}

  async #set(sql: string): Promise<void> {
    const connection = await this.connect();
    await duckdb()
      .query(connection, sql)
      .finally(() => duckdb().disconnect_sync(connection));
  }

  async #open(): Promise<Bindings.Database> {
    const api = duckdb();
    const config = api.create_config();
    for (const [name, value] of Object.entries({ ...SETTINGS, temp_directory: scratchPath(), ...this.settings })) {
      api.set_config(config, name, value);
    }
    const handle = await api.open(":memory:", config);
    const connection = await api.connect(handle);
    await api.query(connection, "SET GLOBAL TimeZone = 'UTC'");
    registerXxhash(connection);
    api.disconnect_sync(connection);
    return handle;
  }

  async connect(): Promise<Bindings.Connection> {
    this.#handle ??= this.#open().catch((error: unknown) => {
      this.#handle = undefined;
      throw explained(error);
    });
    return duckdb().connect(await this.#handle);
  }

  async *#using<T>(
    { sql, params }: Statement,
    signal: AbortSignal | undefined,
    work: (prepared: Prepared) => AsyncIterable<T>,
    manner: Manner = "usual",
  ): AsyncGenerator<T> {
    throwIfAborted(signal);
    const api = duckdb();
    const connection = this.shared ?? (await this.connect());
    const leave = await this.cap.enter(manner === "capped" ? "capped" : "free");
    const unguard = guardExit(
      connection,
      Object.values(XXHASH_FUNCTIONS).some((name) => sql.includes(name)),
    );
    // Repeated, because DuckDB forgets an interrupt that comes before the query starts.
    let interrupter: NodeJS.Timeout | undefined;
    const interrupt = (): void => {
      interrupter = setInterval(() => api.interrupt(connection), POLL_MS).unref();
    };
    const stopListening = onAbort(signal, interrupt);
    let statement: Bindings.PreparedStatement | undefined;
    let finished = false;
    try {
      if (manner === "unordered") await api.query(connection, "SET SESSION preserve_insertion_order = false");
      statement = await api.prepare(connection, sql);
      for (const [index, parameter] of params.entries()) api.bind_value(statement, index + 1, toBound(parameter));
      throwIfAborted(signal);
      yield* work({ statement, connection });
      finished = true;
    } catch (error) {
      throwIfAborted(signal);
      throw explained(error);
    } finally {
      stopListening();
      clearInterval(interrupter);
      // Ends what still runs off the main thread, which must stay free for the xxHash callback.
      if (!finished) await api.query(connection, "SELECT 1").catch(() => undefined);
      if (statement) api.destroy_prepare_sync(statement);
      unguard();
      leave();
      if (!this.shared) api.disconnect_sync(connection);
    }
  }

  /** What `work` runs, one statement at a time, takes effect only if it resolves. */
  async transaction<T>(work: (within: Database) => Promise<T>): Promise<T> {
    const connection = await this.connect();
    const within = new Database(this.settings, connection, this.cap);
    const run = (sql: string): Promise<number> => within.execute({ sql, params: [] });
    try {
      await run("BEGIN");
      const result = await work(within);
      await run("COMMIT");
      return result;
    } catch (error) {
      // After a failed commit there is nothing left to roll back.
      await run("ROLLBACK").catch(() => undefined);
      throw error;
    } finally {
      duckdb().disconnect_sync(connection);
    }
  }

  async #once<T>(
    statement: Statement,
    signal: AbortSignal | undefined,
    work: (prepared: Prepared) => Promise<T>,
    manner?: Manner,
  ): Promise<T> {
    const results: T[] = [];
    const steps = this.#using(
      statement,
      signal,
      async function* (prepared) {
        yield await work(prepared);
      },
      manner,
    );
    for await (const result of steps) results.push(result);
    return results[0] as T;
  }

  /** Runs a statement that gives a count or nothing. */
  execute(statement: Statement, signal?: AbortSignal): Promise<number> {
    return this.#once(statement, signal, executed);
  }

  /** Like `execute`, but inserts rows in any order, which spares DuckDB a second copy of them. Not for transactions. */
  executeUnordered(statement: Statement, signal?: AbortSignal): Promise<number> {
    return this.#once(statement, signal, executed, "unordered");
  }

  /** Like `execute`, but in a small and fixed amount of memory. If that is not enough, it is run again with all. */
  executeCapped(statement: Statement, signal?: AbortSignal): Promise<number> {
    return this.#once(statement, signal, executed, "capped").catch((error: unknown) =>
      /Out of Memory/.test(messageOf(error instanceof MetaxyError ? error.cause : error))
        ? this.execute(statement, signal)
        : Promise.reject(error),
    );
  }

  /** Like `execute`, but does not keep the process alive. The statement must not hash. */
  executeInBackground(statement: Statement, signal?: AbortSignal): Promise<number> {
    return this.#once(statement, signal, async (prepared) => {
      const { PendingState, pending_prepared, pending_execute_check_state, execute_pending } = duckdb();
      const pending = pending_prepared(prepared.statement);
      const waiting = [PendingState.RESULT_NOT_READY, PendingState.NO_TASKS_AVAILABLE];
      while (waiting.includes(pending_execute_check_state(pending))) await sleep(POLL_MS, undefined, { ref: false });
      return countIn(await execute_pending(pending));
    });
  }

  /** DuckDB ends a stream that fails just as it ends a whole one. Only the result's type tells them apart. */
  async *stream(statement: Statement, signal?: AbortSignal): AsyncGenerator<Chunk> {
    let whole = false;
    yield* this.#using(statement, signal, async function* (prepared) {
      const api = duckdb();
      const result = await api.execute_prepared_streaming(prepared.statement);
      // The next chunk is fetched while the consumer works on this one.
      let fetching = api.fetch_chunk(result);
      try {
        for (let handle = await fetching; handle && api.data_chunk_get_size(handle) > 0; handle = await fetching) {
          throwIfAborted(signal);
          fetching = api.fetch_chunk(result);
          fetching.catch(() => undefined);
          yield chunkOf(handle);
        }
      } finally {
        await fetching.catch(() => undefined);
      }
      whole = api.result_return_type(result) !== api.ResultType.INVALID;
    });
    if (whole) return;
    // Run to the end without streaming, the query reports its error.
    await this.execute(
      { ...statement, sql: `SELECT count(DISTINCT hash(t) % 2) FROM (${statement.sql}) AS t` },
      signal,
    );
    throw new MetaxyError(
      "QUERY_FAILED",
      "The query failed before its last row, but not when it was run again. Retry it.",
    );
  }

  /** The names and types of a query's columns. */
  describe({ sql, params }: Statement): Promise<{ name: string; logical: Bindings.LogicalType }[]> {
    return this.#once({ sql: `SELECT * FROM (${sql}) LIMIT 0`, params }, undefined, async ({ statement }) => {
      const api = duckdb();
      const result = await api.execute_prepared(statement);
      return Array.from({ length: api.column_count(result) }, (_, index) => ({
        name: api.column_name(result, index),
        logical: api.column_logical_type(result, index),
      }));
    });
  }
}

const executed = async ({ statement }: Prepared): Promise<number> =>
  countIn(await duckdb().execute_prepared(statement));

async function countIn(result: Bindings.Result): Promise<number> {
  const handle = await duckdb().fetch_chunk(result);
  if (!handle || duckdb().data_chunk_get_size(handle) === 0) return 0;
  return Number(Buffer.from(duckdb().vector_get_data(duckdb().data_chunk_get_vector(handle, 0), 8)).readBigInt64LE());
}

/** Serves every store in the process, so that rows move between stores without leaving it. */
export const database = new Database();
