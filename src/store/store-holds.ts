import type { StoreContext } from "./context.js";

/** The stores that one operation has snapshots of. None of their backends closes before `release`. */
export class StoreHolds {
  readonly #wanted = new AbortController();
  readonly #releases = new Map<StoreContext, () => void>();
  #isReleased = false;

  constructor(first: StoreContext) {
    this.add(first);
  }

  /** Fires, with a `CLOSED` error as its reason, when one of the stores waits only for holds like this one. */
  get closing(): AbortSignal {
    return this.#wanted.signal;
  }

  /** Throws `CLOSED`. */
  add(store: StoreContext): void {
    // A step that outlives its failed operation must not take a hold, which nobody would release.
    if (this.#isReleased || this.#releases.has(store)) return;
    this.#releases.set(
      store,
      store.hold((reason) => this.#wanted.abort(reason)),
    );
  }

  release(): void {
    this.#isReleased = true;
    for (const release of this.#releases.values()) release();
  }
}
