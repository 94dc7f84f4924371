import type { Writable } from "node:stream";

export type Stream = Writable & { readonly isTTY?: boolean; readonly columns?: number };

/** A stream, and what it can show. */
export interface Screen {
  readonly stream: Stream;
  readonly isTerminal: boolean;
  readonly colour: boolean;
  /** Infinite for a pipe or a file, where nothing is cut, unless `COLUMNS` is set. */
  readonly width: number;
}

export function screenOf(stream: Stream, env: NodeJS.ProcessEnv): Screen {
  const isTerminal = stream.isTTY === true;
  const forced = env.FORCE_COLOR === undefined ? undefined : !["0", "false"].includes(env.FORCE_COLOR);
  const declaredWidth = /^[1-9]\d*$/.test(env.COLUMNS ?? "") ? Number(env.COLUMNS) : undefined;
  return {
    stream,
    isTerminal,
    colour: !env.NO_COLOR && (forced ?? (isTerminal && env.TERM !== "dumb")),
    get width() {
      return isTerminal ? stream.columns || (declaredWidth ?? 80) : (declaredWidth ?? Number.POSITIVE_INFINITY);
    },
  };
}
