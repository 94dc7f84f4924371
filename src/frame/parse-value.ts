/** Puts one value through its column's schema: as input, or as something that the schema has returned before. */
import { z } from "zod";
import { UnfitValue } from "../engine/encode.js";
import { describeIssue } from "../model/arguments.js";
import { type DataType, hasKind, isNumeric } from "../model/data-type.js";
import type { DeclaredColumn } from "../model/declared-columns.js";
import { messageOf } from "../model/errors.js";
import { changesValues, isAbsent, outputSchema } from "../model/output-schema.js";
import { type Schema, tryParse } from "../model/schema-tree.js";
import { show } from "../model/text.js";
import { sizeProblem } from "../model/value-size.js";
import { outerType } from "./infer.js";

/** Throws `UnfitValue`. */
export function requireBounded(value: unknown, index: number, schema?: Schema): void {
  const problem = sizeProblem(value, schema);
  if (problem) throw new UnfitValue(index, problem);
}

function parse(schema: Schema, value: unknown, index: number): unknown {
  let result: z.ZodSafeParseResult<unknown>;
  requireBounded(value, index, schema);
  try {
    result = z.safeParse(schema, value);
  } catch (error) {
    throw new UnfitValue(index, `its schema threw on ${show(value)}: ${messageOf(error)}`);
  }
  if (result.success) return result.data;
  // A stored row cannot tell null from absent, so either stands for the other.
  const other = isAbsent(value) && tryParse(schema, value === null ? undefined : null);
  if (other) return other.data;
  const { path, problem } = describeIssue(result.error);
  const remedy = isAbsent(value)
    ? "Give it a value, or make the column's schema .nullable()."
    : `Correct the value ${show(value)}, or the column's schema.`;
  throw new UnfitValue(index, `${path && `at ${path}, `}${problem} ${remedy}`);
}

/** Throws `UnfitValue`. */
export function parseInput({ schema, type }: DeclaredColumn, value: unknown, index: number): unknown {
  const parsed = parse(schema, value, index);
  // Only JSON holds members that the schema has not looked at, or that a transform made.
  if (typeof parsed === "object" && hasKind(type, "json")) requireBounded(parsed, index);
  return parsed;
}

function isOfKind(value: unknown, type: DataType): boolean {
  const found = outerType(value);
  if (!found || type.kind === "json") return true;
  return found.kind === (type.kind === "map" ? "struct" : type.kind) || (isNumeric(found) && isNumeric(type));
}

/** False for a value of another type, and for the null in a row that is older than its column. Those are input. */
export function mayBeOutput({ schema, type }: DeclaredColumn, value: unknown): boolean {
  if (value !== null) return value !== undefined && isOfKind(value, type);
  return [null, undefined].some((absent) => {
    const result = tryParse(outputSchema(schema), absent);
    return result !== undefined && isAbsent(result.data);
  });
}

/** Checks a value that the schema has returned before, and leaves it as it is. Throws `UnfitValue`. */
export function parseStored(column: DeclaredColumn, value: unknown, index: number): unknown {
  const { schema, type } = column;
  if (!changesValues(schema) || !mayBeOutput(column, value)) return parseInput(column, value, index);
  if (value === null) return null;
  const parsed = parse(outputSchema(schema), value, index);
  // A struct has to lose the fields that are no longer declared. In JSON, the wrong option of a union might drop some.
  if (!hasKind(type, "json")) return parsed;
  requireBounded(value, index);
  return value;
}
