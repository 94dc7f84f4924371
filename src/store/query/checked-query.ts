/** From a user's syntax tree to text that is safe to run. */
import { present } from "../../model/errors.js";
import { HELPER_PREFIX } from "../../model/system-columns.js";
import type { Expr } from "../../plan/expr.js";
import { type Guarded, guard } from "./guard.js";
import type { SizeLimit } from "./limits.js";
import { displayed, identityOf, type Parameters } from "./statement.js";
import {
  callNode,
  constantNode,
  descendants,
  digitsIn,
  invalidSql,
  mapChildren,
  type Node,
  nodeIn,
  nodesIn,
  parseSelects,
  selectNode,
  spellSelects,
  textIn,
  whenNode,
} from "./syntax.js";
import { requireParsable } from "./text-size.js";
import { requirePlannable } from "./tree-size.js";

export interface CheckedQuery extends Guarded {
  readonly text: string;
  readonly values: readonly Expr[];
  /** The same for queries that differ only in spacing, comments and the case of keywords. */
  readonly identity: string;
}

export const ARG_MIN: ReadonlySet<string> = new Set(["arg_min", "argmin", "min_by"]);
export const ARG_MAX: ReadonlySet<string> = new Set(["arg_max", "argmax", "max_by"]);

/** Makes `1.5` a float, as in filters. As a decimal it would turn `n * 1.5` into a type that rows can only hold as text. */
function withFloats(node: Node): Node {
  if (node.class === "CAST" && nodeIn(node.child).class === "CONSTANT") return node;
  if (node.class !== "CONSTANT") return mapChildren(node, withFloats);
  const { type, value } = nodeIn(node.value);
  const { id, type_info } = nodeIn(type);
  if (id !== "DECIMAL" && id !== "DOUBLE") return node;
  const { upper, lower } = nodeIn(value);
  const digits = upper === undefined ? digitsIn(value) : (BigInt(digitsIn(upper)) << 64n) + BigInt(digitsIn(lower));
  const child = constantNode("VARCHAR", id === "DOUBLE" ? `${digits}` : `${digits}e-${nodeIn(type_info).scale ?? 0}`);
  return { class: "CAST", type: "OPERATOR_CAST", alias: node.alias, child, cast_type: { id: "DOUBLE" } };
}

/** Left alone, `arg_min` gives whichever tied row a thread saw first, and a cached state could not agree with it. */
function withTiesBroken(given: Node): Node {
  const node = mapChildren(given, withTiesBroken);
  const name = node.class === "FUNCTION" ? textIn(node.function_name) : "";
  const [value, by, ...rest] = nodesIn(node.children);
  if (!(ARG_MIN.has(name) || ARG_MAX.has(name)) || !value || !by || rest.length > 0) return node;
  const known = { class: "OPERATOR", type: "OPERATOR_IS_NOT_NULL", children: [by] };
  return { ...node, children: [value, whenNode(known, callNode("row", [by, value]))] };
}

/** Names the computed columns after what the user wrote, before any of it is rewritten. */
async function withColumnNames(query: Node): Promise<Node> {
  const items = nodesIn(query.select_list);
  const unnamed = items.filter(
    (item) => !item.alias && item.class !== "COLUMN_REF" && descendants(item).every((it) => it.class !== "STAR"),
  );
  if (unnamed.length === 0) return query;
  const texts = await spellSelects(unnamed.map((item) => selectNode([item])));
  const names = new Map(unnamed.map((item, at) => [item, displayed(present(texts[at])).replace(/^SELECT /, "")]));
  return { ...query, select_list: items.map((item) => ({ ...item, alias: names.get(item) ?? item.alias })) };
}

/** Spells checked trees. The text is parsed and checked once more, so that nothing rests on DuckDB's quoting. */
export async function spellChecked(trees: readonly Node[]): Promise<string[]> {
  const texts = await spellSelects(trees);
  for (const tree of await parseSelects(texts)) {
    if (guard(tree).tables.every(({ name }) => new RegExp(`^${HELPER_PREFIX}\\w+$`).test(name))) continue;
    throw invalidSql("the query changes its meaning when it is rewritten. Simplify its names.");
  }
  return texts;
}

/** Parses what a user wrote. Each tree is small enough to walk, and for the engine to plan. */
export async function parseWithin(texts: readonly string[], limit: SizeLimit): Promise<Node[]> {
  requireParsable(texts, limit);
  const trees = await parseSelects(texts);
  for (const tree of trees) requirePlannable(tree, limit);
  return trees;
}

export async function checkQuery(query: Node, parameters: Parameters): Promise<CheckedQuery> {
  parameters.requireAllIn(query);
  const guarded = guard(await withColumnNames(query));
  const tree = withFloats(guarded.tree);
  const text = present((await spellChecked([withTiesBroken(tree)]))[0]);
  const { values } = parameters;
  return { ...guarded, tree, text, values, identity: identityOf(text, values) };
}
