/** What one open store has done in this process, for the system tables. All of it is bounded. */
import { messageOf } from "../model/errors.js";

export const EVENTS = {
  commits: "Commits made.",
  commit_retries: "Commits tried again because another process took the number.",
  checkpoints: "Checkpoints written.",
  checkpoint_failures: "Checkpoints that failed. The next commit tries again.",
  parts_written: "Parts made by writes and soft deletes.",
  rows_written: "Rows in those parts.",
  bytes_written: "Bytes in those parts.",
  delayed_writes: "Writes that first merged, because a table had too many parts.",
  refused_writes: "Writes refused because a table had too many parts.",
  merges: "Merges committed.",
  merges_discarded: "Merges thrown away because another process had replaced their parts.",
  merge_failures: "Merges that failed.",
  rows_merged: "Rows written by merges.",
  bytes_merged: "Bytes written by merges.",
  parts_rewritten: "Parts replaced by hard deletes, vacuums and purges.",
  parts_read: "Parts that queries read from.",
  bytes_read: "The size of those parts.",
  parts_skipped: "Parts that queries of their table did not need.",
  resolve_cache_hits: "Resolves that examined only what had changed or was outstanding.",
  resolve_cache_misses: "Resolves that could have, but had to examine every row.",
  aggregation_cache_hits: "Parts whose aggregate state was found in the cache.",
  aggregation_cache_misses: "Parts that had to be aggregated.",
  aggregation_cache_corrections: "Cached states that were checked against later rows, to take out those replaced.",
  query_cache_hits: "Queries answered from a cached result.",
  query_cache_misses: "Queries whose result was looked for and not found.",
  cache_failures: "Cache entries that could not be read or written. The answer was computed without them.",
  files_removed: "Files removed by clean-up and by purges.",
  clean_up_failures: "Clean-ups that failed.",
} as const;
export type EventName = keyof typeof EVENTS;

export interface QueryRecord {
  readonly started: Date;
  readonly durationMs: number;
  readonly operation: string;
  readonly subject: string | undefined;
  readonly workload: string;
  readonly commit: number;
  readonly partsRead: number;
  readonly rowsRead: number;
  readonly bytesRead: number;
  readonly cache: string | undefined;
  readonly error: string | undefined;
}

export interface MergeRecord {
  readonly started: Date;
  readonly table: string;
  readonly featureVersion: string;
  readonly parts: number;
  readonly rows: number;
  readonly bytes: number;
  readonly background: boolean;
  state: "running" | "committed" | "discarded" | "cancelled" | "failed";
  durationMs?: number;
  error?: string;
}

const MOST_RECORDS = 1000;

function keepLatest<T>(records: T[], record: T): void {
  if (records.push(record) > MOST_RECORDS) records.shift();
}

export class Activity {
  readonly counters = new Map<EventName, number>();
  /** The latest cause of each kind of failure that no caller was waiting for. */
  readonly lastErrors = new Map<EventName, string>();
  readonly queries: QueryRecord[] = [];
  readonly merges: MergeRecord[] = [];

  count(event: EventName, amount = 1): void {
    this.counters.set(event, (this.counters.get(event) ?? 0) + amount);
  }

  fail(event: EventName, error: unknown): void {
    this.count(event);
    this.lastErrors.set(event, messageOf(error));
  }

  /** After a purge: queries and errors can quote what was erased. */
  forgetTexts(): void {
    this.queries.length = 0;
    this.lastErrors.clear();
    for (const merge of this.merges) delete merge.error;
  }

  recordQuery(record: QueryRecord): void {
    keepLatest(this.queries, record);
  }

  recordMerge(record: MergeRecord): void {
    keepLatest(this.merges, record);
  }
}
