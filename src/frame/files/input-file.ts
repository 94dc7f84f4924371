/** A user's file as bytes that can be read more than once, and the errors that name it. */
import { createReadStream, createWriteStream } from "node:fs";
import { stat } from "node:fs/promises";
import { extname } from "node:path";
import { pipeline } from "node:stream";
import { pipeline as pipe } from "node:stream/promises";
import { createGunzip } from "node:zlib";
import { withScratchFile } from "../../engine/scratch.js";
import { type ErrorCode, MetaxyError, messageOf, throwIfAborted } from "../../model/errors.js";
import { show } from "../../model/text.js";
import type { FileFormat, FileOptions } from "./options.js";

/** A file, and how to read it. */
export interface FileRequest {
  /** As the caller wrote it, for messages. */
  readonly name: string;
  readonly path: string;
  readonly options: FileOptions;
}

/** One row as the file spells it. `line` is where it starts; in Parquet, the number of the row. */
export interface FileRecord {
  readonly names: readonly string[];
  readonly values: readonly unknown[];
  readonly line: number;
}

/** Past this, a quotation mark or a bracket was most likely never closed. */
export const MAX_RECORD_SIZE = 64 * 2 ** 20;

const FORMATS_BY_EXTENSION = new Map<string, FileFormat>([
  [".csv", "csv"],
  [".tsv", "tsv"],
  [".tab", "tsv"],
  [".json", "json"],
  [".jsonl", "jsonl"],
  [".ndjson", "jsonl"],
  [".parquet", "parquet"],
]);

const startsWith = (bytes: Buffer, hex: string): boolean => bytes.toString("hex", 0, hex.length / 2) === hex;

export class InputFile {
  readonly options: FileOptions;
  /** Starts a message. */
  readonly action: string;
  #head: Buffer = Buffer.alloc(0);
  #compressed = false;
  readonly #noticed = new Set<string>();

  private constructor(
    private readonly request: FileRequest,
    readonly path: string,
    readonly signal: AbortSignal | undefined,
  ) {
    this.options = request.options;
    this.action = `Cannot read ${show(request.name)}`;
  }

  static async using<T>(
    request: FileRequest,
    signal: AbortSignal | undefined,
    work: (file: InputFile) => Promise<T>,
  ): Promise<T> {
    const given = new InputFile(request, request.path, signal);
    const status = await stat(request.path).catch((error: unknown) => Promise.reject(given.#unreadable(error)));
    if (status.isDirectory()) throw given.refuse("it is a folder. Name a file in it.");
    if (status.isFile()) return work(await given.#probed());
    // A pipe gives its bytes only once.
    return withScratchFile("", async (copy) => {
      await pipe(given.bytes(), createWriteStream(copy));
      return work(await new InputFile(request, copy, signal).#probed());
    });
  }

  async #probed(): Promise<InputFile> {
    for await (this.#head of this.bytes()) break;
    if (startsWith(this.#head, "1f8b") && !this.#compressed) {
      this.#compressed = true;
      return this.#probed();
    }
    if (startsWith(this.#head, "504b0304") || startsWith(this.#head, "d0cf11e0"))
      throw this.refuse("it is a workbook or an archive. Save the sheet as CSV, or unpack the archive.");
    if (this.#head.toString("latin1", 0, 8) === "ARROW1\0\0")
      throw this.refuse("it is an Arrow file. Save it as Parquet, or load it and pass the table to store.write.");
    return this;
  }

  /** False for the copy of a pipe, which goes when its work is done. */
  get isKept(): boolean {
    return this.path === this.request.path;
  }

  /** The first bytes. */
  get head(): Buffer {
    return this.#head;
  }

  /** Undefined if only its text can tell. */
  get format(): FileFormat | undefined {
    const isParquet = this.#head.toString("latin1", 0, 5) === "PAR1\x15";
    const extension = extname(this.request.name.toLowerCase().replace(/\.gz$/, ""));
    return this.options.format ?? (isParquet ? "parquet" : FORMATS_BY_EXTENSION.get(extension));
  }

  async *bytes(): AsyncGenerator<Buffer> {
    const stored = createReadStream(this.path);
    try {
      for await (const chunk of this.#compressed ? pipeline(stored, createGunzip(), () => undefined) : stored) {
        throwIfAborted(this.signal);
        yield chunk;
      }
    } catch (error) {
      throw error instanceof MetaxyError ? error : this.#unreadable(error);
    }
  }

  #unreadable(cause: unknown): MetaxyError {
    const problem =
      Reflect.get(Object(cause), "code") === "ENOENT"
        ? "there is no such file. Give the path of a CSV, TSV, JSON, JSON Lines or Parquet file."
        : `${messageOf(cause)}. Check that the file is whole and may be read.`;
    return new MetaxyError("INVALID_FILE", `${this.action}: ${problem}`, { cause });
  }

  refuse(problem: string, code: ErrorCode = "INVALID_FILE"): MetaxyError {
    return new MetaxyError(code, `${this.action}: ${problem}`);
  }

  /** An export that failed leaves an empty file, which must not pass for a list of no samples. */
  refuseEmpty(): MetaxyError {
    return this.refuse("it is empty. Export it again. A list of no rows is a header alone, or [] in JSON.");
  }

  /** Each is told once, though the file may be read more often. */
  notice(message: string): void {
    if (this.#noticed.has(message)) return;
    this.#noticed.add(message);
    this.options.onNotice?.(`In ${show(this.request.name)}, ${message}`);
  }
}
