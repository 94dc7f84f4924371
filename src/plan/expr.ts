/** Typed expressions over a plan's columns. They are data; a dialect spells them. */

import { BOOLEAN, type Column, type DataType, INTEGER, NULL, sameType, TEXT, widen } from "../model/data-type.js";
import { present } from "../model/errors.js";
import { microsOf } from "../model/timestamp.js";

/** A constant. A timestamp is its microseconds. */
export type Value = string | number | bigint | boolean | Uint8Array;

/** Differs for any two values of one type. `String` would not do: it drops the sign of -0, and decodes a Buffer. */
export function valueIdentity(value: unknown): string {
  if (value instanceof Uint8Array) return Buffer.from(value).toString("hex");
  if (value instanceof Date) return String(microsOf(value));
  return Object.is(value, -0) ? "-0" : String(value);
}

export const HASH_ALGORITHMS = ["xxhash32", "xxhash64", "md5", "sha256"] as const;
/** The hash function of sample versions. */
export type HashAlgorithm = (typeof HASH_ALGORITHMS)[number];

export interface HashSettings {
  readonly algorithm: HashAlgorithm;
  readonly length: number;
}

export type Comparison = "=" | "<>" | "<" | "<=" | ">" | ">=";
export type Arithmetic = "+" | "-" | "*" | "/" | "%";
type Logic = "and" | "or" | "not" | "is_null" | "differs" | "same" | "like" | "ilike";
type Aggregate = "count" | "count_distinct" | "min" | "max" | "any_true";
/** `id_text` spells an ID alike in every database, and so that a list of such texts can be read in only one way. */
export type Operator = Comparison | Arithmetic | Logic | Aggregate | "coalesce" | "if" | "id_text";

/** Functions of the rows that share a partition. */
export type WindowFunction = "row_number" | "next";

export interface Ordering {
  readonly by: Expr;
  readonly descending?: boolean;
}

export type Expr = { readonly type: DataType } & (
  | { readonly kind: "column"; readonly name: string }
  | { readonly kind: "literal"; readonly value: Value | null }
  | { readonly kind: "call"; readonly operator: Operator; readonly args: readonly Expr[] }
  | { readonly kind: "in"; readonly args: readonly [Expr]; readonly values: readonly Value[] }
  | { readonly kind: "field"; readonly args: readonly [Expr]; readonly name: string }
  | { readonly kind: "struct"; readonly args: readonly Expr[] }
  | { readonly kind: "cast"; readonly args: readonly [Expr] }
  /** Of the arguments laid end to end. */
  | { readonly kind: "hash"; readonly args: readonly Expr[]; readonly settings: HashSettings }
  /** An aggregate: the first argument's values joined with "|", in the order of the others. */
  | { readonly kind: "join_ordered"; readonly args: readonly Expr[] }
  /** SQL for the one database that will run it, given that of the arguments. */
  | { readonly kind: "native"; readonly args: readonly Expr[]; readonly sql: (args: readonly string[]) => string }
  | {
      readonly kind: "window";
      readonly name: WindowFunction;
      readonly args: readonly Expr[];
      readonly partition: readonly Expr[];
      readonly order: readonly Ordering[];
    }
);

export const ref = ({ name, type }: Column): Expr => ({ kind: "column", name, type });
export const literal = (value: Value | null, type: DataType): Expr => ({ kind: "literal", value, type });
export const text = (value: string | null): Expr => literal(value, TEXT);
export const integer = (value: number | null): Expr => literal(value, INTEGER);

export const TRUE = literal(true, BOOLEAN);
export const FALSE = literal(false, BOOLEAN);

export function call(operator: Operator, type: DataType, ...args: readonly Expr[]): Expr {
  return { kind: "call", operator, type, args };
}

export const isLiteral = (expr: Expr, value: Value | null): boolean => expr.kind === "literal" && expr.value === value;

function connect(operator: "and" | "or", conditions: readonly Expr[]): Expr {
  const neutral = operator === "and";
  const args = conditions
    .flatMap((it) => (it.kind === "call" && it.operator === operator ? it.args : [it]))
    .filter((it) => !isLiteral(it, neutral));
  if (args.some((it) => isLiteral(it, !neutral))) return literal(!neutral, BOOLEAN);
  return args.length > 1 ? { kind: "call", operator, type: BOOLEAN, args } : (args[0] ?? literal(neutral, BOOLEAN));
}

export const and = (conditions: readonly Expr[]): Expr => connect("and", conditions);
export const or = (conditions: readonly Expr[]): Expr => connect("or", conditions);
export const not = (condition: Expr): Expr => call("not", BOOLEAN, condition);
export const isNull = (operand: Expr): Expr => call("is_null", BOOLEAN, operand);
export const notNull = (operand: Expr): Expr => not(isNull(operand));
export const isTrue = (condition: Expr): Expr => coalesce(condition, FALSE);
export const countRows = (): Expr => call("count", INTEGER);

