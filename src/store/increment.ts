/** The answer of `resolveUpdate`. Its rows are copied out of the store, so nothing that happens there changes them. */

import type { Relation } from "../engine/relation.js";
import { type Frame, relationFrame } from "../frame/frame.js";
import type { ParsedBy } from "../frame/stored-values.js";
import { MetaxyError } from "../model/errors.js";
import type { UntypedRow } from "../model/feature-types.js";
import type { State } from "../plan/compare.js";
import { empty, type Plan } from "../plan/plan.js";
import type { StoreContext } from "./context.js";

/** What to recompute. It is freed by `close()`, by the store's `close()`, or by garbage collection. */
export interface Increment<Expected = UntypedRow, Stored = UntypedRow> extends AsyncDisposable {
  /** Samples that have no stored row. */
  readonly new: Frame<Expected>;
  /** Samples whose stored row was computed from other inputs. */
  readonly stale: Frame<Expected>;
  /** Stored rows that nothing upstream accounts for now. That alone does not mean that they should be deleted. */
  readonly orphaned: Frame<Stored>;
  close(): Promise<void>;
}

/** Rows that a plan takes from held relations, and how many they are, if that is known. */
export interface HeldRows {
  readonly plan: Plan;
  readonly rows: number | undefined;
  readonly parsedBy?: ParsedBy | undefined;
}

/** Every frame of an increment refers to this, so it is collected after the last of them. */
interface Lease {
  readonly isOpen: () => boolean;
  /** Never touched, so it takes no memory; its size tells the collector what the engine is holding. */
  readonly ballast: ArrayBuffer;
}

const RELATION_BYTES = 2 ** 20;
const VALUE_BYTES = 16;
const MOST_BALLAST = 2 ** 28;
const unreachable = new FinalizationRegistry<() => void>((free) => free());

// Apart from `heldFrames`, so that these closures cannot keep the lease alive.
function holdAll(store: StoreContext, relations: readonly Relation[]): { isOpen: () => boolean; free: () => void } {
  const held = relations.map((relation) => relation.retain());
  const free = (): void => {
    withdraw();
    for (const relation of held.splice(0)) relation.release();
  };
  const withdraw = store.lifetime.onClose(free);
  return { isOpen: () => held.length > 0, free };
}

/** Keeps relations until they are freed, the store closes, or no frame of them is left. */
export function heldFrames(
  store: StoreContext,
  relations: readonly Relation[],
): { frameOf(rows: HeldRows): Frame; free(): void } {
  const { isOpen, free } = holdAll(store, relations);
  const bytes = relations.reduce(
    (sum, { rows, plan }) => sum + (rows && RELATION_BYTES + rows * plan.columns.length * VALUE_BYTES),
    0,
  );
  const lease: Lease = { isOpen, ballast: new ArrayBuffer(Math.min(bytes, MOST_BALLAST)) };
  unreachable.register(lease, free);
  const retain = (): (() => void) => {
    for (const relation of relations) relation.retain();
    return () => {
      for (const relation of relations) relation.release();
    };
  };
  const hold = (): (() => void) => {
    if (!lease.isOpen())
      throw new MetaxyError(
        "CLOSED",
        "These rows were freed when their increment or store was closed. Read them before closing, or resolve again.",
      );
    const releases = [retain(), store.lifetime.hold()];
    return () => {
      for (const release of releases) release();
    };
  };
  const frameOf = ({ plan, rows, parsedBy }: HeldRows): Frame =>
    store.asResult(
      relationFrame<UntypedRow>(rows === 0 ? empty(plan.columns) : plan, retain, rows).parsedBy(parsedBy),
      hold,
    );
  return { frameOf, free };
}

export function incrementOf(
  store: StoreContext,
  relations: readonly Relation[],
  parts: Readonly<Record<State, HeldRows>>,
): Increment {
  const { frameOf, free } = heldFrames(store, relations);
  const close = async (): Promise<void> => free();
  return {
    new: frameOf(parts.new),
    stale: frameOf(parts.stale),
    orphaned: frameOf(parts.orphaned),
    close,
    [Symbol.asyncDispose]: close,
  };
}
