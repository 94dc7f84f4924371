/** Asks the server. */
import { useEffect, useState } from "react";
import type { Answers, Failure } from "../protocol.js";
import { type Params, queryOf } from "./address.js";
import { recall } from "./remembered.js";
import { SharedValue, useShared } from "./shared-value.js";

/** An answer or a failure. With neither, it has not come yet. */
export interface Outcome<T> {
  readonly answer?: T;
  readonly failure?: Failure;
}

/** While a new request runs, the outcome is that of the one before. */
export interface Asked<T> extends Outcome<T> {
  readonly isLoading: boolean;
}

/** Goes up with each refresh, which makes everything that is shown ask again. */
export const generation = new SharedValue(0);
export const needsToken = new SharedValue(false);

export function refresh(): void {
  generation.value++;
}

const UNREACHABLE: Failure = {
  error: "UNREACHABLE",
  message: "The server does not answer. Check that `metaxy ui` is still running, then try again.",
};

export async function ask<Path extends keyof Answers>(
  path: Path,
  query: string,
  signal: AbortSignal,
): Promise<Outcome<Answers[Path]>> {
  const token = recall("token");
  try {
    const response = await fetch(`api/${path}${query}`, {
      signal,
      headers: token ? { Authorization: `Bearer ${token}` } : {},
    });
    if (response.status === 401) needsToken.value = true;
    if (response.status === 431) {
      return {
        failure: { error: "LIMIT_EXCEEDED", message: "The address is too long. Shorten the filter or the ID." },
      };
    }
    return response.ok ? { answer: await response.json() } : { failure: await response.json() };
  } catch {
    return { failure: UNREACHABLE };
  }
}

export function useAnswer<Path extends keyof Answers>(path: Path, params: Params = {}): Asked<Answers[Path]> {
  const query = queryOf(params);
  const request = `${useShared(generation)} ${path}${query}`;
  const [latest, setLatest] = useState<{ request: string; outcome: Outcome<Answers[Path]> }>();
  useEffect(() => {
    const controller = new AbortController();
    void ask(path, query, controller.signal).then((outcome) => {
      if (!controller.signal.aborted) setLatest({ request, outcome });
    });
    return () => controller.abort();
  }, [path, query, request]);
  return { ...latest?.outcome, isLoading: latest?.request !== request };
}
