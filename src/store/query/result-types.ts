/** Finds the columns of a query's result, and words what the engine refuses. No stored row is read for it. */
import { typedQuery } from "../../engine/executor.js";
import { type Column, type DataType, namesOf, sameType } from "../../model/data-type.js";
import { hasCode, MetaxyError, messageOf } from "../../model/errors.js";
import { HELPER_PREFIX } from "../../model/system-columns.js";
import { show, suggest } from "../../model/text.js";
import { empty } from "../../plan/plan.js";
import { duckdbDialect, duckdbTypeName } from "../../sql/duckdb-dialect.js";
import { fingerprint } from "../derived-cache.js";
import { ARG_MAX, ARG_MIN, type CheckedQuery } from "./checked-query.js";
import { Memo } from "./memo.js";
import { queryPlan } from "./statement.js";
import { descendants, folded, invalidSql, type Node, namesIn, nodesIn, textIn } from "./syntax.js";

/** The columns of each table that a query reads, by the query's name for it. */
export type Schemas = readonly (readonly [alias: string, columns: readonly Column[]])[];

const KEEPS_VALUE = new Set(["min", "max", "any_value", "first", "last", ...ARG_MIN, ...ARG_MAX]);

/** A column's type is traced through at most this many names. */
const MAX_TRACED_NAMES = 1000;

/** The name whose values an expression passes on, and whether it does so only for a `bigint`. */
function passedOn(expression: Node): { readonly name: string; readonly adds: boolean } | undefined {
  let adds = false;
  for (let node: Node | undefined = expression; node; [node] = nodesIn(node.children)) {
    if (node.class === "COLUMN_REF") return { name: folded(namesIn(node.column_names).at(-1) ?? ""), adds };
    const name = textIn(node.function_name);
    if (name === "sum" || node.type === "OPERATOR_COALESCE") adds = true;
    else if (!KEEPS_VALUE.has(name)) break;
  }
  return undefined;
}

/** Gives the types of all the stored columns that a name may stand for, or none if it may also be something else. */
function tracer(nodes: readonly Node[], sources: readonly Column[]): (name: string) => DataType[] {
  const stored = new Map<string, DataType[]>();
  for (const { name, type } of sources) stored.set(folded(name), [...(stored.get(folded(name)) ?? []), type]);
  const computed = new Set<string>();
  const summed = new Set<string>();
  const aliasOf = new Map<string, Set<string>>();
  for (const node of nodes.filter((it) => it.class && it.alias)) {
    const [alias, origin] = [folded(textIn(node.alias)), passedOn(node)];
    if (origin?.adds) summed.add(alias);
    if (!origin) computed.add(alias);
    else if (origin.name !== alias) aliasOf.set(alias, (aliasOf.get(alias) ?? new Set()).add(origin.name));
  }
  return (start) => {
    // A set's iterator also visits what is added on the way.
    const names = new Set([folded(start)]);
    for (const name of names) {
      if (computed.has(name) || !(stored.has(name) || aliasOf.has(name))) return [];
      for (const origin of aliasOf.get(name) ?? []) if (names.add(origin).size > MAX_TRACED_NAMES) return [];
    }
    const types = [...names].flatMap((name) => stored.get(name) ?? []);
    const adds = [...names].some((name) => summed.has(name));
    return adds && types.some(({ kind }) => kind !== "bigint") ? [] : types;
  };
}

/** DuckDB cannot tell `bigint` from `integer`, or JSON from text, so a column that is passed on keeps its own type. */
function refinement({ tree }: CheckedQuery, sources: readonly Column[]): (name: string, type: DataType) => DataType {
  const nodes = descendants(tree);
  const byPosition = nodes.some(
    (node) =>
      node.type === "SET_OPERATION_NODE" || [node.aliases, node.column_name_alias].some((it) => namesIn(it).length > 0),
  );
  const renamed = nodes.some((node) => ["replace_list", "rename_list"].some((key) => nodesIn(node[key]).length > 0));
  const originsOf = tracer(nodes, sources);

  return (name, type) => {
    const [origin, ...others] = originsOf(name);
    if (!origin || origin.kind === "null" || duckdbTypeName(origin) !== duckdbTypeName(type)) return type;
    if (!others.every((other) => sameType(other, origin))) return type;
    // Any whole number is a bigint, but not any text is JSON.
    return origin.kind === "bigint" || !(byPosition || renamed) ? origin : type;
  };
}

const UNKNOWN_COLUMN =
  /(?:Referenced column|Alias with name|does not have a column named|Column) "(.+?)"(?: not found| exists, but aliases|$| does not exist)/m;

function explained(error: unknown, sources: readonly Column[], owner: string | undefined): unknown {
  if (!hasCode(error, "QUERY_FAILED")) return error;
  const [first = ""] = messageOf(error.cause ?? error).split("\n");
  const [, name] = UNKNOWN_COLUMN.exec(first) ?? [];
  if (name === undefined || (!owner && first.includes("Alias with name"))) {
    const problem = error.message.replace(/^The query failed: /, "");
    return invalidSql(problem.replace(new RegExp(`${HELPER_PREFIX}(table|with)\\d+`, "g"), "the table"), error.cause);
  }
  const problem = `has no column ${show(name)}.${suggest(name, new Set(namesOf(sources)))}`;
  return owner ? new MetaxyError("UNKNOWN_COLUMN", `${owner} ${problem}`) : invalidSql(`the FROM clause ${problem}`);
}

const known = new Memo<readonly Column[]>();

/** With an `owner`, a misspelt column is reported as a filter's would be. */
export function resultColumns(query: CheckedQuery, schemas: Schemas, owner?: string): Promise<readonly Column[]> {
  return known.get(fingerprint([query.identity, schemas]), async () => {
    const sources = schemas.flatMap(([, columns]) => columns);
    const tables = schemas.map(([alias, columns]) => [alias, empty(columns)] as const);
    const { columns } = await typedQuery(
      queryPlan(query.text, query.values, tables, []),
      refinement(query, sources),
    ).catch((error: unknown) => Promise.reject(explained(error, sources, owner)));
    const reserved = columns.find(({ name }) => name === "__proto__" || folded(name).startsWith(HELPER_PREFIX));
    if (reserved) throw invalidSql(`a column cannot be named ${show(reserved.name)}. Rename it with AS.`);
    return columns;
  });
}

/** Gives the result of `text` these names and types, by position. */
export function castTo(text: string, columns: readonly Column[]): string {
  const casts = columns.map(
    ({ name, type }, index) => `CAST(#${index + 1} AS ${duckdbTypeName(type)}) AS ${duckdbDialect.quote(name)}`,
  );
  return `SELECT ${casts.join(", ")} FROM (${text})`;
}
