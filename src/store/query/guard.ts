/**
 * Lets through only queries that read the tables we hand them.
 *
 * The embedded engine can read any file and holds other stores' rows, so no name that a user wrote is left in a FROM:
 * every table and every WITH query gets a name of ours. Even a mistake in scoping could then reach nothing else.
 */
import { HELPER_PREFIX } from "../../model/system-columns.js";
import { didYouMean, show, showAll } from "../../model/text.js";
import { CLOCK_WORDS, FUNCTIONS, TABLE_FUNCTIONS, VOLATILE } from "./functions.js";
import { folded, invalidSql, mapChildren, type Node, namesIn, nodeIn, nodesIn, textIn } from "./syntax.js";

/** A table that a query reads. */
export interface TableUse {
  /** As the user named it, such as `system.parts`. */
  readonly name: string;
  /** What the checked query calls it. */
  readonly alias: string;
}

export interface Guarded {
  readonly tree: Node;
  readonly tables: readonly TableUse[];
  /** What makes the answer differ from run to run, if anything does. */
  readonly volatile: string | undefined;
}

/** Our names of the WITH queries in sight, by the user's. */
type Scope = ReadonlyMap<string, string>;

const QUERIES = new Set(["SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE"]);
const EXPRESSIONS = new Set([
  ...["BETWEEN", "CASE", "CAST", "COLLATE", "COLUMN_REF", "COMPARISON", "CONJUNCTION", "CONSTANT", "FUNCTION"],
  ...["LAMBDA", "OPERATOR", "PARAMETER", "POSITIONAL_REFERENCE", "STAR", "SUBQUERY", "TYPE", "WINDOW"],
]);
/** For each kind of source that reads no table itself, where it keeps further sources. */
const SOURCES = new Map([
  ["EMPTY", []],
  ["EXPRESSION_LIST", []],
  ["SUBQUERY", []],
  ["JOIN", ["left", "right"]],
  ["PIVOT", ["source"]],
]);

const qualified = (...parts: readonly string[]): string => parts.filter(Boolean).join(".");

class Guard {
  readonly tables = new Map<string, TableUse>();
  volatile: string | undefined;
  #withQueries = 0;
  /** How often each table and WITH query is read, by our name for it. */
  readonly #reads = new Map<string, number>();

  visit(node: Node, scope: Scope): Node {
    if (node.sample) this.volatile ??= "it takes a sample";
    if ("class" in node) this.#checkExpression(node);
    else if (textIn(node.type).endsWith("_NODE")) return this.#query(node, scope);
    return mapChildren(node, (child) => this.visit(child, scope));
  }

  #checkExpression(node: Node): void {
    const kind = textIn(node.class);
    if (!EXPRESSIONS.has(kind)) throw invalidSql(`${kind} expressions are not available here.`);
    const word = folded(namesIn(node.column_names).at(-1) ?? "");
    if (CLOCK_WORDS.has(word)) this.volatile ??= `it uses ${word}`;
    if (kind !== "FUNCTION" && kind !== "WINDOW") return;
    const name = functionName(node);
    if (node.export_state) throw invalidSql("EXPORT_STATE is not available here.");
    if (VOLATILE.has(name)) this.volatile ??= `it calls ${name}()`;
    if (FUNCTIONS.has(name)) return;
    const hint = name.includes(".") ? " Write f(x), not x.f()." : didYouMean(name, FUNCTIONS);
    throw invalidSql(`the function ${show(name)} is not available here.${hint}`);
  }

  #query(node: Node, outer: Scope, ownName = ""): Node {
    if (!QUERIES.has(textIn(node.type))) throw invalidSql("this kind of query is not available here.");
    if (node.sample) this.volatile ??= "it takes a sample";
    const entries = nodesIn(nodeIn(node.cte_map).map);
    let scope = outer;
    const definitions = entries.map((entry) => {
      const key = `${HELPER_PREFIX}with${this.#withQueries++}`;
      const { query, ...rest } = nodeIn(entry.value);
      const body = this.#query(nodeIn(nodeIn(query).node), scope, key);
      const value = { ...this.visit(rest, scope), query: { node: body } };
      scope = new Map(scope).set(folded(textIn(entry.key)), key);
      this.#reads.set(key, 0);
      return { key, value };
    });
    const recursive = node.type === "RECURSIVE_CTE_NODE";
    const step = recursive ? new Map([...scope, [folded(textIn(node.cte_name)), ownName]]) : scope;
    const checked = mapChildren(node, (child, key) => {
      if (key === "cte_map") return child;
      return key === "from_table" ? this.#source(child, scope) : this.visit(child, key === "right" ? step : scope);
    });
    // Under a LIMIT, DuckDB would plan a copy for each reading, and a chain of such queries would double at every step.
    const map = definitions.map(({ key, value }) => ({
      key,
      value: (this.#reads.get(key) ?? 0) > 1 ? { ...value, materialized: "CTE_MATERIALIZE_ALWAYS" } : value,
    }));
    return { ...checked, cte_map: { map }, ...(recursive && { cte_name: ownName }) };
  }

  #source(node: Node, scope: Scope): Node {
    if (node.sample) this.volatile ??= "it takes a sample";
    if (node.type === "BASE_TABLE") return this.#table(node, scope);
    if (node.type === "TABLE_FUNCTION") {
      const name = functionName(nodeIn(node.function));
      if (TABLE_FUNCTIONS.has(name)) return this.visit(node, scope);
      throw invalidSql(
        `the table function ${show(name)} is not available here, only ${showAll(TABLE_FUNCTIONS)}. ` +
          "To read a file, use scanFile().",
      );
    }
    const below = SOURCES.get(textIn(node.type));
    if (!below) throw invalidSql("DESCRIBE, SHOW and SUMMARIZE are not available here. Read system.columns instead.");
    return mapChildren(node, (child, key) =>
      below.includes(key) ? this.#source(child, scope) : this.visit(child, scope),
    );
  }

  #table(node: Node, scope: Scope): Node {
    if (node.at_clause) throw invalidSql("AT is not available here. Use the option asOf.");
    const own = textIn(node.table_name);
    const name = folded(qualified(textIn(node.catalog_name), textIn(node.schema_name), own));
    let alias = scope.get(name) ?? this.tables.get(name)?.alias;
    if (alias === undefined) {
      alias = tableAlias(this.tables.size);
      this.tables.set(name, { name, alias });
    }
    this.#reads.set(alias, (this.#reads.get(alias) ?? 0) + 1);
    return { ...node, catalog_name: "", schema_name: "", table_name: alias, alias: node.alias || own };
  }
}

// The parser itself puts `main.` before the functions that stand for syntax.
function functionName({ catalog, schema, function_name }: Node): string {
  return folded(qualified(textIn(catalog), schema === "main" ? "" : textIn(schema), textIn(function_name)));
}

export const tableAlias = (position: number): string => `${HELPER_PREFIX}table${position}`;

/** Throws `INVALID_SQL` for anything that is not known to be harmless. The caller decides which tables exist. */
export function guard(query: Node): Guarded {
  const walker = new Guard();
  const tree = walker.visit(query, new Map());
  return { tree, tables: [...walker.tables.values()], volatile: walker.volatile };
}
