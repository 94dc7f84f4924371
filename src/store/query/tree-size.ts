/**
 * Bounds what DuckDB's binder would make of a syntax tree.
 *
 * The binder copies operands that a construct uses twice, an alias's expression at each use, and a table's columns at
 * each star. This counts the nodes of that result without building it. Where a name could mean several things, it takes
 * the largest.
 */
import { AGGREGATES, REPEATED_ARGUMENTS } from "./functions.js";
import { chainSurcharge, MAX_QUERY_DEPTH, nodesOfText, SELECT_NODES, type SizeLimit } from "./limits.js";
import { childrenOf, folded, invalidSql, listIn, type Node, namesIn, nodeIn, nodesIn, textIn } from "./syntax.js";

/** A stored table's columns are not known yet. */
const ASSUMED_COLUMNS = 16;
/** Each further grouping set has hash tables of its own, which are made before the query can be stopped. */
const GROUPING_SET_NODES = 64;
/** An alias is bound anew at each use, so a long chain of them costs more than its nodes. */
const ALIAS_SURCHARGE = 1.03;
/** Functions whose result's type holds the types of all their arguments. */
const PACKS_TYPES = /^(row|map|struct_(pack|concat|insert|update)|(list|array)_zip)$/;

const isQuery = ({ type }: Node): boolean => textIn(type).endsWith("_NODE");
const sum = (numbers: readonly number[]): number => numbers.reduce((all, it) => all + it, 0);
const max = (numbers: readonly number[]): number => numbers.reduce((all, it) => Math.max(all, it), 1);

function ownNodes(node: Node): number {
  const texts = Object.values(node).flatMap((value) => value ?? []);
  const length = sum(texts.map((value) => textIn(value).length));
  const sets = Math.max(0, listIn(node.group_sets).length - 1);
  return (
    (node.type === "SELECT_NODE" ? SELECT_NODES : node.class ? 1 : 0) + nodesOfText(length) + sets * GROUPING_SET_NODES
  );
}

/**
 * The tree's own nodes. It also refuses what is too deep for a recursive walk, and the shapes whose planning takes more
 * than linear time, which are weighed by their square.
 */
function writtenNodes(tree: Node, limit: SizeLimit): number {
  let [nodes, surcharge] = [0, 0];
  const pending = [{ node: tree, depth: 1, joins: 0 }];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const { node } = next;
    // DuckDB nests each WITH query in the one before it.
    const depth = next.depth + listIn(nodeIn(node.cte_map).map).length;
    if (depth > MAX_QUERY_DEPTH) throw invalidSql(`it is nested more than ${MAX_QUERY_DEPTH} levels deep. Flatten it.`);
    const joins = node.type === "JOIN" ? next.joins + 1 : 0;
    nodes += ownNodes(node);
    if (node.class === "FUNCTION") surcharge += chainSurcharge(next.depth);
    if (node.class === "CONJUNCTION") surcharge += chainSurcharge(listIn(node.children).length);
    surcharge += joins ** 2 / 8;
    for (const child of childrenOf(node)) pending.push({ node: child, depth: node.cte_map ? depth : depth + 1, joins });
  }
  limit.requireWritten(nodes, surcharge);
  return nodes;
}

/** `width` counts the fields in its type. A column without a name could be meant by any. */
interface OutputColumn {
  readonly name: string;
  readonly table?: string;
  readonly width: number;
}

interface Relation {
  readonly nodes: number;
  readonly columns: readonly OutputColumn[];
}

interface Value {
  readonly nodes: number;
  readonly width: number;
  /** How many columns a star within it makes of it. */
  readonly copies: number;
}

const widthsOf = (columns: readonly OutputColumn[]): number[] => columns.map(({ width }) => width);
const STORED_TABLE: Relation = { nodes: 1, columns: Array(ASSUMED_COLUMNS).fill({ name: "", width: 1 }) };

class Scope {
  readonly aliases = new Map<string, Value>();
  readonly withQueries = new Map<string, Relation>();
  #widths: { readonly ofColumn: Map<string, number>; readonly ofRow: Map<string, number> } | undefined;

  constructor(
    readonly outer?: Scope,
    readonly columns: readonly OutputColumn[] = [],
  ) {}

  *chain(): Generator<Scope> {
    for (let scope: Scope | undefined = this; scope; scope = scope.outer) yield scope;
  }

