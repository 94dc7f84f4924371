/** Lends a server's requests their stores, each opened on first use. */
import type { MetadataStore } from "../store/metadata-store.js";
import { isStandIn } from "./stand-in.js";

interface Shared {
  readonly opening: Promise<MetadataStore>;
  users: number;
}

export interface Loan extends AsyncDisposable {
  readonly store: MetadataStore;
}

/**
 * An open DuckDB file locks out every other process's writes, and a server runs for hours. A stand-in's real store may
 * exist by the next request.
 */
const mustNotIdle = (store: MetadataStore): boolean =>
  isStandIn(store) || store.context.chain().some(({ backend }) => backend.type === "duckdb");

export class StorePool implements AsyncDisposable {
  readonly #shared = new Map<string, Shared>();

  constructor(private readonly open: (name: string) => Promise<MetadataStore>) {}

  async borrow(name: string): Promise<Loan> {
    const shared = this.#shared.get(name) ?? { opening: this.open(name), users: 0 };
    this.#shared.set(name, shared);
    shared.users++;
    const store = await shared.opening.catch((error: unknown) => {
      // It may exist, or be free, by the next request.
      this.#shared.delete(name);
      throw error;
    });
    const end = async (): Promise<void> => {
      if (--shared.users > 0 || !mustNotIdle(store)) return;
      this.#shared.delete(name);
      await store.close();
    };
    return { store, [Symbol.asyncDispose]: end };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.allSettled([...this.#shared.values()].map(async ({ opening }) => (await opening).close()));
  }
}
