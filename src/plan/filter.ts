/** The three ways in which users write a filter. */

import { isPlainObject } from "../model/arguments.js";
import type { Column } from "../model/data-type.js";
import { hasCode, MetaxyError } from "../model/errors.js";
import type { FeatureDep } from "../model/feature-dep.js";
import type { UntypedRow } from "../model/feature-types.js";
import { show } from "../model/text.js";
import { Binder, type Parsed } from "./bind.js";
import { and, type Expr } from "./expr.js";
import { parseExpression, type Syntax, valueNode } from "./filter-parser.js";

// A registered symbol, because a loader may import this package twice.
const TEMPLATE: unique symbol = Symbol.for("metaxy-ts.sql");

/** SQL text with the values that it carries, as made by the `sql` tag. */
export interface SqlTemplate {
  readonly [TEMPLATE]: true;
  readonly pieces: readonly string[];
  readonly values: readonly unknown[];
}

/** SQL text, a `sql` template, or `{ column: value }`, where a list means any of its values. */
export type Filter<Row = UntypedRow> =
  string | SqlTemplate | { readonly [Name in keyof Row]?: Row[Name] | readonly Row[Name][] | null };

/** One filter, or several that must all hold. */
export type Filters<Row = UntypedRow> = Filter<Row> | readonly Filter<Row>[];

export function isSqlTemplate(value: unknown): value is SqlTemplate {
  return isPlainObject(value) && TEMPLATE in value;
}

/**
 * Carries values into a filter or a query as values, never as SQL. Templates nest.
 *
 * @example sql`status = ${status} AND id IN ${ids}`
 */
export function sql(texts: TemplateStringsArray, ...inserted: readonly unknown[]): SqlTemplate {
  if (!Array.isArray(texts))
    throw new MetaxyError("INVALID_FILTER", "sql is a template tag. Write sql`…`, not sql(…).");
  const pieces = [texts[0] ?? ""];
  const values: unknown[] = [];
  const append = (text = ""): number => pieces.push(`${pieces.pop()}${text}`);
  for (const [index, value] of inserted.entries()) {
    const inner = isSqlTemplate(value) ? value : { pieces: ["", ""], values: [value] };
    append(inner.pieces[0]);
    pieces.push(...inner.pieces.slice(1));
    values.push(...inner.values);
    append(texts[index + 1]);
  }
  return { [TEMPLATE]: true, pieces, values };
}

function fromObject(filter: Record<string, unknown>): Parsed {
  const node = (kind: "=" | "in" | "or" | "and", args: Syntax[]): Syntax => ({ kind, args, position: 0, depth: 0 });
  const tests = Object.entries(filter).map(([name, value]) => {
    const column: Syntax = { kind: "column", name, position: 0, depth: 0 };
    if (!Array.isArray(value) && !(value instanceof Set)) return node("=", [column, valueNode(value)]);
    const members = [...value];
    const listed = node("in", [column, valueNode(members.filter((member) => member !== null))]);
    return members.includes(null) ? node("or", [listed, node("=", [column, valueNode(null)])]) : listed;
  });
  if (tests.length > 0) return { source: show(filter), tree: node("and", tests) };
  throw new MetaxyError("INVALID_FILTER", "The filter {} names no column. To match every row, pass [].");
}

export function parseFilter(filter: unknown): Parsed {
  if (typeof filter === "string") return { source: filter, tree: parseExpression([filter]) };
  if (isSqlTemplate(filter))
    return { source: filter.pieces.join("?"), tree: parseExpression(filter.pieces, filter.values) };
  if (isPlainObject(filter)) return fromObject(filter);
  throw new MetaxyError(
    "INVALID_FILTER",
    `${show(filter)} is not a filter. Use SQL text, sql\`…\` or { column: value }.`,
  );
}

export function parseFilters(filters: unknown): Parsed[] {
  if (filters === undefined) return [];
  return Array.isArray(filters) ? Array.from(filters, parseFilter) : [parseFilter(filters)];
}

const namesIn = (node: Syntax): string[] =>
  node.kind === "column" ? [node.name] : node.kind === "value" ? [] : node.args.flatMap(namesIn);

/** The names in a dep's filters, as written. One with a dot may be a field of a column. */
export const filteredNames = ({ filters }: FeatureDep): string[] =>
  parseFilters(filters ?? []).flatMap(({ tree }) => namesIn(tree));

/** Like `bindFilters`, but undefined if a filter names a column that is not among these. */
export function bindIfPossible(filters: readonly Parsed[], columns: readonly Column[]): Expr | undefined {
  try {
    return bindFilters(filters, columns, "");
  } catch (error) {
    if (hasCode(error, "UNKNOWN_COLUMN")) return undefined;
    throw error;
  }
}

/** The condition that all the filters hold. `owner` names what has the columns, for messages. */
export function bindFilters(filters: readonly Parsed[], columns: readonly Column[], owner: string): Expr {
  return and(filters.map(({ source, tree }) => new Binder(source, columns, owner).condition(tree)));
}