  /** A name may be a column's, a column's after its table's, or a table's, which stands for its whole row. */
  #widthOf([first = "", second]: readonly string[]): number {
    if (!this.#widths) {
      const [ofColumn, ofRow] = [new Map<string, number>(), new Map<string, number>()];
      for (const { name, table = "", width } of this.columns) {
        ofColumn.set(name, Math.max(width, ofColumn.get(name) ?? 0));
        ofRow.set(table, width + (ofRow.get(table) ?? 0));
      }
      this.#widths = { ofColumn, ofRow };
    }
    const { ofColumn, ofRow } = this.#widths;
    const other = second === undefined ? ofRow.get(first) : ofColumn.get(second);
    return Math.max(ofColumn.get(first) ?? 0, ofColumn.get("") ?? 0, other ?? 0);
  }

  resolve(names: readonly string[]): Value {
    let [nodes, width] = [1, 1];
    for (const scope of this.chain()) {
      const alias = scope.aliases.get(names[0] ?? "");
      nodes = Math.max(nodes, ALIAS_SURCHARGE * (alias?.nodes ?? 0));
      width = Math.max(width, alias?.width ?? 0, scope.#widthOf(names));
    }
    return { nodes: Math.max(nodes, width), width, copies: 1 };
  }

  starColumns({ relation_name }: Node): readonly OutputColumn[] {
    const name = folded(textIn(relation_name));
    if (!name) return this.columns;
    const own = this.columns.filter(({ table }) => table === name);
    // Otherwise it is a struct, whose fields become columns.
    return own.length > 0 ? own : [{ name: "", width: this.resolve([name]).width }];
  }
}

/** How many times the binder goes through a child of this node. */
function repeatsOf(node: Node, child: Node): number {
  if (node.class === "BETWEEN") return child === node.input ? 3 : 1;
  if (node.class === "LAMBDA" || (node.class === "SUBQUERY" && node.subquery_type !== "ANY")) return 2;
  if (node.class !== "FUNCTION" && node.class !== "WINDOW") return 1;
  const name = folded(textIn(node.function_name));
  return (REPEATED_ARGUMENTS.get(name) ?? 1) * (AGGREGATES.has(name) ? 2 : 1);
}

function renamed(columns: readonly OutputColumn[], names: readonly string[], table: string): OutputColumn[] {
  return columns.map(({ name, width }, at) => ({ name: folded(names[at] ?? name), table: folded(table), width }));
}

/** Columns without a name are matched by position in any case. */
function united(left: readonly OutputColumn[], right: readonly OutputColumn[], byName: boolean): OutputColumn[] {
  const merged = new Map<string | number, OutputColumn>();
  for (const side of [left, right]) {
    for (const [at, column] of side.entries()) {
      const key = (byName && column.name) || at;
      const { name, width } = merged.get(key) ?? column;
      merged.set(key, { name, width: Math.max(width, column.width) });
    }
  }
  return [...merged.values()];
}

class Expansion {
  /** The columns listed so far. Counting them keeps this walk itself within the limit. */
  #listed = 0;

  constructor(private readonly require: (nodes: number) => void) {}

  #list(columns: readonly OutputColumn[]): readonly OutputColumn[] {
    this.#listed += columns.length;
    this.require(this.#listed / 4);
    return columns;
  }

