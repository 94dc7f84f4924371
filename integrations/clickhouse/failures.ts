/** Words what the server or the network reports. The password is masked, and no cause is kept that might hold it. */
import { type ErrorCode, MetaxyError, messageOf } from "../../src/model/errors.js";
import type { Address } from "./address.js";

const UNREACHABLE_SHARD = "Every shard must answer. Bring it back, then retry.";
const NO_KEEPER =
  "ON CLUSTER and Replicated engines need Keeper. Without it, use MergeTree and list every server of a cluster in nodes.";
const LOG_IN = "Check the user and the password.";

const BY_TYPE: Readonly<Record<string, readonly [ErrorCode, remedy: string]>> = {
  AUTHENTICATION_FAILED: ["CONNECTION_FAILED", LOG_IN],
  REQUIRED_PASSWORD: ["CONNECTION_FAILED", LOG_IN],
  UNKNOWN_DATABASE: ["CONNECTION_FAILED", "Create the database, on every server of a cluster, or name another."],
  CLUSTER_DOESNT_EXIST: ["CONNECTION_FAILED", "Set cluster to a name in system.clusters."],
  ALL_CONNECTION_TRIES_FAILED: ["CONNECTION_FAILED", UNREACHABLE_SHARD],
  ALL_REPLICAS_ARE_STALE: ["CONNECTION_FAILED", UNREACHABLE_SHARD],
  NO_REMOTE_SHARD_AVAILABLE: ["CONNECTION_FAILED", UNREACHABLE_SHARD],
  NETWORK_ERROR: ["CONNECTION_FAILED", UNREACHABLE_SHARD],
  ATTEMPT_TO_READ_AFTER_EOF: ["CONNECTION_FAILED", UNREACHABLE_SHARD],
  SOCKET_TIMEOUT: ["TIMEOUT", UNREACHABLE_SHARD],
  TIMEOUT_EXCEEDED: ["TIMEOUT", "Raise the limit in the store's settings, or work on fewer rows at once."],
  MEMORY_LIMIT_EXCEEDED: [
    "LIMIT_EXCEEDED",
    "Work on fewer rows at once, or raise the limit: the profile's, the store's or the server's.",
  ],
  UNKNOWN_TABLE: ["TABLE_NOT_FOUND", "It was dropped meanwhile, or is missing on a shard. Retry, or create it."],
  UNKNOWN_SETTING: ["INVALID_ARGUMENT", "Correct the store's settings or its connection string."],
  QUERY_IS_PROHIBITED: ["UNSUPPORTED_OPERATION", NO_KEEPER],
  NO_ELEMENTS_IN_CONFIG: ["UNSUPPORTED_OPERATION", NO_KEEPER],
  NO_ZOOKEEPER: ["UNSUPPORTED_OPERATION", NO_KEEPER],
  ACCESS_DENIED: ["NOT_ALLOWED", "Grant it to the user."],
  READONLY: ["NOT_ALLOWED", "A user who only reads needs readonly = 2, which lets the store choose its settings."],
  RESOURCE_ACCESS_DENIED: ["INVALID_WORKLOAD", "Create the workload on the server, or name another."],
  TOO_MANY_PARTS: ["TOO_MANY_PARTS", "Let the server merge, then retry with larger batches."],
};

const EXCEPTION = /Code: \d+\. DB::(?:Net)?Exception: (.*)\(([A-Z][A-Z\d_]+)\)/s;
const LONGEST_PROBLEM = 600;

/** An error that the server reported. */
class ServerError extends Error {
  constructor(
    message: string,
    readonly type: string,
  ) {
    super(message);
  }
}

/** The error that a server appends to an answer which it has begun with status 200. */
export function exceptionIn(tail: Buffer): ServerError | undefined {
  const [, message, type] = EXCEPTION.exec(tail.toString()) ?? [];
  return message && type ? new ServerError(message, type) : undefined;
}

/** The server's name for the error, if the server reported it. */
function typeOf(error: unknown): string | undefined {
  return error instanceof Error && "type" in error && typeof error.type === "string" ? error.type : undefined;
}

const codeOf = (error: unknown): string => (error instanceof Error && "code" in error ? String(error.code) : "");

/** Whether the connection ended under a request, which the server may or may not have carried out. */
export const isCutOff = (error: unknown): boolean => ["ECONNRESET", "EPIPE"].includes(codeOf(error));
export const isSilence = (error: unknown): boolean => messageOf(error) === "Timeout error.";
export const isLostShard = (error: unknown): boolean => BY_TYPE[typeOf(error) ?? ""]?.[1] === UNREACHABLE_SHARD;

function problemOf(error: unknown, { password }: Address): string {
  const secrets = password ? [password, encodeURIComponent(password)] : [];
  const masked = secrets.reduce((text, it) => text.replaceAll(it, "***"), messageOf(error) || codeOf(error));
  // The statement that the server goes on to quote is ours, and means nothing to the user.
  const [first = ""] = masked.split(/:? (?:while executing|In scope|In query|Stack trace)/i);
  const line = first.replace(/[\s\p{Cc}]+/gu, " ").replace(/[\s.:]+$/, "");
  return line.length > LONGEST_PROBLEM ? `${line.slice(0, LONGEST_PROBLEM)}…` : line;
}

export function explained(error: unknown, address: Address, server: string): MetaxyError {
  if (error instanceof MetaxyError) return error;
  const [type, problem] = [typeOf(error), problemOf(error, address)];
  if (type) {
    const [code, remedy] = BY_TYPE[type] ?? ["QUERY_FAILED"];
    return new MetaxyError(code, `ClickHouse at ${server} reported ${type}: ${problem}.${remedy ? ` ${remedy}` : ""}`);
  }
  if (isSilence(error)) {
    const silence = `ClickHouse at ${server} was silent for ${address.requestTimeoutMs} ms.`;
    return new MetaxyError("TIMEOUT", `${silence} Check the server, or raise requestTimeoutMs.`);
  }
  const remedy = /CERT|SIGNATURE/.test(codeOf(error))
    ? "Give the certificate of the server's authority as tls.ca, and use the name that the server's certificate has."
    : `Check that it is running, and that this is its ${address.tls ? "HTTPS" : "HTTP"} port.`;
  return new MetaxyError("CONNECTION_FAILED", `Cannot talk to ClickHouse at ${server}: ${problem}. ${remedy}`);
}
