import { hasCode } from "../../../src/model/errors.js";
import { StatusReader } from "../../../src/pipeline/status.js";
import { UpstreamCache } from "../../../src/pipeline/waiting.js";
import type { Status } from "../protocol.js";
import { featureOf, type Question } from "./question.js";

const MAX_ROUNDS = 16;
const rounds = new Map<string, UpstreamCache>();

/**
 * A page asks for one status at a time, under one `round` until it is refreshed. Without a cache for the round, every
 * request would resolve all of its feature's upstreams again.
 */
function cacheOf(round: string | null): UpstreamCache | undefined {
  if (round === null) return undefined;
  const cache = rounds.get(round) ?? new UpstreamCache();
  rounds.set(round, cache);
  for (const oldest of [...rounds.keys()].slice(0, -MAX_ROUNDS)) rounds.delete(oldest);
  return cache;
}

export async function status(question: Question): Promise<Status> {
  const { store, query, signal } = question;
  const found = await new StatusReader(store, { signal }, cacheOf(query.get("round"))).statusOf(
    featureOf(question).key,
  );
  // In a new project every feature but the roots waits for an upstream, which is no cause for alarm.
  const isWaiting = !found.exists && hasCode(found.error, "FEATURE_NOT_FOUND");
  if (found.error && !isWaiting) throw found.error;
  return {
    state: found.status === "error" ? "missing" : found.status,
    waitingFor: found.waitingFor,
    rows: found.storeRows,
    rowsFrom: found.storeRowsFrom?.name ?? found.storeRowsFrom?.location ?? null,
    failed: found.failed,
    ...(found.counts ?? { new: null, stale: null, orphaned: null }),
  };
}
