/** A frame's rows as a stream, which never keeps a store from closing for longer than its consumer keeps reading. */
import { decodeRows } from "../engine/decode.js";
import type { UntypedRow } from "../model/feature-types.js";
import { LinkedAbortController, onAbort } from "../model/on-abort.js";
import type { OpenRows } from "./frame.js";
import { withStoredValues } from "./stored-values.js";

/**
 * Once `closing` has fired, a consumer that does not come back within a turn of the event loop loses the stream: it may
 * have abandoned it, or be waiting for that very `close()`. Its next step then throws, so no short result passes for whole.
 */
export async function* streamRows(
  open: (signal: AbortSignal) => Promise<OpenRows>,
  signal: AbortSignal | undefined,
): AsyncGenerator<UntypedRow[]> {
  const stop = new LinkedAbortController(signal);
  const { plan, executor, parsedBy, closing, release } = await open(stop.signal).catch((error: unknown) => {
    stop.release();
    throw error;
  });
  const chunks = executor.chunks(plan)[Symbol.asyncIterator]();
  let ended: Promise<unknown> | undefined;
  const end = (): Promise<unknown> => {
    // The engine reads ahead, and may be far from finding its next row.
    stop.abort();
    stop.release();
    ended ??= Promise.resolve(chunks.return?.()).finally(release);
    return ended;
  };
  let idle: NodeJS.Immediate | undefined;
  const endIfIdle = (): void => {
    idle = setImmediate(() => end().catch(() => undefined));
  };
  try {
    for (let next = await chunks.next(); !next.done; next = await chunks.next()) {
      const rows = withStoredValues(decodeRows(next.value, plan.columns), parsedBy);
      if (closing?.aborted) endIfIdle();
      const withdraw = onAbort(closing, endIfIdle);
      try {
        yield rows;
      } finally {
        withdraw();
        clearImmediate(idle);
      }
      if (ended) throw closing?.reason;
    }
  } finally {
    await end();
  }
}