export const least = (operand: Expr): Expr => call("min", operand.type, operand);
export const greatest = (operand: Expr): Expr => call("max", operand.type, operand);
export const anyTrue = (condition: Expr): Expr => call("any_true", BOOLEAN, condition);
export const countWhere = (condition: Expr): Expr =>
  call("count", INTEGER, choose(condition, TRUE, literal(null, BOOLEAN)));

/** Whether a 64-bit integer is too large for a JavaScript number. */
export function exceedsNumbers(operand: Expr): Expr {
  return or([
    compare(">", operand, integer(Number.MAX_SAFE_INTEGER)),
    compare("<", operand, integer(Number.MIN_SAFE_INTEGER)),
  ]);
}

export function compare(operator: Comparison | "differs" | "same", left: Expr, right: Expr): Expr {
  const typed = (side: Expr, other: Expr): Expr => (side.type.kind === "null" ? cast(side, other.type) : side);
  return call(operator, BOOLEAN, typed(left, right), typed(right, left));
}

function unify(values: readonly Expr[]): Expr[] {
  const type = values.reduce((all, value) => present(widen(all, value.type)), NULL);
  return values.map((value) => cast(value, type));
}

export function coalesce(...values: readonly Expr[]): Expr {
  const all = unify(values);
  const args = all.filter((value) => !isLiteral(value, null));
  return args.length > 1 ? call("coalesce", present(args[0]).type, ...args) : present(args[0] ?? all[0]);
}

export function choose(condition: Expr, then: Expr, otherwise: Expr): Expr {
  const branches = unify([then, otherwise]);
  return call("if", present(branches[0]).type, condition, ...branches);
}

/**
 * A column of a Parquet file. DuckDB 1.5 looks bytes up in a Bloom filter by their escaped text, and so skips row groups
 * that have them. It does not try that for a computed value.
 */
export function parquetColumn(column: Column): Expr {
  const value = ref(column);
  return column.type.kind === "bytes" ? choose(notNull(value), value, literal(null, column.type)) : value;
}

/** To a wider type, or to text. A struct's fields are matched by name, and missing ones are null. */
export function cast(operand: Expr, type: DataType): Expr {
  if (sameType(operand.type, type)) return { ...operand, type };
  return operand.type.kind === "null" ? literal(null, type) : { kind: "cast", args: [operand], type };
}

/** An entry of a struct or a map; null if there is none. */
export function field(of: Expr, name: string): Expr {
  if (of.type.kind === "map") return { kind: "field", args: [of], name, type: of.type.item };
  const found = of.type.kind === "struct" ? of.type.fields.find((it) => it.name === name) : undefined;
  if (!found || isLiteral(of, null)) return literal(null, found?.type ?? NULL);
  return { kind: "field", args: [of], name, type: found.type };
}

export function struct(entries: readonly (readonly [string, Expr])[]): Expr {
  const fields = entries.map(([name, value]) => ({ name, type: value.type, nullable: false }));
  return { kind: "struct", args: entries.map(([, value]) => value), type: { kind: "struct", fields } };
}

/** The hash of the pieces joined with "|"; null if any piece is. */
export function hashOf(pieces: readonly (Expr | string)[], settings: HashSettings): Expr {
  const args: Expr[] = [];
  let constant = "";
  for (const [index, piece] of pieces.entries()) {
    if (index > 0) constant += "|";
    if (typeof piece === "string") constant += piece;
    else {
      args.push(...(constant ? [text(constant)] : []), cast(piece, TEXT));
      constant = "";
    }
  }
  if (constant) args.push(text(constant));
  return { kind: "hash", args, settings, type: TEXT };
}

export function conjunctsOf(condition: Expr): readonly Expr[] {
  if (isLiteral(condition, true)) return [];
  return condition.kind === "call" && condition.operator === "and" ? condition.args : [condition];
}

/** The columns that an expression refers to, in its windows too. */
export function columnsIn(expr: Expr): string[] {
  if (expr.kind === "column") return [expr.name];
  if (expr.kind === "literal") return [];
  const window = expr.kind === "window" ? [...expr.partition, ...expr.order.map(({ by }) => by)] : [];
  return [...expr.args, ...window].flatMap(columnsIn);
}

/** The windows in an expression, at any depth. */
export function windowsIn(expr: Expr): (Expr & { readonly kind: "window" })[] {
  if (expr.kind === "window") return [expr];
  return "args" in expr ? expr.args.flatMap(windowsIn) : [];
}

/** The expression with a value in place of each column. */
export function withColumns(expr: Expr, valueFor: (name: string) => Expr): Expr {
  if (expr.kind === "column") return valueFor(expr.name);
  if (expr.kind === "literal") return expr;
  const replace = (inner: Expr): Expr => withColumns(inner, valueFor);
  const args = expr.args.map(replace);
  if (expr.kind !== "window") return { ...expr, args } as Expr;
  const order = expr.order.map((it) => ({ ...it, by: replace(it.by) }));
  return { ...expr, args, partition: expr.partition.map(replace), order };
}
