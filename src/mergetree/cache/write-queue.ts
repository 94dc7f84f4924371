/** Runs writes one at a time, a moment after they are asked for, so that a query does not wait for its own. */
const DELAY_MS = 200;

export class WriteQueue {
  readonly #waiting: (() => Promise<void>)[] = [];
  #timer: NodeJS.Timeout | undefined;
  #running: Promise<void> = Promise.resolve();
  #unfinished = 0;

  get length(): number {
    return this.#unfinished;
  }

  /** `write` must not reject. The timer keeps the process alive, so that one that never closes its store leaves it warm. */
  add(write: () => Promise<void>): void {
    this.#waiting.push(write);
    this.#unfinished++;
    this.#timer ??= setTimeout(() => this.flush(), DELAY_MS);
  }

  /** Resolves when all that was added so far is written. */
  flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const write of this.#waiting.splice(0)) {
      this.#running = this.#running.then(write).finally(() => this.#unfinished--);
    }
    return this.#running;
  }
}
