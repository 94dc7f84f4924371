/**
 * How large a query may be. Nothing can interrupt DuckDB while it parses and plans, and a short text can make that take
 * any time and memory. So the size is worked out beforehand, in nodes: a node is about one name, value or operator.
 */
import { MetaxyError } from "../../model/errors.js";
import { show } from "../../model/text.js";
import type { StoreContext } from "../context.js";
import type { Profile } from "../profiles/profile.js";

export const MAX_QUERY_DEPTH = 1000;
const MAX_QUERY_NODES = 500_000;
/** What a query may expand to: this many nodes, or `MAX_EXPANSION` times its own. */
const MAX_SMALL_QUERY_NODES = 50_000;
const MAX_EXPANSION = 16;
/** About the memory that a node takes: one that is checked and planned, and a copy that only the engine makes. */
const WRITTEN_NODE_BYTES = 5000;
const COPIED_NODE_BYTES = 2000;

/** Planning a SELECT takes about as much as this many nodes of an expression. */
export const SELECT_NODES = 10;
/** What a long name or text adds to its node. */
export const nodesOfText = (length: number): number => Math.floor(length / 64);
/** What a chain adds to its nodes, where DuckDB's time grows with the square of its length. */
export const chainSurcharge = (length: number): number => (length / 64) ** 2;

const tooLarge = (limit: string): MetaxyError =>
  new MetaxyError(
    "LIMIT_EXCEEDED",
    `The query is too large: it counts as more than ${limit}. Split it, or store long lists as a feature and join that.`,
  );

const tooComplex = (limit: string): MetaxyError =>
  new MetaxyError(
    "LIMIT_EXCEEDED",
    `The query is too complex: it expands to more than ${limit}. Nested CASE x WHEN, BETWEEN, nullif, lambdas and ` +
      "subqueries repeat their operands, as do aliases and stars that build on each other. Name the parts in a WITH clause.",
  );

export class SizeLimit {
  readonly memoryBytes: number;

  constructor(private readonly profile?: Profile) {
    this.memoryBytes = profile?.maxMemoryBytes ?? Number.MAX_SAFE_INTEGER;
  }

  /** The lowest limit among the profiles of a store and its fallbacks. */
  static of(store: StoreContext): SizeLimit {
    const limits = store.chain().map(({ settings }) => new SizeLimit(settings.profile));
    return limits.reduce((lowest, it) => (it.memoryBytes < lowest.memoryBytes ? it : lowest));
  }

  #ofProfile(nodeBytes: number): string {
    const nodes = Math.floor(this.memoryBytes / nodeBytes);
    return `${nodes} nodes, which is what the memory limit of the profile ${show(this.profile?.name)} allows`;
  }

  /** `surcharge` stands for time, and takes no memory. */
  requireWritten(nodes: number, surcharge = 0): void {
    if (nodes + surcharge > MAX_QUERY_NODES) throw tooLarge(`${MAX_QUERY_NODES} nodes`);
    if (nodes * WRITTEN_NODE_BYTES > this.memoryBytes) throw tooLarge(this.#ofProfile(WRITTEN_NODE_BYTES));
  }

  requireExpanded(nodes: number, written: number): void {
    const allowed = Math.min(MAX_QUERY_NODES, Math.max(MAX_SMALL_QUERY_NODES, MAX_EXPANSION * written));
    // Negated, since a count that has overflowed may be NaN.
    if (!(nodes <= allowed)) throw tooComplex(`${allowed} nodes`);
    if (nodes * COPIED_NODE_BYTES > this.memoryBytes) throw tooComplex(this.#ofProfile(COPIED_NODE_BYTES));
  }
}
