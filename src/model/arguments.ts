/** Checks what callers pass, since plain JavaScript and loaded JSON have no compiler to do it. */
import { z } from "zod";
import { type ErrorCode, MetaxyError, present } from "./errors.js";
import { show, suggest } from "./text.js";

/** For a schema that meets few values: compiling it would take longer than the parsing saves. */
export const ONCE = { jitless: true };

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** An object that refuses unknown keys and suggests the nearest known one. */
export function options<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) => {
      if (issue.code !== "unrecognized_keys") return undefined;
      const key = present(issue.keys[0]);
      return `Unknown property ${show(key)}.${suggest(key, Object.keys(shape))}`;
    },
  });
}

/** A value that the code using it checks itself. */
export function unchecked<T>(): z.ZodOptional<z.ZodCustom<T, T>> {
  return z.custom<T>().optional();
}

/** Longer timers fire at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const callback = <Fn>(): z.ZodOptional<z.ZodCustom<Fn, Fn>> =>
  z.custom<Fn>((it) => typeof it === "function", "Expected a function.").optional();

export function describeIssue(error: z.core.$ZodError): { readonly path: string; readonly problem: string } {
  const issue = present(error.issues[0]);
  const problem = issue.message.replace(/^Invalid input: /, "");
  return { path: z.core.toDotPath(issue.path), problem: /[.?]$/.test(problem) ? problem : `${problem}.` };
}

/** Parses `value`, or throws "Invalid <subject> at <path>: <problem>". */
export function check<T>(
  schema: z.ZodType<T>,
  value: unknown,
  subject: string,
  code: ErrorCode = "INVALID_ARGUMENT",
): T {
  const result = schema.safeParse(value, ONCE);
  if (result.success) return result.data;
  const { path, problem } = describeIssue(result.error);
  throw new MetaxyError(code, `Invalid ${subject}${path && ` at ${path}`}: ${problem}`);
}
