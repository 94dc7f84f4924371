/** Turns expressions of a user's checked query into ours, for the server. Only what means the same there is taken. */
import {
  BOOLEAN,
  type Column,
  type DataType,
  FLOAT,
  INTEGER,
  isKeyType,
  isNumeric,
  TEXT,
  TIMESTAMP,
  widen,
} from "../../src/model/data-type.js";
import { parseTimestamp } from "../../src/model/timestamp.js";
import { literalOf } from "../../src/plan/bind.js";
import {
  and,
  type Comparison,
  cast,
  choose,
  coalesce,
  compare,
  type Expr,
  field,
  isNull,
  literal,
  not,
  notNull,
  or,
  ref,
} from "../../src/plan/expr.js";
import { parameterPosition } from "../../src/store/query/statement.js";
import { digitsIn, folded, type Node, namesIn, nodeIn, nodesIn, textIn } from "../../src/store/query/syntax.js";
import { COMPARISONS } from "../../src/store/query/table-access.js";
import { scalarCall } from "./sql-functions.js";

/** The server cannot compute it as the embedded engine does. The message names what. */
export class Untranslatable extends Error {}

export function known<T>(value: T | undefined | false, what: string): T {
  if (value === undefined || value === false) throw new Untranslatable(what);
  return value;
}

const textOf = (expr: Expr): string | undefined =>
  expr.kind === "literal" && typeof expr.value === "string" ? expr.value : undefined;

function timeOf(expr: Expr): Expr {
  return literal(known(parseTimestamp(textOf(expr) ?? ""), "this form of a time"), TIMESTAMP);
}

function constant(node: Node): Expr {
  const { type, value, is_null } = nodeIn(node.value);
  const id = textIn(nodeIn(type).id);
  if (is_null || id === "VARCHAR") return known(literalOf(is_null ? null : value), "this text");
  return literal(BigInt(digitsIn(known((id === "INTEGER" || id === "BIGINT") && value, `a ${id}`))), INTEGER);
}

function converted(operand: Expr, id: string): Expr {
  const [text, { kind }] = [textOf(operand), operand.type];
  const isWhole = kind === "integer" || kind === "bigint";
  if (id === "DOUBLE" && isNumeric(operand.type)) return cast(operand, FLOAT);
  if (id === "DOUBLE" && /^-?\d+(\.\d*)?(e[+-]?\d+)?$/.test(text ?? "")) return literal(Number(text), FLOAT);
  if (id === "BOOLEAN" && (text === "t" || text === "f")) return literal(text === "t", BOOLEAN);
  if (id === "VARCHAR" && (isWhole || kind === "text")) return cast(operand, TEXT);
  if (id === "BIGINT" && (isWhole || kind === "boolean")) return cast(operand, INTEGER);
  if (id === "INTEGER" && kind === "boolean") return cast(operand, INTEGER);
  if (
    id === "INTEGER" &&
    isWhole &&
    operand.kind === "literal" &&
    (Number(operand.value) | 0) === Number(operand.value)
  )
    return operand;
  const isDay = id === "DATE" && /^\d{4}-\d\d-\d\d$/.test(text ?? "");
  known(isDay || (id.startsWith("TIMESTAMP WITH") && text !== undefined), `a cast to ${id}`);
  return timeOf(operand);
}

function comparison(operator: Comparison, left: Expr, right: Expr): Expr {
  const adapted = (side: Expr, other: Expr): Expr =>
    other.type.kind === "timestamp" && side.type.kind === "text" ? timeOf(side) : side;
  const [first, second] = [adapted(left, right), adapted(right, left)];
  const type = commonType([first, second]);
  return compare(operator, cast(first, type), cast(second, type));
}

function commonType(values: readonly Expr[]): DataType {
  const types = values.map(({ type }) => type);
  const common = types.reduce((all, type) => known(widen(all, type), "values of different types"));
  return known(isKeyType(common) && common.kind !== "null" && common, `values of the type ${common.kind}`);
}

/** Deeper expressions would overflow the server's parser. */
const MAX_DEPTH = 250;
/** An expression may grow to this many nodes, and by `MAX_GROWTH` for each of its own. */
const MAX_SMALL_NODES = 2000;
const MAX_GROWTH = 64;

interface Extent {
  readonly nodes: number;
  readonly depth: number;
}

/** How often the server's SQL for an expression spells each of its arguments. */
function repeatsOf(expr: Expr & { readonly args: readonly Expr[] }): number[] {
  const comparesFloats = expr.type.kind === "boolean" && expr.args.some(({ type }) => type.kind === "float");
  if (expr.kind !== "native") return expr.args.map(() => (comparesFloats || expr.kind === "field" ? 3 : 1));
  const marks = expr.args.map((_, at) => `\0${at}\0`);
  const sql = expr.sql(marks);
  return marks.map((mark) => sql.split(mark).length - 1);
}

export class Translator {
  readonly #extents = new WeakMap<Expr, Extent>();
  #translated = 0;

