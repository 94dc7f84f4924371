import { z } from "zod";
import { callback, check, options } from "../model/arguments.js";

/** How far a call has come, in bytes of stored data read or written. The total grows as the call finds more to do. */
export interface Progress {
  readonly bytesDone: number;
  readonly bytesTotal: number;
}

/** What every long call takes. */
export interface CallOptions {
  /** Aborts the call with the code `ABORTED`. An aborted write commits nothing. */
  readonly signal?: AbortSignal | undefined;
  /** Called after each slice of the work. If it throws, the call fails with that error. */
  readonly onProgress?: ((progress: Progress) => void) | undefined;
  /** The workload to run under, instead of the store's. */
  readonly workload?: string | undefined;
}

export const callShape = {
  signal: z.instanceof(AbortSignal).optional(),
  onProgress: callback<CallOptions["onProgress"]>(),
  workload: z.string().optional(),
};
const callForm = options(callShape);

export function checkCallOptions(given: CallOptions | undefined): CallOptions {
  return given === undefined ? {} : check(callForm, given, "options");
}

/** The call options among a method's own. */
export function callOptionsIn({ signal, onProgress, workload }: CallOptions): CallOptions {
  return { signal, onProgress, workload };
}
