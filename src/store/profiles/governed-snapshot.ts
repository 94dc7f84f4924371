/** A snapshot as a profile sees it. It names every member, so that a new one must be decided on before it compiles. */
import type { Relation } from "../../engine/relation.js";
import type { Chunk } from "../../engine/vectors.js";
import type { ScanReport } from "../../frame/frame.js";
import { isPlainObject } from "../../model/arguments.js";
import type { Plan } from "../../plan/plan.js";
import type {
  Append,
  CacheUse,
  Change,
  Committed,
  PartInfo,
  Scan,
  Snapshot,
  TableChange,
  TableInfo,
} from "../backend.js";
import { type CacheKind, type DerivedCache, fingerprint } from "../derived-cache.js";
import type { SystemTable } from "../query/system-table.js";
import type { Meter } from "./meter.js";
import type { Profile } from "./profile.js";
import type { RowFilters } from "./row-filters.js";
import { visibleSystemTables } from "./system-tables.js";

export class GovernedSnapshot implements Required<Omit<Snapshot, "cache">> {
  readonly commit: number;
  readonly time: Date;
  readonly cache: DerivedCache | undefined;
  /** Differs between two profiles, and when a profile's filters are edited. */
  readonly #identity: string;
  #failure: unknown;

  constructor(
    private readonly inner: Snapshot,
    private readonly profile: Profile,
    private readonly filters: RowFilters,
    private readonly meter: Meter,
  ) {
    this.commit = inner.commit;
    this.time = inner.time;
    this.#identity = fingerprint([profile.name, [...profile.rowFilters]]);
    this.cache = inner.cache && this.#ownShareOf(inner.cache);
  }

  #ownShareOf(cache: DerivedCache): DerivedCache {
    const own = (key: string): string => fingerprint([this.#identity, key]);
    const signed = (note: unknown): unknown => (isPlainObject(note) ? { ...note, profile: this.profile.name } : note);
    return {
      get: (kind, key, wanted) => this.#run(() => cache.get(kind, own(key), wanted)),
      put: (kind, key, { note, rows }) => this.#run(() => cache.put(kind, own(key), { note: signed(note), rows })),
      drop: (kind) => cache.drop(kind),
    };
  }

  get scans(): readonly ScanReport[] {
    return this.inner.scans.filter(({ table }) => !this.filters.covers(table));
  }

  /** Another store may cache what it computes from this table, under the table's identity. */
  table(name: string): TableInfo | undefined {
    const info = this.inner.table(name);
    return (
      info && {
        name,
        identity: `${info.identity}/${this.#identity}`,
        columns: info.columns,
        columnsAt: info.columnsAt,
        get versions() {
          return info.versions;
        },
      }
    );
  }

  scan(request: Scan): Plan {
    return this.filters.scan(request);
  }

  /** A write that hides a sample cannot be seen itself, so to this profile the sample was removed. */
  changeSince(commit: number, table: string, version: string | undefined): TableChange {
    const change = this.inner.changeSince(commit, table, version);
    return change === "appended" && this.filters.covers(table) ? "rewritten" : change;
  }

  systemTables(): Readonly<Record<string, SystemTable>> {
    return visibleSystemTables(this.inner.systemTables?.() ?? {}, this.profile, (name) => this.filters.covers(name));
  }

  parts(table: string, version: string, keys: readonly string[]): readonly PartInfo[] | undefined {
    return this.inner.parts?.(table, version, keys);
  }

  tableNames(): string[] {
    return this.inner.tableNames();
  }

  noteCache(kind: CacheKind, use: CacheUse): void {
    this.inner.noteCache(kind, use);
  }

  idOf(commit: number): Promise<string | undefined> {
    return this.inner.idOf(commit);
  }

  #fail(error: unknown): never {
    this.#failure = error;
    throw error;
  }

  #run<T>(work: () => Promise<T>): Promise<T> {
    return this.meter.run(work).catch((error: unknown) => this.#fail(error));
  }

  load(table: string): Promise<void> {
    return this.#run(async () => this.inner.load?.(table));
  }

  async *chunks(plan: Plan): AsyncGenerator<Chunk> {
    try {
      yield* this.meter.stream(this.inner.chunks(plan));
    } catch (error) {
      this.#fail(error);
    }
  }

  materialize(plan: Plan): Promise<Relation> {
    return this.#run(() => this.inner.materialize(plan));
  }

  writeParquet(plan: Plan, path: string): Promise<number> {
    return this.#run(() => this.inner.writeParquet(plan, path));
  }

  apply(change: Change): Promise<Committed | undefined> {
    return this.#run(() => this.inner.apply(change));
  }

  validate(appends: readonly Append[]): Promise<void> {
    return this.#run(async () => this.inner.validate?.(appends));
  }

  release(failure: unknown = this.#failure): void {
    this.meter.release();
    this.inner.release(failure);
  }
}