  constructor(
    private readonly columns: readonly Column[],
    private readonly values: readonly Expr[],
    /** What the query calls the table. */
    private readonly alias = "",
  ) {}

  /** Throws `Untranslatable`, also where operands are repeated so often that the embedded engine had better compute it. */
  expr(node: Node): Expr {
    const before = this.#translated++;
    const expr = this.#shallow(this.#translate(node));
    const allowed = MAX_SMALL_NODES + MAX_GROWTH * (this.#translated - before);
    return known(this.#extentOf(expr).nodes <= allowed && expr, "an expression that repeats its operands so often");
  }

  #extentOf(expr: Expr): Extent {
    if (!("args" in expr)) return { nodes: 1, depth: 1 };
    let extent = this.#extents.get(expr);
    if (!extent) {
      const [args, repeats] = [expr.args.map((arg) => this.#extentOf(arg)), repeatsOf(expr)];
      extent = {
        nodes: args.reduce((sum, { nodes }, at) => sum + nodes * (repeats[at] ?? 1), 1),
        depth: args.reduce((deepest, { depth }) => Math.max(deepest, depth), 0) + 1,
      };
      this.#extents.set(expr, extent);
    }
    return extent;
  }

  #shallow(expr: Expr): Expr {
    return known(this.#extentOf(expr).depth <= MAX_DEPTH && expr, `an expression of more than ${MAX_DEPTH} levels`);
  }

  #translate(node: Node): Expr {
    switch (node.class) {
      case "COLUMN_REF":
        return this.#column(namesIn(node.column_names));
      case "CONSTANT":
        return constant(node);
      case "PARAMETER":
        return known(this.values[parameterPosition(textIn(node.identifier))], "this value");
      case "CAST":
        return converted(this.#at(node, "child"), textIn(nodeIn(node.cast_type).id));
      case "COMPARISON": {
        const operator = known(COMPARISONS.get(textIn(node.type)), "this comparison");
        return comparison(operator, this.#at(node, "left"), this.#at(node, "right"));
      }
      case "BETWEEN": {
        const input = this.#at(node, "input");
        return and([
          comparison(">=", input, this.#at(node, "lower")),
          comparison("<=", input, this.#at(node, "upper")),
        ]);
      }
      case "CONJUNCTION":
        return (node.type === "CONJUNCTION_AND" ? and : or)(nodesIn(node.children).map((it) => this.condition(it)));
      case "CASE":
        return nodesIn(node.case_checks).reduceRight(
          (otherwise, check) => {
            const then = this.#at(check, "then_expr");
            commonType([then, otherwise]);
            return this.#shallow(choose(this.condition(nodeIn(check.when_expr)), then, otherwise));
          },
          this.#at(node, "else_expr"),
        );
      case "OPERATOR":
        return this.#operator(node);
      case "FUNCTION": {
        const name = textIn(node.function_name);
        return known(scalarCall(name, this.#children(node)), `${name}() of these types`);
      }
      default:
        throw new Untranslatable(`a ${textIn(node.class).toLowerCase()} expression`);
    }
  }

  condition(node: Node): Expr {
    const expr = this.expr(node);
    return known(expr.type.kind === "boolean" && expr, "a condition that is not a boolean");
  }

  #at(node: Node, key: string): Expr {
    return this.expr(nodeIn(node[key]));
  }

  #children(node: Node): Expr[] {
    return nodesIn(node.children).map((child) => this.expr(child));
  }

  #column(names: readonly string[]): Expr {
    const find = (columns: readonly Column[], name = ""): Column | undefined =>
      columns.find((it) => folded(it.name) === folded(name));
    const isQualified = folded(names[0] ?? "") === folded(this.alias) && find(this.columns, names[1]);
    const [first, ...path] = isQualified ? names.slice(1) : names;
    return path.reduce(
      (of, name) => field(of, known(of.type.kind === "struct" && find(of.type.fields, name), "this field").name),
      ref(known(find(this.columns, first), "a name that is not a column's")),
    );
  }

  #operator(node: Node): Expr {
    if (node.type === "OPERATOR_NOT") return not(this.condition(nodeIn(nodesIn(node.children)[0])));
    const all = this.#children(node);
    const [first = literal(null, BOOLEAN), ...rest] = all;
    switch (node.type) {
      case "OPERATOR_IS_NULL":
        return isNull(first);
      case "OPERATOR_IS_NOT_NULL":
        return notNull(first);
      case "OPERATOR_COALESCE":
        commonType(all);
        return coalesce(...known(all.length <= MAX_SMALL_NODES && all, "so many arguments"));
      case "COMPARE_IN":
      case "COMPARE_NOT_IN": {
        const isIn = or(rest.map((member) => comparison("=", first, member)));
        return node.type === "COMPARE_IN" ? isIn : not(isIn);
      }
      default:
        throw new Untranslatable(`the operator ${textIn(node.type).toLowerCase()}`);
    }
  }
}
