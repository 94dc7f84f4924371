/** Features' statuses. Each costs the store a resolve, so they are fetched a few at a time and kept until a refresh. */
import { useEffect, useSyncExternalStore } from "react";
import type { Status } from "../protocol.js";
import { queryOf } from "./address.js";
import { ask, generation, type Outcome } from "./api.js";
import { SharedValue, useShared } from "./shared-value.js";

export type Standing = "loading" | "error" | "failing" | "empty" | "waiting" | Status["state"];

interface Known extends Outcome<Status> {
  readonly generation: number;
}

const AT_ONCE = 2;
const SHOWN_EVERY_MS = 250;
/** Tells this page's rounds of requests from those of other pages. */
const PAGE_ID = Math.random().toString(36).slice(2);
const fetched = new Map<string, Known>();
const known = new SharedValue<ReadonlyMap<string, Known>>(new Map());
let nextShowing: number | undefined;

function show(): void {
  clearTimeout(nextShowing);
  nextShowing = undefined;
  known.value = new Map(fetched);
}

async function drain(queue: string[], generation: number, signal: AbortSignal): Promise<void> {
  for (let key = queue.shift(); key !== undefined; key = queue.shift()) {
    if (fetched.get(key)?.generation === generation) continue;
    const outcome = await ask("status", queryOf({ feature: key, round: `${PAGE_ID}-${generation}` }), signal);
    if (signal.aborted) return;
    fetched.set(key, { ...outcome, generation });
    // Drawing a large graph again for each one would take longer than fetching them.
    if (queue.length === 0) show();
    else nextShowing ??= setTimeout(show, SHOWN_EVERY_MS);
  }
}

/** Fetches these features' statuses, in order, for as long as the component is shown. */
export function useFetchedStatuses(keys: readonly string[]): void {
  const current = useShared(generation);
  const listed = keys.join(" ");
  useEffect(() => {
    const controller = new AbortController();
    const queue = listed.split(" ").filter(Boolean);
    for (let worker = 0; worker < AT_ONCE; worker++) void drain(queue, current, controller.signal);
    return () => controller.abort();
  }, [listed, current]);
}

export function useStatus(key: string): Outcome<Status> | undefined {
  return useSyncExternalStore(known.subscribe, () => known.value.get(key));
}

export function useAllStatuses(): ReadonlyMap<string, Known> {
  return useShared(known);
}

export function standingOf(outcome: Outcome<Status> | undefined): Standing {
  if (!outcome?.answer) return outcome ? "error" : "loading";
  const { failed, state, rows, waitingFor } = outcome.answer;
  if (failed > 0) return "failing";
  if (state !== "up_to_date") return state;
  if (rows === 0) return "empty";
  return waitingFor.length > 0 ? "waiting" : state;
}
