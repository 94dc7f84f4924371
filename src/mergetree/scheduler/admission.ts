/** One call's way through the scheduler. It never holds a slot while it asks for another. */
import type { CallOptions } from "../../frame/call-options.js";
import type { Claim, Release } from "./resource.js";
import type { Scheduler } from "./scheduler.js";
import type { Access } from "./workload-tree.js";

export interface Caller extends CallOptions {
  readonly workload: string;
  readonly background?: boolean | undefined;
}

export class Admission {
  readonly #claim: Claim;
  #done = 0;
  #expected = 0;

  constructor(
    readonly scheduler: Scheduler,
    readonly sliceBytes: number,
    readonly caller: Caller,
    lineage: readonly string[] = scheduler.tree.leaf(caller.workload),
  ) {
    this.#claim = { lineage, signal: caller.signal, background: caller.background };
  }

  /** For work that the call leaves behind: the same workload, without its signal or its progress. */
  detached(): Admission {
    return new Admission(this.scheduler, this.sliceBytes, { workload: this.caller.workload }, this.#claim.lineage);
  }

  /** Announces bytes that later requests will ask for. */
  expect(bytes: number): void {
    this.#expected = Math.max(this.#expected, this.#done + bytes);
  }

  advance(bytes: number): void {
    if (bytes === 0) return;
    this.#done += bytes;
    this.caller.onProgress?.({ bytesDone: this.#done, bytesTotal: Math.max(this.#done, this.#expected) });
  }

  acquire(access: Access, cost: number): Promise<Release> {
    return this.scheduler.resources[access].acquire(this.#claim, cost);
  }

  /** Runs `work` as one request. `realCost` may tell afterwards what it came to. */
  async request<T>(access: Access, cost: number, work: () => Promise<T>, realCost?: (result: T) => number): Promise<T> {
    const release = await this.acquire(access, cost);
    try {
      const result = await work();
      const used = realCost?.(result) ?? cost;
      release(used);
      this.advance(used);
      return result;
    } finally {
      release();
    }
  }

  /** Whether work of this size, if it cannot be cut, would keep configured workloads waiting for too long. */
  isOversized(cost: number): boolean {
    return cost > this.sliceBytes && this.scheduler.isConfigured;
  }

  /** Writes one file. A large one is paid for slice by slice beforehand, and then holds no slot. */
  async writeFile(estimate: number, work: () => Promise<number>): Promise<void> {
    this.expect(estimate);
    if (!this.isOversized(estimate)) return void (await this.request("write", estimate, work, (bytes) => bytes));
    let paid = 0;
    for (; paid + this.sliceBytes < estimate; paid += this.sliceBytes)
      await this.request("write", this.sliceBytes, async () => undefined);
    const bytes = await work();
    (await this.acquire("write", estimate - paid))(bytes - paid);
    this.advance(Math.max(0, bytes - paid));
  }
}
