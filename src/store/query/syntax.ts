/** DuckDB's own syntax trees. Whatever is checked here is what its parser saw, so no spelling can hide a name. */
import { embeddedExecutor, rowsOf } from "../../engine/executor.js";
import { TEXT } from "../../model/data-type.js";
import { hasCode, MetaxyError, present } from "../../model/errors.js";
import { text } from "../../plan/expr.js";

export type Json = string | number | boolean | null | readonly Json[] | Node;
export interface Node {
  readonly [key: string]: Json | undefined;
}

export const invalidSql = (problem: string, cause?: unknown): MetaxyError =>
  new MetaxyError("INVALID_SQL", `Invalid SQL: ${problem}`, cause === undefined ? undefined : { cause });

export const isNode = (value: Json | undefined): value is Node =>
  typeof value === "object" && value !== null && !Array.isArray(value);
export const nodeIn = (value: Json | undefined): Node => (isNode(value) ? value : {});
export const listIn = (value: Json | undefined): readonly Json[] => (Array.isArray(value) ? value : []);
export const nodesIn = (value: Json | undefined): Node[] => listIn(value).filter(isNode);
export const textIn = (value: Json | undefined): string => (typeof value === "string" ? value : "");
export const namesIn = (value: Json | undefined): string[] => listIn(value).map(textIn);

/** As DuckDB compares names: only ASCII letters have a case. */
export const folded = (name: string): string => name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());

/** Applies `change` to the nodes directly below `node`. */
export function mapChildren(node: Node, change: (child: Node, key: string) => Node): Node {
  const visit = (value: Json, key: string): Json =>
    Array.isArray(value) ? value.map((item) => visit(item, key)) : isNode(value) ? change(value, key) : value;
  return Object.fromEntries(Object.entries(node).map(([key, value]) => [key, visit(value ?? null, key)]));
}

/** The nodes directly below `node`. */
export function childrenOf(node: Node): Node[] {
  const nodesOf = (value: Json | undefined): Node[] => (isNode(value) ? [value] : listIn(value).flatMap(nodesOf));
  return Object.values(node).flatMap(nodesOf);
}

/** Every node of a tree, outermost first. */
export function descendants(tree: Json | undefined, found: Node[] = []): Node[] {
  if (isNode(tree)) found.push(tree);
  if (typeof tree === "object" && tree !== null) for (const child of Object.values(tree)) descendants(child, found);
  return found;
}

export const columnNode = (...names: readonly string[]): Node => ({
  class: "COLUMN_REF",
  type: "COLUMN_REF",
  alias: "",
  column_names: names,
});

export const constantNode = (id: string, value: Json): Node => ({
  class: "CONSTANT",
  type: "VALUE_CONSTANT",
  alias: "",
  value: { type: { id }, is_null: value === null, ...(value !== null && { value }) },
});

export const callNode = (name: string, children: readonly Node[]): Node => ({
  class: "FUNCTION",
  type: "FUNCTION",
  alias: "",
  function_name: name,
  children,
  order_bys: { type: "ORDER_MODIFIER", orders: [] },
});

/** `value` where `condition` holds, else null. */
export const whenNode = (condition: Node, value: Node): Node => ({
  class: "CASE",
  type: "CASE_EXPR",
  alias: "",
  case_checks: [{ when_expr: condition, then_expr: value }],
  else_expr: constantNode("NULL", null),
});

export const tableNode = (name: string): Node => ({ type: "BASE_TABLE", table_name: name });

export const selectNode = (items: readonly Node[], from: Node = { type: "EMPTY" }): Node => ({
  type: "SELECT_NODE",
  modifiers: [],
  cte_map: { map: [] },
  select_list: items,
  from_table: from,
  aggregate_handling: "STANDARD_HANDLING",
});

// A number that JavaScript might change is carried as { "#": its digits }. Places in the text are left out.
const PLACE_STRING_OR_NUMBER = /(,"query_location":\d+)|"[^"]*"|(-?(?:Infinity|NaN|\d[\d.eE+-]*))/g;
const CARRIED_NUMBER = /\{"#":"([^"]*)"\}/g;

export const digitsIn = (value: Json | undefined): string => String(isNode(value) ? value["#"] : value);

/** Without a reviver, `JSON.parse` does not recurse, so it takes a tree of any depth. */
function fromJson(json: string): Node {
  // A pattern that stepped over each escaped quote would overflow its stack on a long text.
  const plain = json.replace(/\\["\\]/g, (escaped) => (escaped === '\\"' ? "\\u0022" : escaped));
  const exact = plain.replace(PLACE_STRING_OR_NUMBER, (all, place?: string, digits?: string) => {
    if (place) return "";
    return digits === undefined || /^-?\d{1,15}$/.test(digits) ? all : `{"#":"${digits}"}`;
  });
  return JSON.parse(exact);
}

/** Calls one of DuckDB's functions on each text. No stored row is read. */
async function convert(name: string, inputs: readonly string[]): Promise<string[]> {
  if (inputs.length === 0) return [];
  const rows = await rowsOf(embeddedExecutor(), {
    kind: "query",
    sql: (values) => `SELECT CAST(${name}(unnest([${values.join(", ")}])) AS VARCHAR) AS output`,
    params: inputs.map(text),
    tables: [],
    columns: [{ name: "output", type: TEXT }],
  }).catch((error: unknown) => {
    throw hasCode(error, "QUERY_FAILED")
      ? invalidSql("the query is too deep or too unusual. Simplify it.", error)
      : error;
  });
  return rows.map(({ output }) => String(output));
}

const ONE_SELECT = "give exactly one SELECT statement. store.sql() is read-only, and a PIVOT needs its IN list.";

function onlySelect(parsed: Node): Node {
  if (parsed.error_type === "parser") throw invalidSql(`${textIn(parsed.error_message).replace(/\.$/, "")}.`);
  const statements = nodesIn(parsed.statements);
  if (statements.length !== 1) throw invalidSql(ONE_SELECT);
  return nodeIn(present(statements[0]).node);
}

/** Each text must be one SELECT. The trees hold no trace of spacing or comments. */
export async function parseSelects(texts: readonly string[]): Promise<Node[]> {
  // The parser would stop at a NUL, and so ignore the rest.
  if (texts.some((it) => it.includes("\0") || !it.isWellFormed())) {
    throw invalidSql("the text holds a NUL or half a surrogate pair. Pass such values through sql`…`.");
  }
  return (await convert("json_serialize_sql", texts)).map((json) => onlySelect(fromJson(json)));
}

export function spellSelects(selects: readonly Node[]): Promise<string[]> {
  const toJson = (node: Node): string =>
    JSON.stringify({ error: false, statements: [{ node }] }).replace(CARRIED_NUMBER, "$1");
  return convert("json_deserialize_sql", selects.map(toJson));
}
