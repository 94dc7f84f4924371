/** RESET alone restores the setting, but leaves the old limit in force. */
const LIFT = "RESET memory_limit; SET memory_limit = current_setting('memory_limit')";

/**
 * Left alone, DuckDB keeps all that it reads from a database file and spills nothing until it has most of the machine's
 * memory. Its limit is one for the whole instance, so a low one is in force only while all work has asked for it.
 */
export class MemoryCap {
  readonly #running = { capped: 0, free: 0 };
  #inForce = false;
  #settled: Promise<void> = Promise.resolve();

  constructor(
    private readonly bytes: number,
    private readonly run: (sql: string) => Promise<void>,
  ) {}

  async #update(): Promise<void> {
    const wanted = this.#running.capped > 0 && this.#running.free === 0;
    if (wanted === this.#inForce) return;
    this.#inForce = true;
    // DuckDB refuses a limit that is below what it cannot spill, and then keeps the earlier one.
    await this.run(wanted ? `SET memory_limit = '${this.bytes}B'` : LIFT).catch(() => undefined);
    this.#inForce = wanted;
  }

  #settle(): Promise<void> {
    if (this.#running.capped > 0 || this.#inForce) this.#settled = this.#settled.then(() => this.#update());
    return this.#settled;
  }

  /** Resolves once the work may start, to the function to call at its end. */
  async enter(kind: "capped" | "free"): Promise<() => void> {
    this.#running[kind]++;
    await this.#settle();
    return () => {
      this.#running[kind]--;
      void this.#settle();
    };
  }
}
