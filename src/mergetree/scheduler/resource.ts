/** One resource: requests queue by workload, and start when its tree of nodes lets them. */
import { LONGEST_TIMER_MS } from "../../model/arguments.js";
import { abortError, present, throwIfAborted } from "../../model/errors.js";
import { onAbort } from "../../model/on-abort.js";
import { compileTree, type NodeTree, nodeKey } from "./compile-tree.js";
import { BandwidthLimit, Fair, Fifo, InflightLimit, type Request } from "./nodes.js";
import { type ResourceName, ROOT, type WorkloadTree } from "./workload-tree.js";

/** Time is passed in, so that tests can run on a virtual clock. */
export interface Clock {
  now(): number;
  /** Returns a function that cancels the call. */
  after(ms: number, call: () => void, keepAlive: boolean): () => void;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  after(ms, call, keepAlive) {
    if (ms === 0) {
      const immediate = setImmediate(call);
      return () => clearImmediate(immediate);
    }
    const timer = setTimeout(call, Math.min(ms, LONGEST_TIMER_MS));
    if (!keepAlive) timer.unref();
    return () => clearTimeout(timer);
  },
};

/** Who is asking. */
export interface Claim {
  /** A workload and its ancestors. The first of them that still exists is charged. */
  readonly lineage: readonly string[];
  readonly signal?: AbortSignal | undefined;
  /** Its waiting must not keep the process alive. */
  readonly background?: boolean | undefined;
}

/** Frees a slot. Given the real cost, it also settles the difference from the estimate. Later calls do nothing. */
export type Release = (realCost?: number) => void;

interface Ticket extends Request {
  readonly claim: Claim;
  start(): void;
}

export class Resource {
  #tree: WorkloadTree;
  #nodes: NodeTree;
  readonly #waiting = new Set<Ticket>();
  readonly #running = new Set<Ticket>();
  #cancelTimer: (() => void) | undefined;

  constructor(
    readonly name: ResourceName,
    tree: WorkloadTree,
    readonly clock: Clock,
  ) {
    this.#tree = tree;
    this.#nodes = compileTree(tree, name);
  }

  get nodes(): NodeTree {
    return this.#nodes;
  }

  #workloadOf({ claim }: Ticket): string {
    return claim.lineage.find((name) => this.#tree.workloads.has(name)) ?? ROOT;
  }

  #queueOf(ticket: Ticket): Fifo {
    return present(this.#nodes.nodes.get(nodeKey(this.#workloadOf(ticket), "fifo"))).node as Fifo;
  }

  #all<Node>(Kind: new () => Node): Node[] {
    return [...this.#nodes.nodes.values()].flatMap(({ node }) => (node instanceof Kind ? [node] : []));
  }

  /** Requests that wait or run are carried over. */
  reshape(tree: WorkloadTree): void {
    this.#tree = tree;
    this.#nodes = compileTree(tree, this.name, this.#nodes);
    for (const { queue } of this.#all(Fifo)) queue.clear();
    for (const ticket of this.#waiting) this.#queueOf(ticket).queue.add(ticket);
    for (const { node, workload } of this.#nodes.nodes.values()) {
      if (!(node instanceof InflightLimit)) continue;
      node.inflight.clear();
      for (const ticket of this.#running)
        if (tree.lineageOf(this.#workloadOf(ticket)).includes(workload)) node.inflight.add(ticket);
    }
    this.#dispatch();
  }

  acquire(claim: Claim, cost: number): Promise<Release> {
    const { signal } = claim;
    return new Promise((resolve, reject) => {
      throwIfAborted(signal);
      const stopListening = onAbort(signal, () => {
        stopListening();
        this.#waiting.delete(ticket);
        this.#queueOf(ticket).queue.delete(ticket);
        reject(abortError(signal));
        this.#dispatch();
      });
      const ticket: Ticket = {
        claim,
        cost,
        start: () => {
          stopListening();
          resolve((realCost) => this.#finish(ticket, realCost));
        },
      };
      this.#waiting.add(ticket);
      this.#queueOf(ticket).queue.add(ticket);
      this.#dispatch();
    });
  }

  #finish(ticket: Ticket, realCost = ticket.cost): void {
    if (!this.#running.delete(ticket)) return;
    this.#queueOf(ticket).budget += ticket.cost - realCost;
    for (const { inflight } of this.#all(InflightLimit)) inflight.delete(ticket);
    // Not at once: a call that goes slice by slice gets to ask again first, and so keeps its place by its weight.
    this.#wakeAfter(0);
  }

  #wakeAfter(ms: number | undefined): void {
    this.#cancelTimer?.();
    const keepAlive = [...this.#waiting].some(({ claim }) => !claim.background);
    // A caller may be waiting for a background request, which does not keep the process alive by itself.
    const delay = ms ?? (keepAlive ? LONGEST_TIMER_MS : undefined);
    this.#cancelTimer = delay === undefined ? undefined : this.clock.after(delay, () => this.#dispatch(), keepAlive);
  }

  #dispatch(): void {
    const now = this.clock.now();
    for (let offer = this.#nodes.root.offer(now); offer; offer = this.#nodes.root.offer(now)) {
      const ticket = offer.request as Ticket;
      for (const node of offer.route) node.take(offer, now);
      this.#waiting.delete(ticket);
      this.#running.add(ticket);
      ticket.start();
    }
    if (this.#waiting.size + this.#running.size === 0) for (const fair of this.#all(Fair)) fair.rest();
    const waits = this.#all(BandwidthLimit)
      .filter((it) => it.hasWaiting())
      .map((it) => it.waitAt(now))
      .filter((ms) => ms > 0);
    this.#wakeAfter(waits.length > 0 ? Math.ceil(Math.min(...waits)) : undefined);
  }
}
