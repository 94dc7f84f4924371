import type { Relation } from "../engine/relation.js";
import type { Chunk } from "../engine/vectors.js";
import type { ScanReport } from "../frame/frame.js";
import { hasCode, MetaxyError, messageOf } from "../model/errors.js";
import { show } from "../model/text.js";
import { isEmpty, type Plan } from "../plan/plan.js";
import {
  type CacheUse,
  type Change,
  type Committed,
  describeCacheUse,
  type PartInfo,
  type Scan,
  type Snapshot,
  type SnapshotRequest,
  type TableChange,
  type TableInfo,
  type VersionInfo,
} from "../store/backend.js";
import type { CacheKind, DerivedCache } from "../store/derived-cache.js";
import type { SystemTable } from "../store/query/system-table.js";
import type { Horizon, Part, Table } from "./format.js";
import { partInfos } from "./part-infos.js";
import { planScan } from "./scan.js";
import type { Admission } from "./scheduler/admission.js";
import { ScheduledExecutor } from "./scheduler/scheduled-executor.js";
import { keysOf, partitionsOf, type State, total } from "./state.js";
import { systemTablesOf } from "./system/tables.js";
import { columnsAt } from "./table-schema.js";
import { fileOf, type Tree } from "./tree.js";

/** The commit that a snapshot shows. The past is read from the parts of a later state, since merges keep history. */
export interface Moment {
  readonly state: State;
  readonly commit: number;
  readonly time: number;
}

const horizonsOf = (table: Table | undefined, version: string | undefined): Horizon[] =>
  table?.horizons.filter((it) => it.feature_version === (version ?? it.feature_version)) ?? [];

export class NativeSnapshot implements Snapshot {
  readonly state: State;
  readonly commit: number;
  readonly time: Date;
  readonly scans: ScanReport[] = [];
  readonly cache: DerivedCache;
  readonly #cacheUses: string[] = [];
  readonly #started = Date.now();
  readonly #engine: ScheduledExecutor;
  readonly #chosen = new Map<Part, { readonly table: string; checked?: Promise<void> }>();
  #failure: unknown;

  constructor(
    readonly tree: Tree,
    moment: Moment,
    readonly request: SnapshotRequest,
    readonly io: Admission,
    private readonly commitChange: (base: NativeSnapshot, change: Change) => Promise<Committed | undefined>,
  ) {
    this.state = moment.state;
    this.commit = moment.commit;
    this.time = new Date(moment.time);
    this.#engine = new ScheduledExecutor(io, tree.folder.disk);
    const cache = tree.cache.using(io);
    this.cache = { ...cache, put: async (...entry) => (this.#predatesPurge ? undefined : cache.put(...entry)) };
    tree.pins.add(this);
  }

  /** Nothing may then be kept of the call, which can have read erased rows. */
  get #predatesPurge(): boolean {
    return this.tree.log.scrubbed > this.state.commit;
  }

  /** A snapshot of a later state, for the same call. */
  at(state: State): NativeSnapshot {
    return new NativeSnapshot(
      this.tree,
      { state, commit: state.commit, time: state.time },
      this.request,
      this.io,
      this.commitChange,
    );
  }

  noteCache(kind: CacheKind, use: CacheUse): void {
    const { hits = 0, misses = 0, corrections = 0 } = use;
    this.tree.activity.count(`${kind}_cache_hits`, hits);
    this.tree.activity.count(`${kind}_cache_misses`, misses);
    if (kind === "aggregation") this.tree.activity.count("aggregation_cache_corrections", corrections);
    this.#cacheUses.push(describeCacheUse(kind, use));
  }

  async idOf(commit: number): Promise<string | undefined> {
    if (commit > this.commit) return undefined;
    if (commit === this.state.commit) return this.state.id;
    return commit === 0 ? this.tree.settings.store_id : (await this.tree.log.history.find(commit))?.id;
  }

  #refuseBefore(horizon: number, table: string, event: string): void {
    if (this.commit >= horizon) return;
    throw new MetaxyError(
      "HISTORY_UNAVAILABLE",
      `Cannot read ${show(table)} as of commit ${this.commit}: ${event} since. Choose commit ${horizon} or a later one.`,
    );
  }

  tableNames(): string[] {
    return [...this.state.tables.values()]
      .filter(({ schemas }) => schemas.some(({ commit }) => commit <= this.commit))
      .map(({ name }) => name);
  }

  table(name: string): TableInfo | undefined {
    this.#refuseBefore(this.state.dropped.get(name) ?? 0, name, "it has been dropped");
    const table = this.state.tables.get(name);
    const schema = table?.schemas.findLast(({ commit }) => commit <= this.commit);
    if (!table || !schema) return undefined;
    const versions = new Map<string, VersionInfo>();
    // A version that has lost rows since then counts as present, so that reading it is refused rather than found empty.
    for (const { feature_version, latest } of table.horizons) {
      if (latest > this.commit) versions.set(feature_version, { rows: 0, lastCommit: this.commit, keys: [] });
    }
    for (const [version, all] of partitionsOf(table)) {
      const parts = all.filter((part) => part.first_commit <= this.commit);
      const last = parts.at(-1);
      if (last)
        versions.set(version, {
          rows: total(parts, "rows"),
          lastCommit: Math.min(last.last_commit, this.commit),
          keys: keysOf(last),
        });
    }
    return {
      name,
      identity: table.identity,
      columns: schema.columns,
      versions,
      columnsAt: (version) => (versions.has(version) ? columnsAt(table, schema, version) : []),
    };
  }

