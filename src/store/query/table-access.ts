/** What a checked query's syntax tree shows about how it reads its tables. In doubt, the answer is that it reads everything. */
import { type Column, INTEGER } from "../../model/data-type.js";
import { type Comparison, compare, type Expr, literal, or, ref, text } from "../../plan/expr.js";
import { AGGREGATES } from "./functions.js";
import { parameterPosition } from "./statement.js";
import { descendants, digitsIn, folded, listIn, type Node, namesIn, nodeIn, nodesIn, textIn } from "./syntax.js";

export const COMPARISONS: ReadonlyMap<string, Comparison> = new Map([
  ["COMPARE_EQUAL", "="],
  ["COMPARE_NOTEQUAL", "<>"],
  ["COMPARE_LESSTHAN", "<"],
  ["COMPARE_LESSTHANOREQUALTO", "<="],
  ["COMPARE_GREATERTHAN", ">"],
  ["COMPARE_GREATERTHANOREQUALTO", ">="],
]);

export const tableReferences = (tree: Node): Node[] => descendants(tree).filter(({ type }) => type === "BASE_TABLE");

/** The columns that the query names, or all if it can reach some without naming them. */
export function columnsRead(tree: Node, columns: readonly Column[]): readonly Column[] {
  const nodes = descendants(tree);
  const aliases = new Set(tableReferences(tree).map(({ alias }) => folded(textIn(alias))));
  // ORDER BY ALL is parsed as a star, but stands for the select list.
  const orderings = new Set(
    nodesIn(tree.modifiers).flatMap(({ orders }) => nodesIn(orders).map((it) => it.expression)),
  );
  const takesAll = (node: Node): boolean =>
    (node.class === "STAR" && !(orderings.has(node) && node.columns && !node.expr)) ||
    node.class === "POSITIONAL_REFERENCE" ||
    node.type === "PIVOT" ||
    node.ref_type === "NATURAL" ||
    (node.type === "BASE_TABLE" && listIn(node.column_name_alias).length > 0) ||
    (node.class === "COLUMN_REF" && aliases.has(folded(namesIn(node.column_names).at(-1) ?? "")));
  if (nodes.some(takesAll)) return columns;
  const named = new Set(nodes.flatMap((it) => [...namesIn(it.column_names), ...namesIn(it.using_columns)]).map(folded));
  return columns.filter(({ name }) => named.has(folded(name)));
}

/** Whether the query is a SELECT from one table, which it reads nowhere else, so that WHERE meets that table's own rows. */
export function scansOneTable(tree: Node): boolean {
  const from = nodeIn(tree.from_table);
  const isPlain = from.type === "BASE_TABLE" && !tree.sample && !from.sample;
  return isPlain && listIn(from.column_name_alias).length === 0 && tableReferences(tree).length === 1;
}

const conjuncts = (node: Node): Node[] =>
  node.type === "CONJUNCTION_AND" ? nodesIn(node.children).flatMap(conjuncts) : [node];

export const whereConjuncts = ({ where_clause }: Node): Node[] => (where_clause ? conjuncts(nodeIn(where_clause)) : []);

/** The value of a text or a whole number, written out or given through a template. */
function constantOf(node: Node, values: readonly Expr[]): Expr | undefined {
  if (node.class === "CAST") {
    const operand = nodeIn(node.cast_type).id === "INTEGER" ? constantOf(nodeIn(node.child), values) : undefined;
    return operand?.type.kind === "integer" ? operand : undefined;
  }
  if (node.class === "PARAMETER") return values[parameterPosition(textIn(node.identifier))];
  const { type, value, is_null } = nodeIn(node.value);
  const { id } = nodeIn(type);
  if (node.class !== "CONSTANT" || is_null) return undefined;
  if (id === "VARCHAR") return text(textIn(value));
  return id === "INTEGER" || id === "BIGINT" ? literal(BigInt(digitsIn(value)), INTEGER) : undefined;
}

/** For a query that `scansOneTable`: its comparisons of a column with constants, by which the engine skips row groups. */
export function constantComparisons(tree: Node, values: readonly Expr[], columns: readonly Column[]): Expr[] {
  const comparison = (operator: Comparison | undefined, operand: Node, other: Node): Expr | undefined => {
    const [name = "", ...rest] = namesIn(operand.column_names);
    const column = rest.length === 0 ? columns.find((it) => folded(it.name) === folded(name)) : undefined;
    const constant = constantOf(other, values);
    return operator && column && constant && compare(operator, ref(column), constant);
  };
  return whereConjuncts(tree).flatMap((node) => {
    if (node.type !== "COMPARE_IN")
      return comparison(COMPARISONS.get(textIn(node.type)), nodeIn(node.left), nodeIn(node.right)) ?? [];
    const [operand = {}, ...members] = nodesIn(node.children);
    const tests = members.map((member) => comparison("=", operand, member));
    return tests.every((test) => test !== undefined) ? or(tests) : [];
  });
}

/**
 * For a query that `scansOneTable` and makes at most one row of each row there: its LIMIT, or infinity if it has none.
 * Undefined if it needs to see other rows too, as for groups, windows, DISTINCT, ORDER BY and OFFSET.
 */
export function rowByRowLimit(tree: Node, values: readonly Expr[]): number | undefined {
  const [modifier, ...others] = nodesIn(tree.modifiers);
  const looksFurther = (node: Node): boolean => {
    const name = textIn(node.function_name);
    return node.class === "WINDOW" || AGGREGATES.has(name) || /unnest|subscripts/.test(name);
  };
  const groups = tree.aggregate_handling !== "STANDARD_HANDLING" || listIn(tree.group_sets).length > 0 || tree.having;
  if (groups || others.length > 0 || descendants(tree).some(looksFurther)) return undefined;
  if (!modifier) return Number.POSITIVE_INFINITY;
  const count = modifier.type === "LIMIT_MODIFIER" && !modifier.offset && constantOf(nodeIn(modifier.limit), values);
  const rows = count && count.kind === "literal" && count.type.kind === "integer" ? Number(count.value) : -1;
  return Number.isSafeInteger(rows) && rows >= 0 ? rows : undefined;
}
