/**
 * Splits a plain GROUP BY into what is computed per row, the aggregates, and what is computed per group.
 *
 * The user's expressions are moved, never reinterpreted. Wherever a name could be bound in two ways, the query is
 * declared not plain, and runs as it was written.
 */
import type { Column } from "../../model/data-type.js";
import { HELPER_PREFIX } from "../../model/system-columns.js";
import { show } from "../../model/text.js";
import { AGGREGATES } from "./functions.js";
import {
  columnNode,
  constantNode,
  descendants,
  folded,
  isNode,
  listIn,
  mapChildren,
  type Node,
  namesIn,
  nodeIn,
  nodesIn,
  selectNode,
  tableNode,
  textIn,
  whenNode,
} from "./syntax.js";

/** Why a query cannot be answered from states, worded to follow "as". */
export class NotPlain extends Error {}

export const ROWS = `${HELPER_PREFIX}rows`;
export const GROUPS = `${HELPER_PREFIX}groups`;
export const inputName = (position: number): string => `${HELPER_PREFIX}input${position}`;
export const metricName = (position: number): string => `${HELPER_PREFIX}metric${position}`;

export interface Call {
  readonly name: string;
  readonly distinct: boolean;
  /** Positions among the inputs. */
  readonly args: readonly number[];
}

export interface Grouping {
  /** Selects the inputs from `ROWS`. The first `keys` of them are the group's keys. */
  readonly perRow: Node;
  readonly keys: number;
  readonly calls: readonly Call[];
  /** Selects the result from `GROUPS`, which has the keys and a metric for each call. */
  readonly perGroup: Node;
  /** The table's columns that are read. */
  readonly columns: readonly Column[];
}

const UNSUPPORTED = new Map([
  ["SUBQUERY", "a subquery"],
  ["WINDOW", "a window function"],
  ["LAMBDA", "a lambda or ->"],
  ["COLLATE", "a collation"],
  ["POSITIONAL_REFERENCE", "a column given by position"],
]);
const MULTIPLIES_ROWS = new Set(["unnest", "generate_subscripts"]);

/** Splitting compares each expression with all others. WHERE is only moved, so it may be of any size. */
const MAX_SPLIT_NODES = 20_000;

const isAggregate = (node: Node): boolean => node.class === "FUNCTION" && AGGREGATES.has(textIn(node.function_name));
const hasAggregate = (node: Node): boolean => descendants(node).some(isAggregate);
const unnamed = (node: Node): Node => ({ ...node, alias: "" });

function requirePlain(query: Node): void {
  const refuse = (what: string): never => {
    throw new NotPlain(`the query has ${what}`);
  };
  if (query.type !== "SELECT_NODE") refuse("a set operation");
  if (listIn(nodeIn(query.cte_map).map).length > 0) refuse("a WITH clause");
  const from = nodeIn(query.from_table);
  if (from.type !== "BASE_TABLE") refuse("a join or a subquery in FROM");
  if (listIn(from.column_name_alias).length > 0) refuse("renamed columns in FROM");
  const groups = nodesIn(query.group_expressions).length;
  if (groups === 0 && query.aggregate_handling === "STANDARD_HANDLING" && !hasAggregate(query)) refuse("no GROUP BY");
  const sets = listIn(query.group_sets);
  if (sets.length > 1 || listIn(sets[0]).length !== groups) refuse("grouping sets");
  if (query.qualify) refuse("QUALIFY");
  if (descendants({ ...query, where_clause: null }).length > MAX_SPLIT_NODES) refuse("too many expressions");
  for (const node of descendants(query)) {
    const what = UNSUPPORTED.get(textIn(node.class));
    if (what) refuse(what);
    if (MULTIPLIES_ROWS.has(textIn(node.function_name))) refuse(`${node.function_name}()`);
    if (node.type === "GROUPING_FUNCTION") refuse("grouping()");
    if (listIn(node.distinct_on_targets).length > 0) refuse("DISTINCT ON");
    if (folded(textIn(node.alias)).startsWith(HELPER_PREFIX)) refuse("a reserved name");
  }
}

