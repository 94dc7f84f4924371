/** Gives a parsed expression its columns and types, and refuses what cannot mean anything. */
import {
  BIGINT,
  BOOLEAN,
  BYTES,
  type Column,
  type DataType,
  describeType,
  FLOAT,
  findColumn,
  INTEGER,
  isKeyType,
  isNumeric,
  NULL,
  namesOf,
  TEXT,
  TIMESTAMP,
  widen,
} from "../model/data-type.js";
import { type MetaxyError, present } from "../model/errors.js";
import { HELPER_PREFIX } from "../model/system-columns.js";
import { show, suggest } from "../model/text.js";
import { microsOf, parseTimestamp } from "../model/timestamp.js";
import {
  type Arithmetic,
  and,
  type Comparison,
  call,
  cast,
  compare,
  type Expr,
  FALSE,
  field,
  isLiteral,
  isNull,
  isTrue,
  literal,
  not,
  or,
  ref,
  type Value,
} from "./expr.js";
import { filterError } from "./filter-lexer.js";
import { type Syntax, valueNode } from "./filter-parser.js";

/** A parsed expression and the text that it came from. */
export interface Parsed {
  readonly source: string;
  readonly tree: Syntax;
}

/** The literal for a JavaScript value, if it can be one. */
export function literalOf(value: unknown): Expr | undefined {
  if (value === null) return literal(null, NULL);
  if (typeof value === "string") return value.isWellFormed() ? literal(value, TEXT) : undefined;
  if (typeof value === "number") return literal(value, Number.isSafeInteger(value) ? INTEGER : FLOAT);
  if (typeof value === "bigint") return BigInt.asIntN(64, value) === value ? literal(value, BIGINT) : undefined;
  if (typeof value === "boolean") return literal(value, BOOLEAN);
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? undefined : literal(microsOf(value), TIMESTAMP);
  return value instanceof Uint8Array ? literal(value, BYTES) : undefined;
}

export class Binder {
  constructor(
    private readonly source: string,
    private readonly columns: readonly Column[],
    private readonly owner: string,
  ) {}

  refuse(node: Syntax, problem: string): MetaxyError {
    return filterError(this.source, node.position, problem);
  }

  condition(node: Syntax): Expr {
    return this.typed(node, BOOLEAN, "Compare it with something.");
  }

  typed(node: Syntax, type: DataType, remedy: string): Expr {
    const expr = this.#adapted(node, this.bind(node), type);
    if (expr.type.kind === type.kind || expr.type.kind === "null") return cast(expr, type);
    throw this.refuse(node, `expected ${describeType(type)}, but this is ${describeType(expr.type)}. ${remedy}`);
  }

  number(node: Syntax): Expr {
    const expr = this.bind(node);
    return isNumeric(expr.type) ? expr : this.typed(node, INTEGER, "Use a numeric column.");
  }

  bind(node: Syntax): Expr {
    if (node.kind === "column") return this.#column(node, node.name);
    if (node.kind === "value") return this.#value(node, node.value);
    if (node.kind === "function") return this.function(node);
    const first = present(node.args[0]);
    switch (node.kind) {
      case "and":
      case "or":
        return (node.kind === "and" ? and : or)(node.args.map((arg) => this.condition(arg)));
      case "not":
        return not(this.condition(first));
      case "is_true":
        return isTrue(this.condition(first));
      case "is_null":
        return isNull(this.bind(first));
      case "in":
        return this.#in(first, node.args.slice(1));
      case "like":
      case "ilike":
        return call(node.kind, BOOLEAN, ...node.args.map((arg) => this.typed(arg, TEXT, "LIKE matches text only.")));
      case "+":
      case "-":
      case "*":
      case "/":
      case "%":
        return this.#arithmetic(node.kind, first, present(node.args[1]));
      default:
        return this.#comparison(node.kind, first, present(node.args[1]));
    }
  }

  protected function(node: Syntax & { readonly kind: "function" }): Expr {
    throw this.refuse(node, `filters have no functions such as ${show(node.name)}. Store the result in a column.`);
  }

