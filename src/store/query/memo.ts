const MOST_ENTRIES = 256;

/** Remembers the latest results of work that depends on nothing but its key. Failures are not kept. */
export class Memo<T> {
  readonly #results = new Map<string, T>();

  async get(key: string, work: () => Promise<T>): Promise<T> {
    const result = this.#results.get(key) ?? (await work());
    this.#results.delete(key);
    this.#results.set(key, result);
    for (const oldest of this.#results.keys()) {
      if (this.#results.size <= MOST_ENTRIES) break;
      this.#results.delete(oldest);
    }
    return result;
  }
}
