import { z } from "zod";
import { check, options } from "../model/arguments.js";

/** What every long call takes. */
export interface CallOptions {
  /** Aborts the call with the code `ABORTED`. An aborted write commits nothing. */
  readonly signal?: AbortSignal | undefined;
}

export const callShape = { signal: z.instanceof(AbortSignal).optional() };
const callForm = options(callShape);

export function checkCallOptions(given: CallOptions | undefined): CallOptions {
  return given === undefined ? {} : check(callForm, given, "options");
}

/** The call options among a method's own. */
export function callOptionsIn({ signal }: CallOptions): CallOptions {
  return { signal };
}
