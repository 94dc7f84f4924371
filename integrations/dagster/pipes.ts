/**
 * The external side of Dagster Pipes: reads the context that Dagster hands over, and sends messages back.
 *
 * Dagster looks up every key of a message, so a value that is absent travels as null. Messages are written synchronously,
 * so that none is lost when the process exits.
 */
import { appendFileSync, readFileSync } from "node:fs";
import { inflateSync } from "node:zlib";
import { z } from "zod";
import { check } from "../../src/model/arguments.js";
import { MetaxyError, messageOf } from "../../src/model/errors.js";

const PROTOCOL_VERSION = "0.1";
const CONTEXT = "DAGSTER_PIPES_CONTEXT";
const MESSAGES = "DAGSTER_PIPES_MESSAGES";
const MOST_CAUSES = 5;

const contextForm = z.object({ run_id: z.string(), extras: z.unknown() });
const fileForm = z.object({ path: z.string() });
const sourceForm = z.union([fileForm, z.object({ data: contextForm })], "Expected a `path` or `data`.");
const channelForm = z.union(
  [fileForm, z.object({ stdio: z.enum(["stdout", "stderr"]) })],
  "Expected a `path` or `stdio`. Use a message reader that takes a file or a stream.",
);

export interface Table {
  readonly schema: readonly { readonly name: string; readonly type: string }[];
  readonly records: readonly Readonly<Record<string, string | number | boolean | null>>[];
}

export type MetadataValue =
  | { readonly type: "int"; readonly raw_value: number }
  | { readonly type: "text"; readonly raw_value: string }
  | { readonly type: "json"; readonly raw_value: object }
  | { readonly type: "table"; readonly raw_value: Table };
export type Metadata = Readonly<Record<string, MetadataValue>>;

export type LogLevel = "INFO" | "WARNING" | "ERROR";
export type Streams = Readonly<Record<"stdout" | "stderr", (line: string) => void>>;

function readJson<T>(form: z.ZodType<T>, subject: string, read: () => Buffer): T {
  let json: unknown;
  try {
    json = JSON.parse(read().toString());
  } catch (cause) {
    const message = `Cannot read ${subject}: ${messageOf(cause)}. Let a Dagster Pipes client start this command.`;
    throw new MetaxyError("INVALID_ARGUMENT", message, { cause });
  }
  return check(form, json, subject);
}

function readVariable<T>(form: z.ZodType<T>, env: NodeJS.ProcessEnv, name: string): T {
  const encoded = env[name];
  if (encoded) return readJson(form, name, () => inflateSync(Buffer.from(encoded, "base64")));
  throw new MetaxyError(
    "INVALID_ARGUMENT",
    `${name} is not set. Dagster starts this command; to compute features yourself, use \`metaxy run\`.`,
  );
}

function exceptionOf(error: unknown, depth = 0): object {
  const { name = null, stack = "", cause = undefined } = error instanceof Error ? error : {};
  return {
    name,
    message: messageOf(error),
    stack: stack.split("\n").flatMap((line) => (/^\s+at /.test(line) ? `${line}\n` : [])),
    cause: cause === undefined || depth === MOST_CAUSES ? null : exceptionOf(cause, depth + 1),
    context: null,
  };
}

/** Half of a surrogate pair would pass Python's JSON reader, and then break Dagster's event log. */
const portable = (_: string, value: unknown): unknown =>
  typeof value === "string" ? value.toWellFormed() : (value ?? null);

/** One session with Dagster. */
export class Pipes {
  readonly runId: string;
  /** What the Python side asks for. */
  readonly extras: unknown;
  readonly #write: (line: string) => void;

  private constructor(env: NodeJS.ProcessEnv, streams: Streams) {
    const source = readVariable(sourceForm, env, CONTEXT);
    const channel = readVariable(channelForm, env, MESSAGES);
    const context =
      "data" in source ? source.data : readJson(contextForm, "Dagster's context", () => readFileSync(source.path));
    this.runId = context.run_id;
    this.extras = context.extras;
    this.#write = "path" in channel ? (line) => appendFileSync(channel.path, line) : streams[channel.stdio];
  }

  /** Runs `work` in a session. Its error is sent to Dagster, and thrown again so that the process fails too. */
  static async session(env: NodeJS.ProcessEnv, streams: Streams, work: (pipes: Pipes) => Promise<void>): Promise<void> {
    const pipes = new Pipes(env, streams);
    pipes.#send("opened", { extras: {} });
    try {
      await work(pipes);
    } catch (error) {
      pipes.#send("closed", { exception: exceptionOf(error) });
      throw error;
    }
    pipes.#send("closed", {});
  }

  #send(method: string, params: object): void {
    this.#write(`${JSON.stringify({ __dagster_pipes_version: PROTOCOL_VERSION, method, params }, portable)}\n`);
  }

  log(level: LogLevel, message: string): void {
    this.#send("log", { level, message });
  }

  reportMaterialization(assetKey: string, dataVersion: string, metadata: Metadata): void {
    this.#send("report_asset_materialization", { asset_key: assetKey, data_version: dataVersion, metadata });
  }

  reportCheck(assetKey: string, name: string, passed: boolean, metadata: Metadata): void {
    this.#send("report_asset_check", { asset_key: assetKey, check_name: name, passed, severity: "ERROR", metadata });
  }

  /** For what Pipes has no message of its own. */
  reportCustom(payload: object): void {
    this.#send("report_custom_message", { payload });
  }
}