  #column(node: Syntax, name: string): Expr {
    const visible = this.columns.filter((it) => !it.name.startsWith(HELPER_PREFIX));
    const exact = findColumn(visible, name);
    if (exact) return ref(exact);
    const [head = "", ...path] = name.split(".");
    const outer = findColumn(visible, head);
    const nested = outer && path.reduce(field, ref(outer));
    if (nested && nested.kind !== "literal") return nested;
    const problem = `${this.owner} has no column ${show(name)}.${suggest(name, namesOf(visible))}`;
    const quotes = this.source[node.position] === '"' ? " Double quotes name a column; text takes single ones." : "";
    throw filterError(this.source, node.position, problem + quotes, "UNKNOWN_COLUMN");
  }

  #value(node: Syntax, value: unknown): Expr {
    const expr = literalOf(value);
    if (expr) return expr;
    const allowed = "text, a 64-bit number, a boolean, a Date, bytes or null";
    throw this.refuse(node, `${show(value)} cannot be compared. Use ${allowed}; a list goes after IN.`);
  }

  /** Reads a literal as the type that it meets: text as a time, and a large whole number as exactly that bigint. */
  #adapted(node: Syntax, expr: Expr, wanted: DataType): Expr {
    if (wanted.kind === "bigint" && expr.kind === "literal" && Number.isInteger(expr.value))
      return literalOf(BigInt(Number(expr.value))) ?? expr;
    if (wanted.kind !== "timestamp" || expr.kind !== "literal" || typeof expr.value !== "string") return expr;
    const micros = parseTimestamp(expr.value);
    if (micros !== undefined) return literal(micros, TIMESTAMP);
    throw this.refuse(node, `${show(expr.value)} is not a time. Write it as '2025-01-31' or '2025-01-31 12:00:00'.`);
  }

  #requireComparable(node: Syntax, left: DataType, right: DataType): void {
    const common = isNumeric(left) && isNumeric(right) ? FLOAT : widen(left, right);
    if (common && isKeyType(common)) return;
    const remedy = common ? "Only IS NULL works on such a column." : "Give both sides one type; text goes in 'quotes'.";
    throw this.refuse(node, `${describeType(left)} cannot be compared with ${describeType(right)}. ${remedy}`);
  }

  #comparison(operator: Comparison, leftNode: Syntax, rightNode: Syntax): Expr {
    const [first, second] = [this.bind(leftNode), this.bind(rightNode)];
    if ((operator === "=" || operator === "<>") && (isLiteral(first, null) || isLiteral(second, null))) {
      const test = isNull(isLiteral(first, null) ? second : first);
      return operator === "=" ? test : not(test);
    }
    const left = this.#adapted(leftNode, first, second.type);
    const right = this.#adapted(rightNode, second, first.type);
    this.#requireComparable(leftNode, left.type, right.type);
    return compare(operator, left, right);
  }

  #arithmetic(operator: Arithmetic, leftNode: Syntax, rightNode: Syntax): Expr {
    const [left, right] = [this.number(leftNode), this.number(rightNode)];
    return call(operator, operator === "/" ? FLOAT : (widen(left.type, right.type) ?? FLOAT), left, right);
  }

  #in(operandNode: Syntax, listed: readonly Syntax[]): Expr {
    const operand = this.bind(operandNode);
    const members = listed.flatMap((node) =>
      node.kind === "value" && (Array.isArray(node.value) || node.value instanceof Set)
        ? Array.from(node.value, (value) => valueNode(value, node.position))
        : [node],
    );
    const values: Value[] = [];
    const unknown = literal(null, BOOLEAN);
    let otherwise = FALSE;
    for (const node of members) {
      const member = this.#adapted(node, this.bind(node), operand.type);
      if (member.kind !== "literal") throw this.refuse(node, "IN takes values only. Compare columns with =.");
      this.#requireComparable(node, operand.type, member.type);
      if (member.value === null) otherwise = unknown;
      else if (operand.type.kind === "float") values.push(Number(member.value));
      else if (member.type.kind !== "float") values.push(member.value);
    }
    if (members.length === 0) return FALSE;
    if (operand.type.kind === "null") return unknown;
    return or([
      values.length > 0 ? { kind: "in", args: [operand], values, type: BOOLEAN } : compare("<>", operand, operand),
      otherwise,
    ]);
  }
}
