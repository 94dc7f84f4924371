/** SQL text and the values that travel beside it, from what a user gives to a plan. */
import { randomUUID } from "node:crypto";
import { duckdb } from "../../engine/bindings.js";
import type { Column } from "../../model/data-type.js";
import { present } from "../../model/errors.js";
import { show } from "../../model/text.js";
import { literalOf } from "../../plan/bind.js";
import type { Expr } from "../../plan/expr.js";
import { isSqlTemplate, type SqlTemplate } from "../../plan/filter.js";
import type { Plan } from "../../plan/plan.js";
import { fingerprint } from "../derived-cache.js";
import type { SizeLimit } from "./limits.js";
import { descendants, invalidSql, type Node, textIn } from "./syntax.js";

/** SQL text, or a `sql` template. */
export type SqlText = string | SqlTemplate;
export type QueryPlan = Plan & { readonly kind: "query" };
export type Tables = QueryPlan["tables"];

// Unguessable, so that no text or name in a query can pass for a parameter.
const MARK = `p${randomUUID().replaceAll("-", "")}_`;
const PARAMETER = new RegExp(`\\$${MARK}(\\d+)`, "g");
const MARKED = new RegExp(`\\$?${MARK}\\d+`, "g");

export const isSqlText = (value: unknown): value is SqlText => typeof value === "string" || isSqlTemplate(value);

/** For people: a `?` for each value. */
export const displayed = (text: string): string => text.replace(MARKED, "?");

/** The place among a query's values of the parameter that has this name in its tree. */
export const parameterPosition = (identifier: string): number => Number(identifier.slice(MARK.length));

export class Parameters {
  readonly values: Expr[] = [];
  readonly #positions = new Map<string, number>();
  #embedded = 0;

  constructor(private readonly limit: SizeLimit) {}

  /** The text with a named parameter for each value. A list becomes a list of them. */
  embed(given: SqlText): string {
    if (typeof given === "string") return given;
    return given.pieces
      .map((piece, at) => (at === 0 ? piece : ` ${this.#spell(given.values[at - 1])} ${piece}`))
      .join("");
  }

  #spell(value: unknown): string {
    const isList = Array.isArray(value) || value instanceof Set;
    return isList ? `[${Array.from(value, (item) => this.#scalar(item)).join(", ")}]` : this.#scalar(value);
  }

  #scalar(value: unknown): string {
    this.limit.requireWritten(++this.#embedded);
    const expr = literalOf(value);
    if (!expr) {
      throw invalidSql(
        `${show(value)} cannot be a value. Use text, a 64-bit number, a boolean, a Date, bytes, null, or a list of those.`,
      );
    }
    if (value === null) return "NULL";
    // Equal values are one parameter, so that an expression still equals its copy in GROUP BY.
    const identity = fingerprint(expr);
    const position = this.#positions.get(identity) ?? this.values.push(expr) - 1;
    this.#positions.set(identity, position);
    const name = `$${MARK}${position}`;
    // As a literal would be, since functions such as round() take no 64-bit argument.
    return typeof value === "number" && (value | 0) === value ? `CAST(${name} AS INTEGER)` : name;
  }

  /** Refuses placeholders that the user wrote, and values that ended up inside quotes or comments. */
  requireAllIn(tree: Node): void {
    const found = descendants(tree).filter((node) => node.class === "PARAMETER");
    const names = new Set(found.map(({ identifier }) => textIn(identifier)));
    if ([...names].some((name) => !name.startsWith(MARK))) {
      throw invalidSql("placeholders such as ? and $1 have no value. Put the values into a sql`…` template.");
    }
    const quoted = descendants(tree).some(
      (node) =>
        node.class !== "PARAMETER" &&
        Object.values(node)
          .flat()
          .some((it) => textIn(it).includes(MARK)),
    );
    if (quoted || names.size < this.values.length) {
      throw invalidSql("a template's value stands inside quotes or a comment. Put no quotes around values.");
    }
  }
}

const positionsIn = (text: string): number[] => [
  ...new Set(Array.from(text.matchAll(PARAMETER), ([, position]) => Number(position))),
];

/** A plan of checked text. It takes only the values that the text uses, since the engine refuses any others. */
export function queryPlan(
  text: string,
  values: readonly Expr[],
  tables: Tables,
  columns: readonly Column[],
): QueryPlan {
  const used = positionsIn(text);
  const places = new Map(used.map((position, place) => [position, place]));
  return {
    kind: "query",
    sql: (placeholders) => text.replace(PARAMETER, (_, at) => present(placeholders[present(places.get(Number(at)))])),
    params: used.map((position) => present(values[position])),
    tables,
    columns,
  };
}

/** What identifies checked text with its values, in any process. Another DuckDB may give it another meaning. */
export function identityOf(text: string, values: readonly Expr[]): string {
  const { sql, params } = queryPlan(text, values, [], []);
  return fingerprint([duckdb().library_version(), sql(params.map((_, place) => `\0${place}`)), params]);
}
