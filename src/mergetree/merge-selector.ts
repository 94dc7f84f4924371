/**
 * Chooses which parts to merge next. Does no I/O and reads no clock.
 *
 * Only neighbours in commit order are chosen: merging around a part would let an older row outrank the newer row that
 * part holds. A merge must make a part several times the size of its largest input, so a row is rewritten only a
 * logarithmic number of times.
 */
import type { Part } from "./format.js";
import { keysOf } from "./state.js";

export const WIDEST_MERGE = 32;
const LARGEST_MERGE_BYTES = 8 * 2 ** 30;
const GROWTH = 6;
// Large parts cost every read a join, so they are merged sooner.
const LARGE_ROWS = 1_000_000;
const GROWTH_OF_LARGE = 2.5;
const LEAST_GROWTH = 1.5;
const RELAXED_PARTS = 16;

/** Stretches of neighbours that may be merged with each other. */
export function runsOf(parts: readonly Part[], available: (part: Part) => boolean): Part[][] {
  const runs: Part[][] = [];
  let keys: string | undefined;
  for (const part of parts) {
    const own = available(part) ? JSON.stringify(keysOf(part)) : undefined;
    if (own !== undefined && own !== keys) runs.push([]);
    if (own !== undefined) runs.at(-1)?.push(part);
    keys = own;
  }
  return runs.filter((run) => run.length > 1);
}

/** Of one feature version's parts, the worthwhile merge that writes the fewest bytes for each part that it saves. */
export function selectMerge(
  parts: readonly Part[],
  available: (part: Part) => boolean,
  urgent: boolean,
): Part[] | undefined {
  // The more parts there are, the less growth is asked for.
  const crowding = Math.max(0, parts.length - RELAXED_PARTS) / RELAXED_PARTS;
  const growth = urgent ? 1 : Math.max(LEAST_GROWTH, GROWTH - crowding * (GROWTH - LEAST_GROWTH));
  let best: { readonly parts: Part[]; readonly cost: number } | undefined;
  for (const run of runsOf(parts, available)) {
    for (const [start, first] of run.entries()) {
      let [bytes, largest] = [first.bytes, first];
      for (const [saved, part] of run.slice(start + 1, start + WIDEST_MERGE).entries()) {
        bytes += part.bytes;
        if (part.bytes > largest.bytes) largest = part;
        const needed = largest.rows >= LARGE_ROWS ? Math.min(growth, GROWTH_OF_LARGE) : growth;
        const cost = bytes / (saved + 1);
        if (bytes > LARGEST_MERGE_BYTES || bytes < needed * largest.bytes || (best && best.cost <= cost)) continue;
        best = { parts: run.slice(start, start + saved + 2), cost };
      }
    }
  }
  return best?.parts;
}