  scan(request: Scan): Plan {
    const table = this.state.tables.get(request.table);
    const horizons = horizonsOf(table, request.version).map((it) => (request.history ? it.history : it.latest));
    this.#refuseBefore(
      Math.max(0, ...horizons),
      request.table,
      "a hard delete, a purge, a vacuum or a repair has removed rows",
    );
    const files = table?.parts.map((part) => fileOf(this.tree, table, part)) ?? [];
    const last = request.ignoresAsOf ? this.state.commit : this.commit;
    const { plan, chosen } = planScan({ ...request, until: Math.min(request.until ?? last, last) }, files);
    for (const file of chosen) this.#engine.introduce(file);
    const parts = chosen.map(({ part }) => part);
    for (const part of parts) if (!this.#chosen.has(part)) this.#chosen.set(part, { table: request.table });
    this.scans.push({
      table: request.table,
      partsChosen: parts.length,
      partsSkipped: files.length - parts.length,
      bytesChosen: total(parts, "bytes"),
      bytesSkipped: total(table?.parts ?? [], "bytes") - total(parts, "bytes"),
    });
    return plan;
  }

  parts(name: string, version: string, keys: readonly string[]): readonly PartInfo[] | undefined {
    const table = this.state.tables.get(name);
    if (this.commit !== this.state.commit) return undefined;
    return table ? partInfos(table, version, keys) : [];
  }

  systemTables(): Readonly<Record<string, SystemTable>> {
    return systemTablesOf(this.tree, this.state);
  }

  changeSince(commit: number, name: string, version: string | undefined): TableChange {
    const table = this.state.tables.get(name);
    const removals = [this.state.dropped.get(name) ?? 0, ...horizonsOf(table, version).map(({ history }) => history)];
    if (removals.some((removal) => removal > commit)) return "rewritten";
    const isNew = (part: Part): boolean =>
      part.last_commit > commit && part.feature_version === (version ?? part.feature_version);
    return table?.parts.some(isNew) ? "appended" : "none";
  }

  async #checkParts(plan: Plan): Promise<void> {
    if (isEmpty(plan)) return;
    await Promise.all(
      [...this.#chosen].map(([part, use]) => {
        use.checked ??= this.tree.checker.require(use.table, part, false, this.io);
        return use.checked;
      }),
    );
  }

  /** The engine's own error would not say which part is at fault. */
  async #diagnose(error: unknown): Promise<never> {
    this.#failure = error;
    if (hasCode(error, "QUERY_FAILED", "IO_FAILED")) {
      for (const [part, { table }] of this.#chosen) await this.tree.checker.require(table, part, true, this.io);
    }
    throw error;
  }

  async #run<T>(plan: Plan, work: () => Promise<T>): Promise<T> {
    try {
      await this.#checkParts(plan);
      return await work();
    } catch (error) {
      return this.#diagnose(error);
    }
  }

  async *chunks(plan: Plan): AsyncGenerator<Chunk> {
    try {
      await this.#checkParts(plan);
      yield* this.#engine.chunks(plan);
    } catch (error) {
      await this.#diagnose(error);
    }
  }

  materialize(plan: Plan): Promise<Relation> {
    return this.#run(plan, () => this.#engine.materialize(plan));
  }

  writeParquet(plan: Plan, path: string): Promise<number> {
    return this.#run(plan, () => this.#engine.writeParquet(plan, path));
  }

  apply(change: Change): Promise<Committed | undefined> {
    return this.commitChange(this, change);
  }

  /** Lets go of the parts without a record in the query log. */
  unpin(): boolean {
    return this.tree.pins.delete(this);
  }

  release(failure: unknown = this.#failure): void {
    if (!this.unpin()) return;
    const { activity } = this.tree;
    const parts = [...this.#chosen].filter(([, { checked }]) => checked).map(([part]) => part);
    activity.count("parts_read", parts.length);
    activity.count("bytes_read", total(parts, "bytes"));
    activity.count(
      "parts_skipped",
      this.scans.reduce((sum, { partsSkipped }) => sum + partsSkipped, 0),
    );
    if (this.#predatesPurge) return;
    activity.recordQuery({
      started: new Date(this.#started),
      durationMs: Date.now() - this.#started,
      operation: this.request.operation,
      subject: this.request.subject,
      workload: this.io.caller.workload,
      commit: this.commit,
      partsRead: parts.length,
      rowsRead: total(parts, "rows"),
      bytesRead: total(parts, "bytes"),
      cache: this.#cacheUses.join("; ") || undefined,
      error: failure === undefined ? undefined : messageOf(failure),
    });
  }
}
