/** Lends the calls their stores, each opened on first use. */
import type { MetadataStore } from "../../src/store/metadata-store.js";

export type OpenStore = (name: string) => Promise<MetadataStore>;

interface Shared {
  readonly opening: Promise<MetadataStore>;
  users: number;
}

export interface Loan {
  readonly store: MetadataStore;
  end(): Promise<void>;
}

/** An open DuckDB file locks out every other process's writes, and this server runs for hours. */
const locksOthersOut = (store: MetadataStore): boolean =>
  store.context.chain().some(({ backend }) => backend.type === "duckdb");

export class Stores {
  readonly #shared = new Map<string, Shared>();

  constructor(private readonly open: OpenStore) {}

  async borrow(name: string): Promise<Loan> {
    const shared = this.#shared.get(name) ?? { opening: this.open(name), users: 0 };
    this.#shared.set(name, shared);
    shared.users++;
    const store = await shared.opening.catch((error: unknown) => {
      // It may exist, or be free, by the next call.
      this.#shared.delete(name);
      throw error;
    });
    const end = async (): Promise<void> => {
      if (--shared.users > 0 || !locksOthersOut(store)) return;
      this.#shared.delete(name);
      await store.close();
    };
    return { store, end };
  }
}
