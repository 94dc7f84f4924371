/** The commit log. A commit is the `link()` that gives its entry the next number, so no process needs a lock. */
import { randomUUID } from "node:crypto";
import { hasCode, MetaxyError, messageOf } from "../model/errors.js";
import type { Activity } from "./activity.js";
import { writeCheckpoint } from "./checkpoint.js";
import type { Folder } from "./folder.js";
import { type Entry, entryForm, logDamaged, SCRUB, sealLog } from "./format.js";
import { History } from "./history.js";
import { BLOCK, type Listing, listLog, range, readCheckpoint, readEntry, wholeBlocks } from "./log-files.js";
import { applyEntry, describesParts, emptyState, type State } from "./state.js";

export type Draft = Omit<Entry, "commit" | "id" | "parent" | "time">;

export class Log {
  readonly history: History;
  #state: State;
  #checkpoint = 0;
  /** The last commit that is known to survive a power cut. */
  #durable = 0;
  #scrubbed = 0;
  #hasRead = false;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly folder: Folder,
    storeId: string,
    private readonly activity: Activity,
  ) {
    this.history = new History(folder);
    this.#state = emptyState(storeId);
  }

  /** The newest state that this process has seen. */
  get known(): State {
    return this.#state;
  }

  /** The last commit by which this process has learnt of a purge's scrub, or 0. */
  get scrubbed(): number {
    return this.#scrubbed;
  }

  /** Whether a step that failed may have lost its files to a purge that came after the commit. */
  async wasScrubbedSince(commit: number): Promise<boolean> {
    await this.refresh().catch(() => undefined);
    return this.#scrubbed > commit;
  }

  #noteScrub(commit: number): void {
    if (commit <= this.#scrubbed) return;
    this.#scrubbed = commit;
    this.history.forget();
  }

  #note(entry: Entry): void {
    if (entry.operation === SCRUB) this.#noteScrub(entry.commit);
    this.history.remember(entry);
  }

  /** Looks through the commits that a checkpoint lets this process skip. One that cannot be read counts as a scrub. */
  async #noteSkipped(known: State, start: State): Promise<void> {
    if (!this.#hasRead) return;
    try {
      for await (const { commit, operation } of this.history.backwards(start.commit, known.commit))
        if (operation === SCRUB) return this.#noteScrub(commit);
    } catch {
      this.#noteScrub(start.commit);
    }
  }

  #advance(state: State): State {
    this.#hasRead = true;
    if (state.commit > this.#state.commit) this.#state = state;
    return this.#state;
  }

  /** The state with every commit that was acknowledged, in any process, before this call. */
  async refresh(): Promise<State> {
    for (let lastGap: string | undefined; ; ) {
      const from = this.#state;
      const listing = await listLog(this.folder);
      const head = Math.max(listing.entries.at(-1) ?? 0, listing.checkpoints.at(-1) ?? 0);
      this.#checkpoint = listing.checkpoints.at(-1) ?? 0;
      await this.#refuseReplaced(from, head);
      if (listing.entries.length + listing.checkpoints.length === 0) throw lostLog(this.folder);
      const start = await this.#startOf(from, listing);
      if (start.storeId !== from.storeId)
        throw logDamaged(this.folder.checkpoint(start.commit), "belongs to another store than store.json");
      await this.#noteSkipped(from, start);
      const state = await this.#replay(start, head);
      if (state.commit === head) return this.#advance(state);
      // A gap that a checkpoint has just left is gone at the next look.
      const gap = `${state.commit} ${listing.checkpoints}`;
      if (lastGap === gap) throw logDamaged(this.folder.entry(state.commit + 1), "is missing");
      lastGap = gap;
    }
  }

  async #refuseReplaced(state: State, head: number): Promise<void> {
    const entry = state.commit > 0 ? await readEntry(this.folder, state.commit) : undefined;
    if (head >= state.commit && (entry?.id ?? state.id) === state.id) return;
    throw new MetaxyError(
      "LOG_DAMAGED",
      `The log in ${this.folder.log} no longer holds commit ${state.commit}: the store was removed or replaced while open. Open it again.`,
    );
  }

  async #startOf(known: State, { checkpoints, entries }: Listing): Promise<State> {
    const close = this.#checkpoint - known.commit < BLOCK && entries.includes(known.commit + 1);
    for (const commit of close ? [] : checkpoints.filter((it) => it > known.commit).reverse()) {
      try {
        const state = await readCheckpoint(this.folder, commit);
        if (state) return state;
      } catch (error) {
        if (!hasCode(error, "LOG_DAMAGED") || (commit === checkpoints[0] && !entries.includes(known.commit + 1)))
          throw error;
      }
    }
    return known;
  }

  /** Stops at a missing entry. */
  async #replay(from: State, head: number): Promise<State> {
    let state = from;
    while (state.commit < head) {
      const commits = range(state.commit, Math.min(head, state.commit + BLOCK));
      for (const entry of await Promise.all(commits.map((commit) => readEntry(this.folder, commit)))) {
        if (!entry) return state;
        if (entry.parent !== state.id)
          throw logDamaged(this.folder.entry(entry.commit), "does not follow the commit before it");
        this.#note(entry);
        state = applyEntry(state, entry);
        if (!describesParts(state, entry))
          throw logDamaged(this.folder.entry(entry.commit), "adds a part whose columns the log does not hold");
      }
    }
    return state;
  }

  /**
   * Commits what `draftOn` makes of the newest state, and asks again whenever another process was faster. Resolves to
   * the commit's number, or to undefined once `draftOn` gives up. Only `COMMIT_UNCERTAIN` leaves the outcome open.
   */
  append(draftOn: (state: State) => Promise<Draft | undefined>): Promise<number | undefined> {
    const appending = this.#turn.then(() => this.#append(draftOn));
    this.#turn = appending.catch(() => undefined);
    return appending;
  }

  async #append(draftOn: (state: State) => Promise<Draft | undefined>): Promise<number | undefined> {
    for (;;) {
      const state = await this.refresh();
      const draft = await draftOn(state);
      if (!draft) return undefined;
      // Its writer may not have synced the commit before this one, and a power cut must not leave a gap.
      if (state.commit > this.#durable) await this.folder.disk.syncDir(this.folder.log);
      const time = Math.max(Date.now(), state.time);
      const entry = { commit: state.commit + 1, id: randomUUID(), parent: state.id, time, ...draft };
      if (await this.#link(entry)) {
        await this.sync(entry.commit);
        this.#note(entry);
        this.activity.count("commits");
        const next = applyEntry(state, entry);
        this.#advance(next);
        await this.#checkpointIfDue(next);
        return entry.commit;
      }
      this.activity.count("commit_retries");
    }
  }

  async #link(entry: Entry): Promise<boolean> {
    const { folder } = this;
    const draft = folder.draft(entry.commit, entry.id);
    let outcome: boolean | { readonly error: unknown };
    try {
      await folder.disk.create(draft, sealLog(entry, entryForm));
      // The writer's half of the fence that checkpoint.ts describes.
      if ((await listLog(folder)).checkpoints.some((commit) => commit >= entry.commit)) return false;
      outcome = await folder.disk.link(draft, folder.entry(entry.commit)).catch((error: unknown) => ({ error }));
    } finally {
      await folder.discard(draft);
    }
    // A link can take effect although it reports a failure, or, if a network repeats it, that the name is taken.
    if (outcome === true || (await this.#isInLog(entry))) return true;
    if (outcome) throw outcome.error;
    return false;
  }

  async #isInLog({ commit, id }: Entry): Promise<boolean> {
    const found = await this.history.find(commit).catch((cause: unknown) => Promise.reject(uncertain(commit, cause)));
    return found?.id === id;
  }

  /** Makes a visible commit durable. */
  async sync(commit: number): Promise<void> {
    if (commit <= this.#durable) return;
    const { disk, log } = this.folder;
    // Not tried again: Linux reports a lost write once, and the next sync then succeeds without it.
    await disk.syncDir(log).catch((cause: unknown) => Promise.reject(uncertain(commit, cause)));
    this.#durable = Math.max(this.#durable, commit);
  }

  async #checkpointIfDue(state: State): Promise<void> {
    if (this.#checkpoint >= wholeBlocks(state.commit)) return;
    try {
      await writeCheckpoint(this.folder, this.history, state);
      this.activity.count("checkpoints");
    } catch (error) {
      this.activity.fail("checkpoint_failures", error);
    }
  }
}

/** Even a new store has a checkpoint, so that one whose log was lost is never taken for an empty one. */
function lostLog({ log }: Folder): MetaxyError {
  return new MetaxyError(
    "LOG_DAMAGED",
    `The log in ${log} is missing or empty. Restore it, or the whole store, from a backup.`,
  );
}

function uncertain(commit: number, cause: unknown): MetaxyError {
  return new MetaxyError(
    "COMMIT_UNCERTAIN",
    `Commit ${commit} may or may not have been made: ${messageOf(cause)} It is whole or absent. ` +
      "A write that has an idempotencyKey can be repeated safely.",
    { cause },
  );
}
