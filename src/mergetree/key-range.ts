/** Decides from key ranges which parts need not be read. Where a range is unknown, the answer is always "may". */

import type { DataType } from "../model/data-type.js";
import { type Column, findColumn } from "../model/data-type.js";
import { compareText } from "../model/text.js";
import { microsOf } from "../model/timestamp.js";
import type { Expr, Value } from "../plan/expr.js";
import type { Part } from "./format.js";

export type Bound = string | bigint;
export type Range = readonly [least: Bound, greatest: Bound];
/** By column name. */
export type Ranges = ReadonlyMap<string, Range>;

const LONGEST_BOUND = 256;
const isWhole = ({ kind }: DataType): boolean => kind === "integer" || kind === "bigint" || kind === "timestamp";
export const hasRange = (type: DataType): boolean => type.kind === "text" || isWhole(type);

/** A range as the log holds it. */
export function storedRange(least: unknown, greatest: unknown): [string, string] | null {
  const [low, high] = [least, greatest].map((it) =>
    it === null ? undefined : String(it instanceof Date ? microsOf(it) : it),
  );
  return low === undefined || high === undefined || Math.max(low.length, high.length) > LONGEST_BOUND
    ? null
    : [low, high];
}

/** `columns` give the types that the keys are read as. */
export function rangesOf(part: Part, columns: readonly Column[]): Ranges {
  const ranges = new Map<string, Range>();
  for (const { name, range } of part.keys) {
    const type = findColumn(columns, name)?.type;
    if (range && type && hasRange(type)) ranges.set(name, isWhole(type) ? [BigInt(range[0]), BigInt(range[1])] : range);
  }
  return ranges;
}

export function compareBounds(left: Bound, right: Bound): number {
  if (typeof left === "string" && typeof right === "string") return compareText(left, right);
  return left < right ? -1 : Number(left > right);
}

/** Whether the two could hold the same key. */
export function overlap(left: Ranges, right: Ranges): boolean {
  return [...left].every(([name, [least, greatest]]) => {
    const other = right.get(name);
    return !other || (compareBounds(least, other[1]) <= 0 && compareBounds(other[0], greatest) <= 0);
  });
}

const MIRRORED = new Map([
  ["=", "="],
  ["<", ">"],
  ["<=", ">="],
  [">", "<"],
  [">=", "<="],
]);

function mayCompare(range: Range, operator: string, value: Value | null, type: DataType): boolean {
  if (value === null || !hasRange(type) || (typeof value === "string") !== (typeof range[0] === "string")) return true;
  const bound = typeof value === "string" ? value : BigInt(value as number | bigint);
  const [low, high] = [compareBounds(range[0], bound), compareBounds(range[1], bound)];
  if (operator === "=") return low <= 0 && high >= 0;
  if (operator.startsWith("<")) return low < 0 || (low === 0 && operator === "<=");
  return high > 0 || (high === 0 && operator === ">=");
}

/** Whether a row within the ranges could meet the condition. */
export function mayMatch(ranges: Ranges, condition: Expr): boolean {
  const rangeOf = (operand: Expr | undefined): Range | undefined =>
    operand?.kind === "column" && hasRange(operand.type) ? ranges.get(operand.name) : undefined;
  if (condition.kind === "in") {
    const range = rangeOf(condition.args[0]);
    return !range || condition.values.some((value) => mayCompare(range, "=", value, condition.args[0].type));
  }
  if (condition.kind !== "call") return true;
  const { operator, args } = condition;
  if (operator === "and") return args.every((arg) => mayMatch(ranges, arg));
  if (operator === "or") return args.some((arg) => mayMatch(ranges, arg));
  const mirrored = MIRRORED.get(operator);
  const [operand, constant] = args[0]?.kind === "literal" ? [args[1], args[0]] : args;
  const range = rangeOf(operand);
  if (!mirrored || !range || constant?.kind !== "literal") return true;
  return mayCompare(range, constant === args[0] ? mirrored : operator, constant.value, constant.type);
}
