/**
 * A database file, attached to the embedded engine, so that one plan can join its tables with any other rows of the
 * process. DuckDB attaches a file only once, so all the stores of one file share it.
 */

import { randomUUID } from "node:crypto";
import { mkdir, realpath, stat } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { database } from "../../src/engine/database.js";
import { MetaxyError, messageOf } from "../../src/model/errors.js";
import { NoStoreYet } from "../../src/store/no-store-yet.js";
import { DuckDBCatalog } from "./catalog.js";
import { literalText } from "./statements.js";
import type { Usage } from "./usage.js";

const IN_MEMORY = ":memory:";
type Mode = Usage["mode"];

const attachments = new Map<string, Attachment>();
let lastTurn: Promise<unknown> = Promise.resolve();

/** A file that is still being detached cannot be attached. */
function inTurn<T>(work: () => Promise<T>): Promise<T> {
  const result = lastTurn.then(work);
  lastTurn = result.catch(() => undefined);
  return result;
}

/** The same path for every name that the file has through symbolic links. */
async function realPathOf(given: string, mode: Mode): Promise<string> {
  const path = resolve(given);
  const found = await stat(path).catch(() => undefined);
  if (found?.isFile()) return realpath(path);
  if (found)
    throw new MetaxyError(
      "NOT_A_STORE",
      `${path} is not a file. Name a DuckDB file, or use type "native" for a folder.`,
    );
  if (mode === "r")
    throw new NoStoreYet(`There is no DuckDB database at ${path}. Check the path, or write to the store to create it.`);
  try {
    await mkdir(dirname(path), { recursive: true });
    return join(await realpath(dirname(path)), basename(path));
  } catch (cause) {
    throw new MetaxyError(
      "IO_FAILED",
      `Cannot create ${path}: ${messageOf(cause)}. Check the path and its permissions.`,
      { cause },
    );
  }
}

const stillRead = (path: string): MetaxyError =>
  new MetaxyError(
    "STORE_LOCKED",
    `The DuckDB file ${path} is being read through a store that this process opened earlier. Finish that call or ` +
      "loop first, or open the store that writes before the one that reads.",
  );

function explained(error: unknown, path: string): unknown {
  const cause = error instanceof MetaxyError ? error.cause : error;
  const detail = messageOf(cause);
  if (/Could not set lock|being used by another process|already open in/.test(detail)) {
    const holder = /\(PID (\d+)\)/.exec(detail)?.[1];
    return new MetaxyError(
      "STORE_LOCKED",
      `The DuckDB file ${path} is locked by another process${holder ? ` (PID ${holder})` : ""}. A file can be open in one ` +
        'process that writes, or in several that only read (mode "r"). Close it there, or use the native store ' +
        '(type = "native"), which many processes can read and write at once.',
      { cause },
    );
  }
  if (/file handle conflict|already attached/.test(detail)) return stillRead(path);
  if (/version number|newer version/.test(detail)) {
    const problem = `${path} was written by a DuckDB release whose files this one cannot read.`;
    return new MetaxyError("UNSUPPORTED_FORMAT", `${problem} Use the same release on both sides.`, { cause });
  }
  if (/not a valid DuckDB database|Corrupt database|Could not read enough bytes|[Ee]xtension/.test(detail))
    return new MetaxyError(
      "NOT_A_STORE",
      `${path} is not a DuckDB database, or is damaged. Check the path, or restore a backup.`,
      { cause },
    );
  return error;
}

export class Attachment {
  /** The database's name in SQL. */
  readonly name = `store_${randomUUID().replaceAll("-", "")}`;
  readonly catalog = new DuckDBCatalog(this.name);
  #mode: Mode | undefined;
  readonly #users = new Set<Usage>();

  private constructor(readonly path: string) {}

  /** A file's stays the same when it is attached again. */
  get id(): string {
    return this.path === IN_MEMORY ? this.name : this.path;
  }

  /** Each call is matched by one of `leave`. */
  static join(given: string, usage: Usage): Promise<Attachment> {
    const { mode } = usage;
    return inTurn(async () => {
      const path = given === IN_MEMORY ? given : await realPathOf(given, mode);
      const attachment = attachments.get(path) ?? new Attachment(path);
      if (attachment.#mode !== "w" && attachment.#mode !== mode) await attachment.#reattach(mode);
      attachment.#users.add(usage);
      if (path !== IN_MEMORY) attachments.set(path, attachment);
      return attachment;
    });
  }

  /** Resolves once the file is not between being attached for reading and for writing. */
  async ready(): Promise<void> {
    await lastTurn;
  }

  async #attach(mode: Mode): Promise<void> {
    const readOnly = mode === "r" && this.path !== IN_MEMORY;
    const sql = `ATTACH ${literalText(this.path)} AS ${this.name} (TYPE duckdb${readOnly ? ", READ_ONLY" : ""})`;
    await database.execute({ sql, params: [] }).catch((error: unknown) => {
      throw explained(error, this.path);
    });
    this.#mode = mode;
  }

  async #detach(): Promise<void> {
    if (this.#mode) await database.execute({ sql: `DETACH ${this.name}`, params: [] });
    this.#mode = undefined;
    this.catalog.forget();
  }

  /** If the file cannot be had for writing, those who were reading it keep it. */
  async #reattach(mode: Mode): Promise<void> {
    if ([...this.#users].some(({ isBusy }) => isBusy)) throw stillRead(this.path);
    const earlier = this.#mode;
    await this.#detach();
    try {
      await this.#attach(mode);
    } catch (error) {
      if (earlier) await this.#attach(earlier).catch(() => undefined);
      throw error;
    }
  }

  async leave(usage: Usage): Promise<void> {
    await usage.end();
    return inTurn(async () => {
      this.#users.delete(usage);
      if (this.#users.size > 0) return;
      attachments.delete(this.path);
      await this.#detach();
    });
  }
}