/** Adds a value unless an equal one is there, and gives its position. */
function intern<T>(known: Map<string, T>, value: T): number {
  const identity = JSON.stringify(value);
  if (!known.has(identity)) known.set(identity, value);
  return [...known.keys()].indexOf(identity);
}

class Splitter {
  readonly #inputs = new Map<string, Node>();
  readonly #calls = new Map<string, Call>();
  readonly #used = new Set<Column>();
  readonly #items: readonly Node[];
  readonly #keys: readonly string[];

  constructor(
    private readonly query: Node,
    private readonly columns: readonly Column[],
  ) {
    this.#items = nodesIn(query.select_list);
    for (const key of this.#groupKeys()) this.#input(key);
    this.#keys = [...this.#inputs.keys()];
  }

  #column(name = ""): Column | undefined {
    return this.columns.find((it) => folded(it.name) === folded(name));
  }

  /** The select item that a bare name is the alias of. */
  #aliased(node: Node): Node | undefined {
    const [name, ...rest] = namesIn(node.column_names);
    if (name === undefined || rest.length > 0) return undefined;
    // `SELECT meta.lang` also names its column `lang`.
    const implied = this.#items.map((item) => (item.alias ? [] : namesIn(this.#canonical(item).column_names)));
    if (implied.some((path) => path.length > 1 && folded(path.at(-1) ?? "") === folded(name))) {
      throw new NotPlain(`${show(name)} may mean a field of a column`);
    }
    const found = this.#items.filter(({ alias }) => folded(textIn(alias)) === folded(name));
    if (found.length > 1) throw new NotPlain(`two columns are named ${show(name)}`);
    return found[0];
  }

  /** Spells each reference to a column in one way, so that equal expressions are equal trees. */
  #canonical(node: Node): Node {
    if (node.class !== "COLUMN_REF") return mapChildren(node, (child) => this.#canonical(child));
    const names = namesIn(node.column_names);
    const qualified = folded(names[0] ?? "") === folded(textIn(nodeIn(this.query.from_table).alias));
    const [first, ...fields] = qualified && this.#column(names[1]) ? names.slice(1) : names;
    const column = this.#column(first);
    return column ? { ...columnNode(column.name, ...fields), alias: node.alias } : node;
  }

  #perRow(given: Node): Node {
    const expression = this.#canonical(given);
    for (const node of descendants(expression)) {
      if (node.class === "STAR") throw new NotPlain("the query has * or COLUMNS");
      if (node.class !== "COLUMN_REF") continue;
      const [name] = namesIn(node.column_names);
      const column = this.#column(name);
      if (!column) throw new NotPlain(`${show(name)} is not a column of the table`);
      this.#used.add(column);
    }
    return expression;
  }

  #input(expression: Node): number {
    return intern(this.#inputs, this.#perRow(unnamed(expression)));
  }

  #groupKeys(): Node[] {
    if (this.query.aggregate_handling === "FORCE_AGGREGATES") {
      const keys = this.#items.filter((item) => !hasAggregate(item));
      if (keys.every((key) => descendants(key).some((it) => it.class === "COLUMN_REF"))) return keys;
      throw new NotPlain("GROUP BY ALL meets * or a constant");
    }
    return nodesIn(this.query.group_expressions).map((key) => {
      if (key.class === "COLUMN_REF")
        return this.#column(namesIn(key.column_names)[0]) ? key : (this.#aliased(key) ?? key);
      if (key.class !== "CONSTANT") return key;
      const { type, value } = nodeIn(key.value);
      const item = nodeIn(type).id === "INTEGER" ? this.#items[Number(value) - 1] : undefined;
      if (item) return item;
      throw new NotPlain("the query groups by a constant");
    });
  }

  #metric(node: Node): Node {
    const name = textIn(node.function_name);
    if (listIn(nodeIn(node.order_bys).orders).length > 0) throw new NotPlain(`${name}() has an ORDER BY`);
    const { filter } = node;
    const given = nodesIn(node.children);
    const args = (given.length === 0 && filter ? [constantNode("INTEGER", 1)] : given).map((arg) =>
      this.#input(isNode(filter) ? whenNode(filter, unnamed(arg)) : arg),
    );
    const call = { name: name === "count_star" ? "count" : name, distinct: node.distinct === true, args };
    return columnNode(metricName(intern(this.#calls, call)));
  }

  /** In HAVING and ORDER BY, a name may stand for a select item. */
  #perGroup(node: Node, seesAliases: boolean): Node {
    if (isAggregate(node)) return { ...this.#metric(node), alias: node.alias };
    const key = node.class ? this.#keys.indexOf(JSON.stringify(this.#canonical(unnamed(node)))) : -1;
    if (key < 0 && node.class !== "COLUMN_REF" && node.class !== "STAR") {
      return mapChildren(node, (child) => this.#perGroup(child, seesAliases));
    }
    if (seesAliases) for (const inner of descendants(node)) this.#refuseAmbiguous(inner);
    if (key >= 0) return { ...columnNode(inputName(key)), alias: node.alias };
    const item = seesAliases ? this.#aliased(node) : undefined;
    if (item) return { ...this.#perGroup(item, false), alias: node.alias };
    throw new NotPlain(`${show(namesIn(node.column_names).join(".") || "*")} is neither a key nor an aggregate`);
  }

  #refuseAmbiguous(node: Node): void {
    const item = this.#aliased(node);
    const [name] = namesIn(node.column_names);
    if (!item || !this.#column(name)) return;
    const [meant, other] = [item, node].map((it) => JSON.stringify(this.#canonical(unnamed(it))));
    if (meant !== other) throw new NotPlain(`${show(name)} is both a column and an alias`);
  }

  #ordering(order: Node): Node {
    const by = nodeIn(order.expression);
    if (by.class === "CONSTANT" || (by.class === "STAR" && by.columns && !by.expr)) {
      if (by.class === "CONSTANT" || ["exclude_list", "replace_list"].every((it) => listIn(by[it]).length === 0))
        return order;
    }
    // A bare name means the select item, even if a column has that name too.
    const item = this.#aliased(by);
    return {
      ...order,
      expression: item ? constantNode("INTEGER", this.#items.indexOf(item) + 1) : this.#perGroup(by, true),
    };
  }

  split(): Grouping {
    const { where_clause, having } = this.query;
    const perGroup = {
      ...selectNode(
        this.#items.map((item) => unnamed(this.#perGroup(item, false))),
        tableNode(GROUPS),
      ),
      where_clause: isNode(having) ? this.#perGroup(having, true) : null,
      modifiers: nodesIn(this.query.modifiers).map((modifier) =>
        modifier.type === "ORDER_MODIFIER"
          ? { ...modifier, orders: nodesIn(modifier.orders).map((order) => this.#ordering(order)) }
          : modifier,
      ),
    };
    const inputs = this.#inputs.size > 0 ? [...this.#inputs.values()] : [constantNode("INTEGER", 1)];
    const perRow = {
      ...selectNode(
        inputs.map((input, position) => ({ ...input, alias: inputName(position) })),
        tableNode(ROWS),
      ),
      where_clause: isNode(where_clause) ? this.#perRow(where_clause) : null,
    };
    return { perRow, perGroup, keys: this.#keys.length, calls: [...this.#calls.values()], columns: [...this.#used] };
  }
}

/** `query` is valid, and reads one table that has `columns`. Throws `NotPlain`. */
export function splitGrouping(query: Node, columns: readonly Column[]): Grouping {
  requirePlain(query);
  return new Splitter(query, columns).split();
}
