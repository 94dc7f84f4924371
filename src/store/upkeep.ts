/** The care of stored data, and what it reports. */
import type { CallOptions } from "../frame/call-options.js";

/** What `optimize` did. */
export interface OptimizeResult {
  readonly partsBefore: number;
  readonly partsAfter: number;
  /** Replaced or abandoned files that were past their grace period. */
  readonly filesRemoved: number;
}

/** Something wrong with one file of the store. */
export interface StoreProblem {
  readonly kind: "missing_part" | "damaged_part" | "damaged_log";
  /** Relative to the store. */
  readonly file: string;
  readonly message: string;
  /** For a part: its table, and how many rows it held. */
  readonly table?: string;
  readonly rows?: number;
}

/** What `check` found. */
export interface CheckResult {
  readonly ok: boolean;
  readonly commit: number;
  readonly partsChecked: number;
  readonly problems: readonly StoreProblem[];
}

/** What `repair` did. */
export interface RepairResult {
  /** The parts that were taken out of the store. */
  readonly detached: readonly StoreProblem[];
}

/** What `backup` copied. */
export interface BackupResult {
  readonly commit: number;
  readonly parts: number;
  readonly bytes: number;
}

export interface Upkeep {
  /** Undefined stands for every table. */
  optimize(tables: readonly string[] | undefined, options: CallOptions): Promise<OptimizeResult>;
  check(options: CallOptions): Promise<CheckResult>;
  repair(options: CallOptions): Promise<RepairResult>;
  backup(path: string, options: CallOptions): Promise<BackupResult>;
  /** Ends a purge: removes, as far as the storage allows, what it still keeps of rows erased from these tables. */
  scrub?(tables: readonly string[], options: CallOptions): Promise<void>;
}
