/**
 * Data goes to stdout, everything else to stderr.
 *
 * A reader that closes the pipe is no error and changes no exit code: what is left to print is dropped.
 */
import { Writable } from "node:stream";
import { toJson } from "../../src/json/values.js";
import { MetaxyError } from "../../src/model/errors.js";
import { ProgressLine } from "./progress.js";
import { type Screen, type Stream, screenOf } from "./screen.js";
import { type Cell, tableLines } from "./table.js";
import { dim, render, type Text, yellow } from "./text.js";

interface Streams {
  readonly stdout: Stream;
  readonly stderr: Stream;
  readonly env: NodeJS.ProcessEnv;
}

const CLOSED_PIPE = ["EPIPE", "ECONNRESET", "EOF"];

export const joinLines = (lines: readonly Text[], colour: boolean): string =>
  lines.map((line) => `${render(line, colour)}\n`).join("");

export class Output {
  readonly stdout: Screen;
  readonly stderr: Screen;
  readonly progress: ProgressLine;
  /** Stderr for text that is not ours. It keeps clear of the progress line. */
  readonly log = new Writable({
    write: (chunk: Buffer, _encoding, done) => {
      this.#toStderr(chunk);
      done();
    },
  });
  readonly #showsWarnings: boolean;
  #printed: Promise<void> | undefined;
  #noted: Promise<unknown> | undefined;
  #failure: NodeJS.ErrnoException | undefined;

  constructor({ stdout, stderr, env }: Streams) {
    this.stdout = screenOf(stdout, env);
    this.stderr = screenOf(stderr, env);
    this.progress = new ProgressLine(this.stderr.isTerminal && env.TERM !== "dumb" ? this.stderr : undefined);
    this.#showsWarnings = !/^(error|critical)$/i.test(env.METAXY_LOG_LEVEL ?? "");
  }

  get hasPrinted(): boolean {
    return this.#printed !== undefined;
  }

  /** Lines on stdout. */
  print(...lines: readonly Text[]): void {
    this.printAll(lines);
  }

  printAll(lines: readonly Text[]): void {
    this.write(joinLines(lines, this.stdout.colour));
  }

  /** A table on stdout, cut to fit a terminal. */
  table(header: readonly string[], rows: readonly (readonly Cell[])[]): void {
    this.printAll(tableLines(header, rows, this.stdout.width));
  }

  /** Labelled values on stdout, one to a line. Those that are undefined are left out. */
  facts(facts: readonly (readonly [label: string, value: Text | undefined])[]): void {
    const width = Math.max(...facts.map(([label]) => label.length)) + 2;
    this.printAll(facts.flatMap(([label, value]) => (value === undefined ? [] : [[dim(label.padEnd(width)), value]])));
  }

  json(value: unknown): void {
    this.write(`${toJson(value, 2)}\n`);
  }

  /** Writes to stdout exactly what it is given. */
  write(data: string | Uint8Array): void {
    if (this.#failure) return;
    if (this.stdout.isTerminal) this.progress.clear();
    this.#printed = new Promise((resolve) => {
      this.stdout.stream.write(data, (error) => {
        this.#failure ??= error ?? undefined;
        resolve();
      });
    });
  }

  /** Lines on stderr. */
  note(...lines: readonly Text[]): void {
    this.#toStderr(joinLines(lines, this.stderr.colour));
  }

  /** A table on stderr, such as that of what a command is about to remove. */
  noteTable(header: readonly string[], rows: readonly (readonly Cell[])[]): void {
    this.#toStderr(joinLines(tableLines(header, rows, this.stderr.width), this.stderr.colour));
  }

  warn(message: string): void {
    const [first = "", ...rest] = message.split("\n");
    if (this.#showsWarnings) this.note([yellow("warning: "), first], ...rest);
  }

  #toStderr(data: string | Uint8Array): void {
    this.progress.clear();
    this.#noted = new Promise((resolve) => this.stderr.stream.write(data, resolve));
  }

  /** Waits until everything is written. Resolves to whether stdout still has a reader. */
  async flush(): Promise<boolean> {
    await Promise.all([this.#printed, this.#noted]);
    const cause = this.#failure;
    if (!cause || CLOSED_PIPE.includes(cause.code ?? "")) return !cause;
    // Reported once. From here on it counts as a closed pipe.
    this.#failure = Object.assign(new Error(), { code: "EPIPE" });
    throw new MetaxyError("IO_FAILED", `Cannot write to stdout: ${cause.message}. The output is incomplete.`, {
      cause,
    });
  }
}
