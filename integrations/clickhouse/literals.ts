/**
 * Names and values as ClickHouse SQL. Values are spelt out, not sent as parameters, because a view keeps its text and the
 * server takes few and short parameters. Every character that could end or change a literal is written as its code.
 */
import type { DataType } from "../../src/model/data-type.js";
import type { Value } from "../../src/plan/expr.js";

const coded = (character: string): string =>
  Array.from(Buffer.from(character), (byte) => `\\x${byte.toString(16).padStart(2, "0")}`).join("");

export const quote = (name: string): string => `\`${name.replace(/[`\\\p{Cc}]/gu, coded)}\``;
export const textLiteral = (text: string): string => `'${text.replace(/['\\\p{Cc}]/gu, coded)}'`;

/** Without its type, as a member of a list that is compared with a column. */
export function bareLiteral(value: Value, { kind }: DataType): string {
  if (typeof value === "string") return textLiteral(value);
  if (value instanceof Uint8Array) return `x'${Buffer.from(value).toString("hex")}'`;
  if (kind === "timestamp") return `fromUnixTimestamp64Micro(toInt64(${value}), 'UTC')`;
  if (kind !== "float") return String(value);
  if (!Number.isFinite(Number(value))) return String(value).replace("Infinity", "inf").toLowerCase();
  return Number(value).toExponential();
}

export function typedLiteral(value: Value, type: DataType): string {
  const bare = bareLiteral(value, type);
  if (type.kind === "float") return `toFloat64(${bare})`;
  return type.kind === "integer" || type.kind === "bigint" ? `toInt64(${bare})` : bare;
}
