/** Counts a profile's queries. The count outlives the open store, so that opening it again gains nothing. */
import { MetaxyError } from "../../model/errors.js";
import { show } from "../../model/text.js";
import type { Profile } from "./profile.js";

/** By store and profile, when each query of the last interval stops counting, soonest first. */
const expiries = new Map<string, number[]>();

/** Counts one query, or refuses it. A refused query does not count. */
export function chargeQuota(storeId: string, { name, quota }: Profile): void {
  if (!quota) return;
  const now = performance.now();
  for (const [key, times] of expiries) if ((times.at(-1) ?? 0) <= now) expiries.delete(key);
  const key = JSON.stringify([storeId, name]);
  const times = expiries.get(key) ?? [];
  while ((times[0] ?? Number.POSITIVE_INFINITY) <= now) times.shift();
  const blocking = times.at(-quota.maxQueries);
  if (blocking !== undefined) {
    throw new MetaxyError(
      "QUOTA_EXCEEDED",
      `The profile ${show(name)} has used its quota of ${quota.maxQueries} per ${quota.intervalMs / 1000} s. ` +
        `Try the query again in ${Math.ceil((blocking - now) / 1000)} s, or raise the quota.`,
    );
  }
  times.push(now + quota.intervalMs);
  expiries.set(key, times);
}
