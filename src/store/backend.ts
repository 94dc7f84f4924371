/** What a store needs from storage. A backend keeps rows and runs plans; it knows nothing of lineage. */
import type { Executor } from "../engine/executor.js";
import type { CallOptions } from "../frame/call-options.js";
import type { ScanReport } from "../frame/frame.js";
import type { Column } from "../model/data-type.js";
import type { Expr, HashSettings } from "../plan/expr.js";
import type { Plan } from "../plan/plan.js";
import type { CacheKind, DerivedCache } from "./derived-cache.js";
import type { PushedDefinitions } from "./pushed-definitions.js";
import type { SystemTable } from "./query/system-table.js";
import type { Upkeep } from "./upkeep.js";
import type { Workloads } from "./workload.js";

/** A commit number, or a time, which stands for the last commit made by then. */
export type AsOf = number | Date;

export interface TableInfo {
  readonly name: string;
  /** Differs between two tables that had one name. */
  readonly identity: string;
  readonly columns: readonly Column[];
  /** The feature versions that have rows, superseded ones and tombstones included. */
  readonly versions: ReadonlyMap<string, VersionInfo>;
  /**
   * Only on a backend where a feature version may give a column a type of its own: the columns in which that version's rows
   * hold values. It is free to give any other a new type. `columns` then has the newest types.
   */
  readonly columnsAt?: ((version: string) => readonly Column[]) | undefined;
}

export interface VersionInfo {
  /** At most this many rows are stored. */
  readonly rows: number;
  readonly lastCommit: number;
  /** The ID columns of its latest write, or else all that the table has ever had. None if the store knows neither. */
  readonly keys: readonly string[];
}

/** The rows of one feature version that were written in a span of commits. The spans of two parts do not meet. */
export interface PartSpan {
  readonly firstCommit: number;
  readonly lastCommit: number;
}

export interface PartInfo extends PartSpan {
  readonly name: string;
  /** Equal only for the very same rows. */
  readonly identity: string;
  /** Superseded rows and tombstones count. */
  readonly rows: number;
  /** The later parts that may hold some of its IDs, in commit order. */
  readonly overlapping: readonly PartSpan[];
}

/** Only rows whose values in the named columns are those of a row of `keys`. Here null equals null. */
export interface Among {
  readonly keys: Plan;
  readonly names: readonly string[];
}

export interface Scan {
  readonly table: string;
  /** Undefined stands for all feature versions. */
  readonly version: string | undefined;
  readonly keys: readonly string[];
  /** What the rows are converted to. The plan also has `COMMIT` and `POSITION`, which order the rows of one key. */
  readonly columns: readonly Column[];
  /** Every row, instead of each key's latest. */
  readonly history?: boolean | undefined;
  /** Applies, like `among` and `since`, after the latest rows are chosen. */
  readonly condition: Expr;
  readonly among?: Among | undefined;
  /** Only rows written after this commit. */
  readonly since?: number | undefined;
  /** As if nothing had been written after this commit. */
  readonly until?: number | undefined;
  /** The rows as they are now, even in a snapshot of the past. */
  readonly ignoresAsOf?: boolean | undefined;
  /** Only the `keys` are used, and only to drop rows that these replaced. So a profile need not hide any. */
  readonly onlyKeys?: boolean | undefined;
}

/** What became of a table's rows. A merge is no change; `rewritten` means that rows were removed for good. */
export type TableChange = "none" | "appended" | "rewritten";

export interface Append {
  readonly table: string;
  readonly keys: readonly string[];
  /** The ID columns of feature versions that may have others than `keys`, for a backend that keeps them by version. */
  readonly keysByVersion?: ReadonlyMap<string, readonly string[]> | undefined;
  /** Has the feature version, and a `POSITION` that differs in every row. */
  readonly rows: Plan;
  /** For a copy. Otherwise a backend that orders rows by their timestamps gives them new ones. */
  readonly keepTimes?: boolean | undefined;
}

export interface Erasure {
  readonly table: string;
  readonly version: string;
  readonly keys: readonly string[];
  /** The `keys`, `COMMIT` and `POSITION` of each row to remove. */
  readonly rows: Plan;
  /** What holds for just those rows of the version, if it can be said so simply. */
  readonly condition?: Expr | undefined;
  /** From this commit on, the latest rows are what they were. By default, the erasure's own commit. */
  readonly horizon?: number | undefined;
}

