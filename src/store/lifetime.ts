/** What happens, and in which order, when a store closes. */
import type { Backend } from "./backend.js";

export class Lifetime {
  readonly #running = new Set<Promise<unknown>>();
  readonly #beforeClose = new Set<() => Promise<void>>();
  readonly #onClose = new Set<() => void>();
  readonly #afterClose: (() => Promise<void>)[] = [];
  #open = true;
  #closing: Promise<void> | undefined;

  constructor(private readonly backend: Backend) {}

  get isOpen(): boolean {
    return this.#open;
  }

  /** Makes `close` wait for a call. */
  async track<T>(running: Promise<T>): Promise<T> {
    this.#running.add(running);
    try {
      return await running;
    } finally {
      this.#running.delete(running);
    }
  }

  /** `finish` runs while the store is still open. Returns a function that withdraws the request. */
  beforeClose(finish: () => Promise<void>): () => void {
    this.#beforeClose.add(finish);
    return () => this.#beforeClose.delete(finish);
  }

  /** `free` runs once no call does. Returns a function that withdraws the request. */
  onClose(free: () => void): () => void {
    this.#onClose.add(free);
    return () => this.#onClose.delete(free);
  }

  /** `close` runs last, even if closing the backend fails. */
  afterClose(close: () => Promise<void>): void {
    this.#afterClose.push(close);
  }

  async #close(): Promise<void> {
    const finishing = [...this.#beforeClose].map((finish) => finish());
    if (finishing.length > 0) await Promise.allSettled(finishing);
    this.#open = false;
    await Promise.allSettled(this.#running);
    for (const free of this.#onClose) free();
    await this.backend.close().finally(() => Promise.all(this.#afterClose.map((close) => close())));
    await Promise.all(finishing);
  }

  /** Only the first call reports a failure; later ones wait for the end. */
  close(): Promise<void> {
    if (this.#closing) return this.#closing.catch(() => undefined);
    this.#closing = this.#close();
    return this.#closing;
  }
}
