/** Errors as HTTP answers. */
import { type ErrorCode, MetaxyError, messageOf } from "../../src/model/errors.js";
import type { Failure } from "./protocol.js";

type Headers = Readonly<Record<string, string>>;

/** A request that is turned away before it reaches the store. */
export class Refusal extends MetaxyError {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: Headers = {},
  ) {
    super(status === 404 ? "INVALID_ARGUMENT" : "NOT_ALLOWED", message);
  }
}

const STATUS_BY_CODE: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_KEY: 400,
  INVALID_FILTER: 400,
  UNKNOWN_COLUMN: 400,
  LIMIT_EXCEEDED: 400,
  NOT_ALLOWED: 403,
  UNKNOWN_FEATURE: 404,
  FEATURE_NOT_FOUND: 404,
  SAMPLE_NOT_FOUND: 404,
  NOT_PUSHED: 404,
  QUOTA_EXCEEDED: 429,
  STORE_LOCKED: 503,
};

export function describeFailure(error: unknown): { status: number; headers: Headers; failure: Failure } {
  const code = error instanceof MetaxyError ? error.code : undefined;
  const failure = { error: code ?? "INTERNAL", message: messageOf(error) };
  if (error instanceof Refusal) return { status: error.status, headers: error.headers, failure };
  return { status: (code && STATUS_BY_CODE[code]) ?? 500, headers: {}, failure };
}