/**
 * Takes effect whole or not at all. Storage that cannot promise that makes the appends first, then the erasures in their
 * order, so that a purge that is cut short can be finished. A table may have many erasures, but only one append for each
 * group of feature versions that agree in their columns' types.
 */
export interface Change {
  readonly appends?: readonly Append[];
  readonly erasures?: readonly Erasure[];
  readonly drops?: readonly string[];
  readonly idempotencyKey?: string | undefined;
  /** Whether what the change was computed from still holds, asked if others have committed since. */
  stillHolds?(now: Snapshot): Promise<boolean>;
}

export interface Committed {
  readonly commit: number;
  /** An earlier commit had the same idempotency key, so nothing was changed. */
  readonly repeated: boolean;
}

/** What a cache did for one call, or why it was not asked. */
export interface CacheUse {
  readonly hits?: number;
  readonly misses?: number;
  /** The hits that first had to take in later changes. */
  readonly corrections?: number;
  readonly unused?: string;
}

export function describeCacheUse(kind: CacheKind, { hits = 0, misses = 0, corrections, unused }: CacheUse): string {
  if (unused) return `${kind}: not used, as ${unused}`;
  return `${kind}: ${hits} hit, ${misses} missed${corrections ? `, ${corrections} corrected` : ""}`;
}

/** The store at one commit, held for one operation. */
export interface Snapshot extends Executor {
  readonly commit: number;
  readonly time: Date;
  /** What the scans made so far will read. */
  readonly scans: readonly ScanReport[];
  /** Only a backend that can tell what has changed has one. */
  readonly cache: DerivedCache | undefined;
  noteCache(kind: CacheKind, use: CacheUse): void;
  /** What tells a commit up to this one from any other commit that ever had its number. */
  idOf(commit: number): Promise<string | undefined>;
  tableNames(): string[];
  /** For a backend that must count rows to know `versions`: does so for a table that the request did not name. */
  load?(table: string): Promise<void>;
  table(name: string): TableInfo | undefined;
  scan(request: Scan): Plan;
  /**
   * A feature version's parts in commit order, for a backend that has parts. Undefined if the snapshot is of the past,
   * or if some were written with other ID columns than `keys`.
   */
  parts?(table: string, version: string, keys: readonly string[]): readonly PartInfo[] | undefined;
  /** What `store.sql()` finds under `system.`, by name. */
  systemTables?(): Readonly<Record<string, SystemTable>>;
  changeSince(commit: number, table: string, version: string | undefined): TableChange;
  /** Resolves to undefined, with nothing changed, if the change's premises no longer hold. */
  apply(change: Change): Promise<Committed | undefined>;
  /** For a backend with rules of its own about tables: throws what `apply` would for such appends, and changes nothing. */
  validate?(appends: readonly Append[]): Promise<void>;
  release(failure?: unknown): void;
}

export interface SnapshotRequest extends CallOptions {
  /** The call that the snapshot serves, and what it is about, for logs. */
  readonly operation: string;
  readonly subject?: string | undefined;
  readonly asOf?: AsOf | undefined;
  /** The features' tables whose `versions` the call needs, apart from those that it loads later. By default, all. */
  readonly tables?: readonly string[] | undefined;
  /** For a backend whose work is done in another process: the most memory that one plan may take there. */
  readonly maxMemoryBytes?: number | undefined;
}

/** Keeps named aggregations in the database, for its other clients. */
export interface DatabaseViews {
  define(name: string, plan: Plan): Promise<void>;
  drop(name: string): Promise<void>;
}

export interface Backend {
  readonly type: string;
  /** The same for as long as the stored data lasts. */
  readonly id: string;
  /** Where the data is, without secrets. */
  readonly location: string;
  readonly hash: HashSettings;
  /** Whether a key's latest row is the one with the greatest timestamp, instead of the one written last. */
  readonly ordersByTime?: boolean | undefined;
  readonly upkeep: Upkeep;
  readonly workloads: Workloads;
  readonly definitions: PushedDefinitions;
  readonly views?: DatabaseViews | undefined;
  /** Throws unless calls can run under it. */
  requireWorkload(name: string): void;
  snapshot(request: SnapshotRequest): Promise<Snapshot>;
  close(): Promise<void>;
}
