/**
 * What happens, and in which order, when a store closes:
 *
 * 1. Writers flush and runs stop, while the store is still open.
 * 2. New calls are refused, and those that have started run to their end.
 * 3. Streams whose consumers have paused are ended, and every other hold is waited for.
 * 4. Increments are freed, and the backend is closed.
 */
import { onAbort } from "../model/on-abort.js";
import type { Backend } from "./backend.js";

class WaitGroup {
  readonly #members = new Set<Promise<void>>();

  get isEmpty(): boolean {
    return this.#members.size === 0;
  }

  /** Returns the function that leaves the group. Calling it again does nothing. */
  join(): () => void {
    let leave = (): void => undefined;
    const left = new Promise<void>((resolve) => {
      leave = resolve;
    });
    this.#members.add(left);
    return () => {
      this.#members.delete(left);
      leave();
    };
  }

  /** Also waits for those that join meanwhile. */
  async wait(): Promise<void> {
    while (!this.isEmpty) await Promise.all(this.#members);
  }
}

export class Lifetime {
  readonly #calls = new WaitGroup();
  readonly #holds = new WaitGroup();
  readonly #drained = new AbortController();
  readonly #beforeClose = new Set<() => Promise<void>>();
  readonly #onClose = new Set<() => void>();
  readonly #afterClose: (() => Promise<void>)[] = [];
  #open = true;
  #closing: Promise<void> | undefined;

  constructor(private readonly backend: Backend) {}

  get isOpen(): boolean {
    return this.#open;
  }

  /** Whether any call has yet to end. Its further steps may still use a store that is closing. */
  get hasCalls(): boolean {
    return !this.#calls.isEmpty;
  }

  /** Makes `close` wait for a call. Returns the function that ends it. */
  beginCall(): () => void {
    return this.#calls.join();
  }

  /** Makes `close` wait until the returned function is called. `onWanted` is told once only holds keep the store open. */
  hold(onWanted: () => void = () => undefined): () => void {
    const leave = this.#holds.join();
    const withdraw = onAbort(this.#drained.signal, onWanted);
    return () => {
      withdraw();
      leave();
    };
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
    await this.#calls.wait();
    this.#drained.abort();
    await this.#holds.wait();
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
