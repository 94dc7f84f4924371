import { recognizeAcrossCopies } from "./copies.js";

/** What went wrong, for programs to branch on. Codes are stable; messages are not. */
export type ErrorCode =
  | "INVALID_ARGUMENT"
  | "INVALID_KEY"
  | "INVALID_DEFINITION"
  | "DUPLICATE_FEATURE"
  | "DEPENDENCY_CYCLE"
  | "MISSING_DEPENDENCY"
  | "UNKNOWN_FEATURE"
  | "UNKNOWN_COLUMN"
  | "COLUMN_CLASH"
  | "INVALID_FILTER"
  | "INVALID_ROW"
  | "INVALID_FILE"
  | "INVALID_SQL"
  | "SCHEMA_MISMATCH"
  | "PRECISION_LOSS"
  | "FEATURE_NOT_FOUND"
  | "ROWS_IN_FALLBACK"
  | "HASH_SETTINGS_MISMATCH"
  | "HISTORY_UNAVAILABLE"
  | "MISSING_PACKAGE"
  | "CLOSED"
  | "READ_ONLY"
  | "ABORTED"
  | "TIMEOUT"
  | "INVALID_WORKLOAD"
  | "WRITER_FAILED"
  | "NOT_A_STORE"
  | "UNSUPPORTED_FORMAT"
  | "UNSUPPORTED_FILESYSTEM"
  | "TOO_MANY_PARTS"
  | "SNAPSHOT_EXPIRED"
  | "PART_DAMAGED"
  | "LOG_DAMAGED"
  | "COMMIT_UNCERTAIN"
  | "IO_FAILED"
  | "QUERY_FAILED"
  | "INVALID_CONFIG"
  | "UNKNOWN_STORE"
  | "ENTRYPOINT_FAILED"
  | "INVALID_LOCK_FILE"
  | "LOCK_OUTDATED"
  | "VERSION_MISMATCH"
  | "NOT_PUSHED"
  | "AMBIGUOUS_FILE"
  | "UNSUPPORTED_OPERATION"
  | "STORE_LOCKED"
  | "CONNECTION_FAILED"
  | "TABLE_NOT_FOUND"
  | "INVALID_ASSET"
  | "SAMPLE_NOT_FOUND"
  | "LIMIT_EXCEEDED"
  | "QUOTA_EXCEEDED"
  | "UNKNOWN_PROFILE"
  | "NOT_ALLOWED";

/** Every error that Metaxy raises. The message names the cause and the remedy. */
export class MetaxyError extends Error {
  override readonly name = "MetaxyError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}
recognizeAcrossCopies(MetaxyError, "MetaxyError");

export function hasCode(error: unknown, ...codes: readonly ErrorCode[]): error is MetaxyError {
  return error instanceof MetaxyError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export const abortError = (signal: AbortSignal | undefined): MetaxyError =>
  new MetaxyError("ABORTED", "The call was aborted.", { cause: signal?.reason });

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}

/** For a value that the code's own logic guarantees, such as an index in range. */
export function present<T>(value: T | null | undefined): T {
  if (value === undefined || value === null) throw new Error("A value is missing. This is a bug in metaxy-ts.");
  return value;
}
