import { setTimeout } from "node:timers/promises";
import { hasCode } from "../../src/model/errors.js";

const POLL_MS = 500;

/** Repeats `work`, which opens a store, for as long as another process has its DuckDB file. `onWait` is told once. */
export async function whenUnlocked<T>(
  work: () => Promise<T>,
  onWait: (message: string) => void,
  signal: AbortSignal,
): Promise<T> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (!hasCode(error, "STORE_LOCKED")) throw error;
      if (attempt === 0) onWait(`Waiting for the store. ${error.message}`);
      await setTimeout(POLL_MS, undefined, { signal });
    }
  }
}
