/** Runs one command to its exit code: 0, 1 for any error, or 128 plus the number of the signal that stopped it. */
import { Console } from "node:console";
import { constants } from "node:os";
import { Output } from "./output/output.js";
import { readInput } from "./parameters.js";
import type { Invocation } from "./program.js";
import { reportError } from "./report-error.js";
import { Session } from "./session.js";
import { GLOBAL } from "./shared-parameters.js";

const STOP_SIGNALS = ["SIGINT", "SIGTERM"] as const;
type StopSignal = (typeof STOP_SIGNALS)[number];

/** npx passes on a Ctrl-C that the terminal has already delivered. */
const ECHO_MS = 500;

/** The first signal asks the command to stop. A later one ends the process, which a store survives as it does a crash. */
function abortOnSignals(out: Output): AbortSignal {
  const controller = new AbortController();
  let firstAt = 0;
  const onSignal = (name: StopSignal): void => {
    if (!controller.signal.aborted) {
      firstAt = performance.now();
      out.progress.stopping();
      controller.abort(name);
    } else if (performance.now() - firstAt > ECHO_MS) {
      out.progress.clear();
      process.removeAllListeners(name).kill(process.pid, name);
    }
  };
  for (const name of STOP_SIGNALS) process.on(name, onSignal);
  return controller.signal;
}

export async function execute({ command, given, globals }: Invocation): Promise<number> {
  const out = new Output(process);
  // Whatever users' code logs is not data.
  globalThis.console = new Console({ stdout: out.log, stderr: out.log });
  const signal = abortOnSignals(out);
  const debug = globals.debug === true || /^debug$/i.test(process.env.METAXY_LOG_LEVEL ?? "");
  const json = typeof given.format === "string" && given.format.toLowerCase() === "json";
  let exitCode = 0;
  const fail = (error: unknown): void => {
    exitCode = 1;
    reportError(error, out, { debug, json, interrupted: signal.aborted });
  };
  process.on("uncaughtException", (error) => {
    fail(error);
    void out.flush().finally(() => process.exit(1));
  });

  let session: Session | undefined;
  try {
    session = new Session(
      out,
      readInput(GLOBAL, globals),
      signal,
      debug,
      typeof given.store === "string" ? given.store : undefined,
    );
    await command.run(readInput(command.takes, given), session);
    exitCode = session.exitCode;
  } catch (error) {
    fail(error);
  }
  await session?.close().catch(fail);
  await out.flush().catch(async (error) => {
    fail(error);
    await out.flush().catch(() => {});
  });
  return signal.aborted ? 128 + constants.signals[signal.reason as StopSignal] : exitCode;
}
