/** Decides when merges run: in the background after commits, before a write that would crowd a table, or on demand. */
import { hasCode, MetaxyError, throwIfAborted } from "../model/errors.js";
import { show } from "../model/text.js";
import { cleanUp } from "./clean-up.js";
import type { Part } from "./format.js";
import { merge } from "./merge.js";
import { runsOf, selectMerge, WIDEST_MERGE } from "./merge-selector.js";
import type { Admission } from "./scheduler/admission.js";
import { partitionsOf, type State } from "./state.js";
import { admit, type Tree } from "./tree.js";

const PAUSE_AFTER_FAILURE_MS = 5000;
const CLEAN_UPS_PER_GRACE_PERIOD = 4;

type Choose = (parts: readonly Part[]) => readonly Part[] | undefined;

export class Merger {
  readonly #merging = new Set<string>();
  readonly #damaged = new Set<string>();
  readonly #changed = new Set<string>();
  #background: { readonly done: Promise<void>; readonly cancel: AbortController } | undefined;
  #holds = 0;
  #pausedUntil = 0;
  #nextCleanUp = 0;

  constructor(private readonly tree: Tree) {}

  readonly #isAvailable = (part: Part): boolean => !this.#merging.has(part.name) && !this.#damaged.has(part.name);

  /** Runs the first merge that `choose` finds in the table. Resolves to whether there was one. */
  async #mergeOnce(state: State, name: string, choose: Choose, io: Admission): Promise<boolean> {
    const table = state.tables.get(name);
    const parts = [...partitionsOf(table).values()].map(choose).find(Boolean);
    if (!table || !parts) return false;
    for (const part of parts) this.#merging.add(part.name);
    try {
      await merge(this.tree, { state, table, parts, io });
      return true;
    } catch (error) {
      // A damaged part stays out of later merges, so that the others can go on.
      for (const part of parts)
        if (hasCode(error, "PART_DAMAGED") && error.message.includes(part.name)) this.#damaged.add(part.name);
      throw error;
    } finally {
      for (const part of parts) this.#merging.delete(part.name);
    }
  }

  /** To be told of every commit. */
  notice(tables: readonly string[]): void {
    for (const table of tables) this.#changed.add(table);
    if (this.#background || this.#holds > 0 || !this.tree.options.backgroundMerges || Date.now() < this.#pausedUntil)
      return;
    const cancel = new AbortController();
    const done = this.#workInBackground(cancel.signal).then(() => {
      this.#background = undefined;
      if (this.#changed.size > 0) this.notice([]);
    });
    this.#background = { done, cancel };
  }

  async #workInBackground(signal: AbortSignal): Promise<void> {
    const { log } = this.tree;
    const choose: Choose = (parts) => selectMerge(parts, this.#isAvailable, false);
    try {
      for (const table of this.#changed) {
        this.#changed.delete(table);
        // Before the merge, whose end a short-lived process does not see.
        await this.#cleanUpIfDue();
        throwIfAborted(signal);
        const io = admit(this.tree, { background: true, signal }, this.tree.options.mergeWorkload);
        if (await this.#mergeOnce(log.known, table, choose, io)) this.#changed.add(table);
      }
    } catch (error) {
      // The merge has recorded its failure, and a write reports it if parts pile up.
      if (!hasCode(error, "ABORTED", "PART_DAMAGED")) this.#pausedUntil = Date.now() + PAUSE_AFTER_FAILURE_MS;
    }
  }

  async #cleanUpIfDue(): Promise<void> {
    if (Date.now() < this.#nextCleanUp) return;
    this.#nextCleanUp = Date.now() + this.tree.options.gracePeriodMs / CLEAN_UPS_PER_GRACE_PERIOD;
    await this.#tryCleanUp();
  }

  async #tryCleanUp(): Promise<void> {
    await cleanUp(this.tree).catch((error: unknown) => this.tree.activity.fail("clean_up_failures", error));
  }

  /** Makes a writer pay for merges that are overdue, which is what keeps short-lived writers from piling up parts. */
  async makeRoom(table: string, io: Admission): Promise<void> {
    const { log, options, activity } = this.tree;
    const most = (): number =>
      Math.max(0, ...[...partitionsOf(log.known.tables.get(table)).values()].map(({ length }) => length));
    if (most() >= options.partsToDelayWrite) {
      activity.count("delayed_writes");
      const choose: Choose = (parts) =>
        parts.length < options.partsToDelayWrite
          ? undefined
          : (selectMerge(parts, this.#isAvailable, false) ?? selectMerge(parts, this.#isAvailable, true));
      // A failed merge is recorded, and is no reason to lose the write.
      await this.#mergeOnce(log.known, table, choose, io).catch(() => throwIfAborted(io.caller.signal));
    }
    if (most() < options.partsToRefuseWrite) return;
    activity.count("refused_writes");
    const failure = activity.lastErrors.get("merge_failures");
    throw new MetaxyError(
      "TOO_MANY_PARTS",
      `Cannot write to the table ${show(table)}: ${most()} parts await merging, and the limit is ${options.partsToRefuseWrite}. ` +
        `Nothing was written. Call optimize(), then write in larger batches.${failure ? ` The last merge failed: ${failure}` : ""}`,
    );
  }

  /** Merges the parts that exist now into one per feature version. */
  async mergeAll(tables: readonly string[] | undefined, io: Admission): Promise<void> {
    const { log } = this.tree;
    await this.hold();
    // They may have been restored since.
    this.#damaged.clear();
    try {
      const { commit, tables: all } = await log.refresh();
      const choose: Choose = (parts) => {
        const [run] = runsOf(parts, (part) => part.first_commit <= commit && this.#isAvailable(part));
        return run && run.length > WIDEST_MERGE
          ? (selectMerge(run, () => true, true) ?? run.slice(0, WIDEST_MERGE))
          : run;
      };
      for (const table of tables ?? all.keys()) {
        while (await this.#mergeOnce(await log.refresh(), table, choose, io)) throwIfAborted(io.caller.signal);
      }
    } catch (error) {
      // On a full disk, this is what makes room for the next try.
      if (hasCode(error, "IO_FAILED")) await this.#tryCleanUp();
      throw error;
    } finally {
      this.#holds--;
    }
  }

  /** Runs `work` while no background work does. */
  async pausing(work: () => Promise<void>): Promise<void> {
    await this.hold();
    try {
      await work();
    } finally {
      this.#holds--;
    }
  }

  /** Cancels background work, waits for its end, and starts no more. */
  async hold(): Promise<void> {
    this.#holds++;
    if (!this.#background) return;
    this.#background.cancel.abort();
    // Background work does not keep the process alive, but waiting for it must.
    const keepAlive = setInterval(() => undefined, PAUSE_AFTER_FAILURE_MS);
    await this.#background.done.finally(() => clearInterval(keepAlive));
  }
}
