/** Takes one change from its rows to its commit. */
import { hasCode, MetaxyError, throwIfAborted } from "../model/errors.js";
import { show, showAll } from "../model/text.js";
import type { Append, Change, Committed } from "../store/backend.js";
import { onePerVersion, PendingErasure } from "./erasure.js";
import type { Edit, Table } from "./format.js";
import type { Draft } from "./log.js";
import { PartWriter, type Staged, storedColumns } from "./part-writer.js";
import type { NativeSnapshot } from "./snapshot.js";
import { adding, lostToPurge, staging, wasSwept } from "./staging.js";
import { edited, type State, total } from "./state.js";
import { evolveSchema } from "./table-schema.js";
import { pinning } from "./tree.js";

/** Why no commit was made: the change is `outdated`, its files were `swept`, or a merge `moved` rows that it erases. */
type Miss = "outdated" | "swept" | "moved";

export class Transaction {
  readonly #fresh = new Map<Append, Staged[]>();
  #erasures: PendingErasure[] = [];
  #outcome: Miss | Committed = "outdated";
  #edits: Edit[] = [];
  #checkedUpTo: number;

  constructor(
    private readonly base: NativeSnapshot,
    private readonly change: Change,
  ) {
    this.#checkedUpTo = base.commit;
  }

  /** The earlier commit with this change's idempotency key, made durable if its own writer had not got that far. */
  async repetitionIn(state: State): Promise<Committed | undefined> {
    const { log } = this.base.tree;
    const key = this.change.idempotencyKey;
    const commit = key === undefined ? undefined : await log.history.commitWith(key, state);
    if (commit === undefined) return undefined;
    const { tables } = await log.history.at(commit);
    const { appends = [] } = this.change;
    // That cannot be a retry, and taking it for one would drop these rows without a word.
    if (tables.length > 0 && appends.length > 0 && !appends.some(({ table }) => tables.includes(table))) {
      throw new MetaxyError(
        "INVALID_ARGUMENT",
        `Commit ${commit} used the idempotencyKey ${show(key)} for a write to ${showAll(tables)}. ` +
          "Nothing was written. Give each write a key of its own.",
      );
    }
    await log.sync(commit);
    return { commit, repeated: true };
  }

  async run(): Promise<Committed | undefined> {
    for (;;) {
      const { log } = this.base.tree;
      const since = log.known.commit;
      const outcome = await staging(this.base.tree, (staged) => this.#stageAndCommit(staged)).catch(
        async (error: unknown): Promise<Miss> => {
          if (this.change.stillHolds && hasCode(error, "SNAPSHOT_EXPIRED")) return "outdated";
          if (await lostToPurge(this.base.tree, error, since)) return "swept";
          throw error;
        },
      );
      if (outcome === "swept") continue;
      if (typeof outcome === "string") return undefined;
      // A change with nothing left to do vouches for the commits that did it.
      await log.sync(outcome.commit);
      return outcome;
    }
  }

  async #stageAndCommit(staged: Staged[]): Promise<Miss | Committed> {
    const { tree, request } = this.base;
    const { log } = tree;
    const since = log.known.commit;
    const writer = new PartWriter(tree.folder, this.base.io);
    for (const append of this.change.appends ?? []) {
      const before = staged.length;
      await writer.writeFresh(append, staged);
      this.#fresh.set(append, staged.slice(before));
    }
    this.#erasures = await Promise.all(
      onePerVersion(this.change.erasures ?? []).map((it) => PendingErasure.of(tree, it, request.signal)),
    );
    for (let state = this.base.state; ; state = log.known) {
      const current = state;
      for (const erasure of this.#erasures)
        await pinning(tree, current, () => erasure.rewrite(current, writer, staged));
      const commit = await log.append((latest) => this.#draftOn(latest, staged, since));
      if (commit !== undefined) return this.#settle(commit, staged);
      if (this.#outcome !== "moved") return this.#outcome;
    }
  }

  #settle(commit: number, staged: Staged[]): Committed {
    const { activity } = this.base.tree;
    const committed = new Set(this.#edits.flatMap(({ added = [] }) => added.map(({ name }) => name)));
    staged.push(...staged.splice(0).filter(({ part }) => !committed.has(part.name)));
    const written = [...this.#fresh.values()].flat().map(({ part }) => part);
    activity.count("parts_written", written.length);
    activity.count("rows_written", total(written, "rows"));
    activity.count("bytes_written", total(written, "bytes"));
    activity.count("parts_rewritten", this.#edits.flatMap((edit) => (edit.drop ? [] : (edit.removed ?? []))).length);
    return { commit, repeated: false };
  }

  #giveUp(outcome: Miss | Committed): undefined {
    this.#outcome = outcome;
    return undefined;
  }

  async #stillHolds(state: State): Promise<boolean> {
    if (!this.change.stillHolds || state.commit === this.#checkedUpTo) return true;
    const now = this.base.at(state);
    this.#checkedUpTo = state.commit;
    return this.change.stillHolds(now).finally(() => now.unpin());
  }

  async #draftOn(state: State, staged: readonly Staged[], since: number): Promise<Draft | undefined> {
    const { tree, request } = this.base;
    const { idempotencyKey, drops = [] } = this.change;
    const repetition = await this.repetitionIn(state);
    if (repetition) return this.#giveUp(repetition);
    if (!(await this.#stillHolds(state))) return this.#giveUp("outdated");
    if (await wasSwept(tree, staged, since, state)) return this.#giveUp("swept");
    const erased = this.#erasures.flatMap((erasure) => erasure.editOn(state) ?? []);
    if (erased.length < this.#erasures.length) return this.#giveUp("moved");
    const dropped = drops.flatMap((table): Edit[] => {
      const parts = state.tables.get(table)?.parts;
      return parts ? [{ table, drop: true, removed: parts.map(({ name }) => name) }] : [];
    });
    const appended = appendEdits(state, this.#fresh);
    this.#edits = [...erased, ...dropped, ...appended];
    if (this.#edits.length === 0 && idempotencyKey === undefined)
      return this.#giveUp({ commit: state.commit, repeated: false });
    throwIfAborted(request.signal);
    return { operation: request.operation, idempotency_key: idempotencyKey, edits: this.#edits };
  }
}

function appendEdit(table: Table | undefined, append: Append, staged: readonly Staged[], commit: number): Edit[] {
  const written = staged.map(({ part }) => part.feature_version);
  const action = `Cannot write to the table ${show(append.table)}`;
  const types = evolveSchema(table, storedColumns(append.rows), written, action);
  const { columns, pinned } = table?.schemas.at(-1) ?? {};
  const changed = JSON.stringify(types) !== JSON.stringify({ columns, pinned });
  const numbered = staged.map((it) => ({ ...it, part: { ...it.part, first_commit: commit, last_commit: commit } }));
  return changed || staged.length > 0
    ? [{ table: append.table, ...(changed && types), ...adding(table, numbered) }]
    : [];
}

/** Each builds on those before it, since one table can have several appends. */
function appendEdits(state: State, appends: ReadonlyMap<Append, readonly Staged[]>): Edit[] {
  const commit = state.commit + 1;
  const edits: Edit[] = [];
  for (const [append, staged] of appends) {
    const table = edits
      .filter((edit) => edit.table === append.table)
      .reduce<Table | undefined>((it, edit) => edited(it, edit, { commit, id: "" }), state.tables.get(append.table));
    edits.push(...appendEdit(table, append, staged, commit));
  }
  return edits;
}