  /** Any node but a table, with all that is below it. */
  #value(node: Node, scope: Scope): Value {
    if (isQuery(node)) {
      const { nodes, columns } = this.query(node, scope);
      return { nodes, width: sum(widthsOf(columns)), copies: 1 };
    }
    if (node.class === "COLUMN_REF") {
      const value = scope.resolve(namesIn(node.column_names).map(folded));
      return { ...value, nodes: value.nodes + ownNodes(node) - 1 };
    }
    const packs = PACKS_TYPES.test(folded(textIn(node.function_name)));
    let [nodes, width, copies] = [ownNodes(node), 0, 1];
    for (const child of childrenOf(node)) {
      // A lambda's parameter is an item of the list before it.
      const value = this.#value(child, child.class === "LAMBDA" ? new Scope(scope, [{ name: "", width }]) : scope);
      nodes += repeatsOf(node, child) * value.nodes;
      width = packs ? width + value.width : Math.max(width, value.width);
      copies = Math.max(copies, value.copies);
    }
    if (node.class === "STAR" || node.class === "POSITIONAL_REFERENCE") {
      const columns = this.#list(scope.starColumns(node));
      width = Math.max(width, max(widthsOf(columns)));
      if (node.class === "STAR") copies = Math.max(1, columns.length);
    }
    if (node.type === "OPERATOR_UNPACK") return { nodes: nodes * copies, width: width * copies, copies: 1 };
    return { nodes, width: node.class ? Math.max(1, width) : width, copies };
  }

  /** The nodes of all that is below `node`, but for the parts that the caller has counted. */
  #rest(node: Node, scope: Scope, counted: readonly string[]): number {
    const others = Object.entries(node).filter(([key]) => !counted.includes(key));
    const values = childrenOf(Object.fromEntries(others)).map((child) => this.#value(child, scope));
    return ownNodes(node) + sum(values.map(({ nodes, copies }) => nodes * copies));
  }

  #join(node: Node, scope: Scope): Relation {
    const left = this.#table(nodeIn(node.left), scope);
    const right = this.#table(nodeIn(node.right), new Scope(scope, left.columns));
    const both = new Scope(scope, [...left.columns, ...right.columns]);
    const nodes = left.nodes + right.nodes + this.#rest(node, both, ["left", "right"]);
    return { nodes, columns: node.join_type === "SEMI" || node.join_type === "ANTI" ? left.columns : both.columns };
  }

  #pivot(node: Node, scope: Scope): Relation {
    const source = this.#table(nodeIn(node.source), scope);
    const aggregates = listIn(node.aggregates).length;
    const added = nodesIn(node.pivots).reduce((all, { entries }) => all * listIn(entries).length, aggregates || 1);
    const own = this.#rest(node, new Scope(scope, source.columns), ["source"]);
    const nodes = source.nodes + own + added * this.#rest({ aggregates: node.aggregates }, scope, []);
    this.require(nodes + added);
    const column = { name: "", width: max(widthsOf(source.columns)) };
    return { nodes, columns: [...source.columns, ...Array<OutputColumn>(added).fill(column)] };
  }

  #source(node: Node, scope: Scope): Relation {
    if (node.type === "EMPTY") return { nodes: 0, columns: [] };
    if (node.type === "SUBQUERY") return this.query(nodeIn(nodeIn(node.subquery).node), scope);
    if (node.type === "PIVOT") return this.#pivot(node, scope);
    if (node.type === "BASE_TABLE") {
      // A WITH query is planned once, however often it is read.
      const name = folded(textIn(node.table_name));
      const owner = [...scope.chain()].find(({ withQueries }) => withQueries.has(name));
      return { ...(owner?.withQueries.get(name) ?? STORED_TABLE), nodes: ownNodes(node) + 1 };
    }
    const { nodes, width } = this.#value(node, scope);
    const count = Math.max(1, listIn(listIn(node.values)[0]).length);
    return { nodes, columns: Array<OutputColumn>(count).fill({ name: "", width }) };
  }

  #table(node: Node, scope: Scope): Relation {
    if (node.type === "JOIN") return this.#join(node, scope);
    const { nodes, columns } = this.#source(node, scope);
    const table = textIn(node.alias) || textIn(node.table_name);
    return { nodes, columns: this.#list(renamed(columns, namesIn(node.column_name_alias), table)) };
  }

  #select(node: Node, outer: Scope): Relation {
    const from = this.#table(nodeIn(node.from_table), outer);
    const scope = new Scope(outer, from.columns);
    let { nodes } = from;
    const columns = nodesIn(node.select_list).flatMap((item): readonly OutputColumn[] => {
      const value = this.#value(item, scope);
      const alias = folded(textIn(item.alias));
      nodes += value.nodes * (item.class === "STAR" && !item.columns ? 1 : value.copies);
      this.require(nodes);
      if (alias) scope.aliases.set(alias, value);
      const isChanged = listIn(item.replace_list).length + listIn(item.rename_list).length > 0;
      if (item.class === "STAR" && !isChanged && !alias) return scope.starColumns(item);
      const isSpread = value.copies > 1 || item.class === "STAR" || folded(textIn(item.function_name)) === "unnest";
      const name = isSpread ? "" : alias || folded(namesIn(item.column_names).at(-1) ?? "");
      return Array<OutputColumn>(value.copies).fill({ name, width: value.width });
    });
    nodes += sum(widthsOf(columns)) + this.#rest(node, scope, ["cte_map", "from_table", "select_list"]);
    return { nodes, columns };
  }

  query(node: Node, outer: Scope): Relation {
    const entries = nodesIn(nodeIn(node.cte_map).map);
    const scope = entries.length > 0 ? new Scope(outer) : outer;
    let nodes = 0;
    for (const { key, value } of entries) {
      const { query, aliases } = nodeIn(value);
      const body = this.query(nodeIn(nodeIn(query).node), scope);
      scope.withQueries.set(folded(textIn(key)), { ...body, columns: renamed(body.columns, namesIn(aliases), "") });
      nodes += body.nodes;
    }
    const own = node.type === "SELECT_NODE" ? this.#select(node, scope) : this.#setOperation(node, scope);
    this.require(nodes + own.nodes);
    return { nodes: nodes + own.nodes, columns: own.columns };
  }

  #setOperation(node: Node, scope: Scope): Relation {
    const left = this.query(nodeIn(node.left), scope);
    const right = this.query(nodeIn(node.right), scope);
    const nodes = left.nodes + right.nodes + this.#rest(node, scope, ["cte_map", "left", "right"]);
    const byName = node.setop_type === "UNION_BY_NAME";
    return { nodes, columns: this.#list(united(left.columns, right.columns, byName)) };
  }
}

/** Refuses a tree that is too deep or too large, as written or as DuckDB would expand it. */
export function requirePlannable(tree: Node, limit: SizeLimit): void {
  const written = writtenNodes(tree, limit);
  new Expansion((nodes) => limit.requireExpanded(nodes, written)).query(tree, new Scope());
}
