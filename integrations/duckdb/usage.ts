/** What one store is doing with its database. DuckDB keeps a file locked for as long as any stream of its rows is open. */
import type { Chunk } from "../../src/engine/vectors.js";
import { MetaxyError } from "../../src/model/errors.js";

export class Usage {
  readonly #sessions = new Set<object>();
  readonly #streams = new Set<AsyncGenerator<Chunk>>();
  #ended = false;

  constructor(readonly mode: "r" | "w") {}

  get isBusy(): boolean {
    return this.#sessions.size > 0;
  }

  enter(session: object): void {
    this.#sessions.add(session);
  }

  exit(session: object): void {
    this.#sessions.delete(session);
  }

  #requireOpen(): void {
    if (!this.#ended) return;
    throw new MetaxyError(
      "CLOSED",
      "The DuckDB store was closed before these rows were read to the end. Finish reading before you close it.",
    );
  }

  /** A stream that `end` cuts short fails, so that part of its rows is never taken for all. */
  async *watched(stream: AsyncGenerator<Chunk>): AsyncGenerator<Chunk> {
    this.#requireOpen();
    this.#streams.add(stream);
    try {
      yield* stream;
    } finally {
      this.#streams.delete(stream);
    }
    this.#requireOpen();
  }

  async end(): Promise<void> {
    this.#ended = true;
    await Promise.allSettled([...this.#streams].map((stream) => stream.return(undefined)));
  }
}
