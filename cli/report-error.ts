import { inspect } from "node:util";
import { toJson } from "../src/json/values.js";
import { MetaxyError, messageOf } from "../src/model/errors.js";
import { CommandError } from "./command-error.js";
import type { Output } from "./output/output.js";
import { dim, red } from "./output/text.js";

interface Circumstances {
  readonly debug: boolean;
  /** Whether the command was asked for JSON. */
  readonly json: boolean;
  readonly interrupted: boolean;
}

export function reportError(error: unknown, out: Output, { debug, json, interrupted }: Circumstances): void {
  const code = error instanceof MetaxyError || error instanceof CommandError ? error.code : undefined;
  const message = messageOf(error);
  // After part of a result, a second JSON value would only make it harder to parse.
  if (json && !out.hasPrinted) {
    const details = error instanceof CommandError ? error.details : {};
    out.write(`${toJson({ error: code ?? "UNEXPECTED", message, ...details })}\n`);
  }
  if (interrupted && (code === "ABORTED" || (error instanceof Error && error.name === "AbortError"))) {
    out.note("Interrupted.");
  } else {
    const [first = "", ...rest] = message.split(/\r?\n/);
    out.note([red("error: "), first], ...rest);
    if (!code && !debug) out.note(dim("Run it again with --debug to see where this came from."));
  }
  if (debug) out.note(...inspect(error, { depth: 4 }).split("\n").map(dim));
}
