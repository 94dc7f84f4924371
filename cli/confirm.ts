/** The one way in which a command gets leave to destroy something. */
import { createInterface } from "node:readline";
import { MetaxyError, throwIfAborted } from "../src/model/errors.js";
import { CommandError } from "./command-error.js";
import type { Output } from "./output/output.js";
import { escapeControls } from "./output/text.js";
import type { InputOf } from "./parameters.js";
import type { DESTRUCTIVE } from "./shared-parameters.js";

export type DestructiveInput = InputOf<typeof DESTRUCTIVE>;

export interface ConfirmSettings {
  /** What happens without `--yes` when there is no terminal to ask on. By default the command is refused. */
  readonly unattended?: "refuse" | "proceed";
}

/** Resolves to nothing if the input ends first. The terminal keeps doing the editing, so Ctrl-C stays a signal. */
async function answerTo(question: string, out: Output, signal: AbortSignal): Promise<string> {
  throwIfAborted(signal);
  out.log.write(`${escapeControls(question)} [y/N] `);
  const lines = createInterface({ input: process.stdin, terminal: false, signal });
  try {
    for await (const line of lines) return line.trim();
  } finally {
    lines.close();
  }
  out.note("");
  throwIfAborted(signal);
  return "";
}

export async function confirm(
  question: string,
  { dryRun, yes, unattended = "refuse" }: DestructiveInput & ConfirmSettings,
  out: Output,
  signal: AbortSignal,
): Promise<boolean> {
  if (dryRun) {
    out.note("Dry run: nothing was changed.");
    return false;
  }
  if (yes) return true;
  if (process.stdin.isTTY && out.stderr.isTerminal) {
    const answer = await out.progress.paused(() => answerTo(question, out, signal));
    if (/^y(es)?$/i.test(answer)) return true;
    throw new MetaxyError("ABORTED", "Not confirmed, so nothing was changed.");
  }
  if (unattended === "proceed") return true;
  throw new CommandError("MISSING_REQUIRED_FLAG", `Nothing was changed. ${question} Pass --yes to confirm.`, {
    required_flags: ["--yes"],
  });
}
