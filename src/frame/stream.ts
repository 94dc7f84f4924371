/** A frame's rows as a stream, which never keeps a store from closing for longer than its consumer keeps reading. */
import { decodeRows } from "../engine/decode.js";
import type { Chunk } from "../engine/vectors.js";
import type { UntypedRow } from "../model/feature-types.js";
import { LinkedAbortController, onAbort } from "../model/on-abort.js";
import type { OpenRows } from "./frame.js";
import { withStoredValues } from "./stored-values.js";

const MAX_IDLE_MS = 1000;

/** Counts the rows or batches that a consumer has taken, so that one who is still working through a chunk is not idle. */
export interface Activity {
  steps: number;
}

/**
 * Once `closing` has fired, a consumer that takes nothing for `MAX_IDLE_MS` loses the stream: it may have abandoned it, or be
 * waiting for that very `close()`. Its next step then throws, so no short result passes for whole.
 */
export async function* streamRows(
  open: (signal: AbortSignal) => Promise<OpenRows>,
  signal: AbortSignal | undefined,
  activity: Activity,
): AsyncGenerator<UntypedRow[]> {
  const stop = new LinkedAbortController(signal);
  const { plan, executor, parsedBy, closing, release } = await open(stop.signal).catch((error: unknown) => {
    stop.release();
    throw error;
  });
  const chunks = executor.chunks(plan)[Symbol.asyncIterator]();
  let ended: Promise<unknown> | undefined;
  let idle: NodeJS.Timeout | undefined;
  const end = (): Promise<unknown> => {
    clearInterval(idle);
    // The engine reads ahead, and may be far from finding its next row.
    stop.abort();
    stop.release();
    ended ??= Promise.resolve(chunks.return?.()).finally(release);
    return ended;
  };
  let ahead: Promise<IteratorResult<Chunk>> | undefined;
  let isWhole = false;
  const endUnused = (): void => void end().catch(() => undefined);
  const watch = (): void => {
    let seen = activity.steps;
    idle = setInterval(() => {
      if (activity.steps === seen) endUnused();
      seen = activity.steps;
    }, MAX_IDLE_MS);
    // A consumer that has the last rows in hand needs the store no longer.
    ahead = chunks.next();
    ahead.then(
      ({ done }) => {
        isWhole = Boolean(done) && !ended;
        if (done) endUnused();
      },
      () => undefined,
    );
  };
  try {
    for (let next = await chunks.next(); !next.done; next = await (ahead ?? chunks.next())) {
      const rows = withStoredValues(decodeRows(next.value, plan.columns), parsedBy);
      ahead = undefined;
      if (closing?.aborted) watch();
      const withdraw = onAbort(closing, watch);
      try {
        yield rows;
      } finally {
        withdraw();
        clearInterval(idle);
      }
      if (ended && !isWhole) throw closing?.reason;
    }
  } finally {
    await end();
  }
}
