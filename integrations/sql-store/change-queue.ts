/**
 * Makes this process's changes to one database run one at a time, and remembers when each table was last changed. That
 * is all that a change can check its premises against: what other processes do meanwhile is not seen.
 */
import type { TableChange } from "../../src/store/backend.js";
import { tick } from "./clock.js";

export type Effects = ReadonlyMap<string, Exclude<TableChange, "none">>;

const queues = new Map<string, { readonly queue: ChangeQueue; users: number }>();

export class ChangeQueue {
  readonly #lastChanges = { appended: new Map<string, number>(), rewritten: new Map<string, number>() };
  #lastChange = 0;
  #runningSince: number | undefined;
  #tail: Promise<unknown> = Promise.resolve();

  private constructor(private readonly id: string) {}

  /** The queue that every open store of a database shares. Each `leave`s it once. */
  static join(id: string): ChangeQueue {
    const entry = queues.get(id) ?? { queue: new ChangeQueue(id), users: 0 };
    queues.set(id, entry);
    entry.users++;
    return entry.queue;
  }

  leave(): void {
    const entry = queues.get(this.id);
    if (entry && --entry.users === 0) queues.delete(this.id);
  }

  /** A commit that is after every finished change, and before every other. */
  currentCommit(): number {
    return this.#runningSince ?? tick();
  }

  hasChangedSince(commit: number): boolean {
    return this.#lastChange > commit;
  }

  changeSince(commit: number, table: string): TableChange {
    const kinds = ["rewritten", "appended"] as const;
    return kinds.find((kind) => (this.#lastChanges[kind].get(table) ?? 0) > commit) ?? "none";
  }

  /** Runs `work` after every earlier change. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#tail.then(async () => {
      this.#runningSince = tick();
      try {
        return await work();
      } finally {
        this.#runningSince = undefined;
      }
    });
    this.#tail = result.catch(() => undefined);
    return result;
  }

  /** Called in turn, before the change is made: one that fails may still have had some of its effects. */
  announce(effects: Effects): void {
    this.#lastChange = tick();
    for (const [table, kind] of effects) this.#lastChanges[kind].set(table, this.#lastChange);
  }
}
