/**
 * The nodes of a scheduling tree. Requests wait in the leaves. Each node says which of those below it should run next,
 * if any may, and is told when that one does. None reads a clock or sets a timer.
 */

export interface Request {
  /** The estimate, in bytes. */
  readonly cost: number;
}

/** A request that may run, and what it will be charged once earlier estimates are settled. */
export interface Offer {
  readonly request: Request;
  readonly charge: number;
  /** The nodes that it comes through, from its queue upwards. */
  readonly route: readonly SchedulerNode[];
}

export type NodeType = "fifo" | "fair" | "priority" | "inflight_limit" | "bandwidth_limit";

export abstract class SchedulerNode {
  abstract readonly type: NodeType;
  children: readonly SchedulerNode[] = [];
  weight = 1;
  priority = 0;
  /** Under a fair parent: the virtual time at which this node's last request ends. */
  vruntime = 0;
  dequeuedRequests = 0;
  dequeuedCost = 0;
  busyPeriods = 0;
  #busy = false;

  protected abstract choose(now: number): Offer | undefined;
  protected account(_offer: Offer, _now: number): void {}

  offer(now: number): Offer | undefined {
    const offer = this.choose(now);
    return offer && { ...offer, route: [...offer.route, this] };
  }

  take(offer: Offer, now: number): void {
    if (!this.#busy) this.busyPeriods++;
    this.dequeuedRequests++;
    this.dequeuedCost += offer.charge;
    this.account(offer, now);
    this.#busy = this.hasWaiting();
  }

  hasWaiting(): boolean {
    return this.children.some((child) => child.hasWaiting());
  }
}

export class Fifo extends SchedulerNode {
  readonly type = "fifo";
  readonly queue = new Set<Request>();
  /** Bytes charged but not used; negative if more were used than charged. */
  budget = 0;

  protected choose(): Offer | undefined {
    const [request] = this.queue;
    return request && { request, charge: Math.max(0, request.cost - this.budget), route: [] };
  }

  protected override account({ request, charge }: Offer): void {
    this.queue.delete(request);
    this.budget += charge - request.cost;
  }

  override hasWaiting(): boolean {
    return this.queue.size > 0;
  }
}

/** Its children are in order of priority. */
export class Priority extends SchedulerNode {
  readonly type = "priority";

  protected choose(now: number): Offer | undefined {
    for (const child of this.children) {
      const offer = child.offer(now);
      if (offer) return offer;
    }
    return undefined;
  }
}

/** Start-time fair queuing. No child starts before the system's virtual time, so one that was idle has banked nothing. */
export class Fair extends SchedulerNode {
  readonly type = "fair";
  systemVruntime = 0;

  #startOf(child: SchedulerNode): number {
    return Math.max(child.vruntime, this.systemVruntime);
  }

  protected choose(now: number): Offer | undefined {
    // Among equal starts, the one that has waited longest goes first.
    for (const child of this.children.toSorted((left, right) => left.vruntime - right.vruntime)) {
      const offer = child.offer(now);
      if (offer) return offer;
    }
    return undefined;
  }

  protected override account({ route, charge }: Offer): void {
    const child = route[route.indexOf(this) - 1];
    if (!child) return;
    this.systemVruntime = this.#startOf(child);
    child.vruntime = this.systemVruntime + Math.max(1, charge) / child.weight;
  }

  /** When all is idle, what each child used before no longer counts against it. */
  rest(): void {
    this.systemVruntime = Math.max(this.systemVruntime, ...this.children.map(({ vruntime }) => vruntime));
  }
}

export class InflightLimit extends SchedulerNode {
  readonly type = "inflight_limit";
  readonly inflight = new Set<Request>();
  maxRequests = Number.POSITIVE_INFINITY;
  maxCost = Number.POSITIVE_INFINITY;

  get inflightCost(): number {
    return [...this.inflight].reduce((sum, { cost }) => sum + cost, 0);
  }

  get isSatisfied(): boolean {
    return this.inflight.size < this.maxRequests && this.inflightCost < this.maxCost;
  }

  protected choose(now: number): Offer | undefined {
    const offer = this.isSatisfied ? this.children[0]?.offer(now) : undefined;
    // A request larger than the limit runs alone.
    return offer && (this.inflight.size === 0 || this.inflightCost + offer.request.cost <= this.maxCost)
      ? offer
      : undefined;
  }

  protected override account({ request }: Offer): void {
    this.inflight.add(request);
  }
}

/** A token bucket. A request may overdraw it, and the next waits until the debt is paid. */
export class BandwidthLimit extends SchedulerNode {
  readonly type = "bandwidth_limit";
  maxSpeed = 1;
  maxBurst = 0;
  #tokens = Number.POSITIVE_INFINITY;
  #filledAt = 0;

  tokensAt(now: number): number {
    return Math.min(this.maxBurst, this.#tokens + ((now - this.#filledAt) * this.maxSpeed) / 1000);
  }

  /** In milliseconds. */
  waitAt(now: number): number {
    return Math.max(0, (-this.tokensAt(now) / this.maxSpeed) * 1000);
  }

  protected choose(now: number): Offer | undefined {
    return this.tokensAt(now) >= 0 ? this.children[0]?.offer(now) : undefined;
  }

  protected override account({ charge }: Offer, now: number): void {
    this.#tokens = this.tokensAt(now) - charge;
    this.#filledAt = now;
  }
}
