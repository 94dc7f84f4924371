/** Turns a plan into SQL. Users' values travel as parameters and their names are quoted, without exception. */
import { type DataType, TEXT, widen } from "../model/data-type.js";
import { present } from "../model/errors.js";
import { type Expr, type Ordering, parquetColumn, type Value, valueIdentity } from "../plan/expr.js";
import { asFirstPerKey, type FirstPerKey } from "../plan/last-per-key.js";
import type { JoinKey, Named, Plan } from "../plan/plan.js";
import { simplify } from "../plan/simplify.js";
import type { Dialect, Parameter } from "./dialect.js";

export interface Statement {
  readonly sql: string;
  readonly params: readonly Parameter[];
}

class Compiler {
  readonly params: Parameter[] = [];
  readonly #placeholders = new Map<string, string>();

  constructor(private readonly dialect: Dialect) {}

  plan(plan: Plan): string {
    const { dialect } = this;
    switch (plan.kind) {
      case "empty":
        return `SELECT ${this.#aliased(plan, ({ type }) => dialect.nullOf(type))} WHERE false`;
      case "table": {
        const columns = this.#aliased(plan, (_, index) => {
          const name = present(plan.stored[index]);
          return plan.reads?.get(name) ?? dialect.quote(name);
        });
        return `SELECT ${columns} FROM ${dialect.table(plan.path)}`;
      }
      case "files": {
        const files = present(dialect.parquetFiles)(plan.paths, (path) => this.#value(path, TEXT));
        return `SELECT ${this.#aliased(plan, (it) => this.expr(parquetColumn(it)))} FROM ${files} AS t`;
      }
      case "query":
        return this.#query(plan);
      case "filter": {
        const first = dialect.limitsByKey ? asFirstPerKey(plan) : undefined;
        if (first) return this.#firstPerKey(first);
        return `SELECT * FROM (${this.plan(plan.input)}) AS t WHERE ${this.expr(plan.condition)}`;
      }
      case "project":
        return `SELECT ${this.#named(plan.values)} FROM (${this.plan(plan.input)}) AS t`;
      case "aggregate": {
        const groups = plan.keys.length > 0 ? ` GROUP BY ${plan.keys.map((_, index) => index + 1).join(", ")}` : "";
        return `SELECT ${this.#named([...plan.keys, ...plan.values])} FROM (${this.plan(plan.input)}) AS t${groups}`;
      }
      case "sort":
        return `SELECT * FROM (${this.plan(plan.input)}) AS t ORDER BY ${this.#order(plan.order)}`;
      case "limit":
        return `SELECT * FROM (${this.plan(plan.input)}) AS t LIMIT ${plan.count}`;
      case "union":
        return this.#union(plan.inputs);
      case "join": {
        const sides = `(${this.plan(plan.left)}) AS l ${dialect.joinType(plan.type)} JOIN (${this.plan(plan.right)}) AS r`;
        const columns = plan.type === "semi" || plan.type === "anti" ? "l.*" : "*";
        return `SELECT ${columns} FROM ${sides} ON ${plan.keys.map((key) => this.#joinKey(key)).join(" AND ")}`;
      }
    }
  }

  #firstPerKey({ input, values, partition, order }: FirstPerKey): string {
    const keys = partition.map((key) => this.expr(key)).join(", ");
    const rows = `SELECT ${this.#named(values)} FROM (${this.plan(input)}) AS t`;
    return `${rows} ORDER BY ${this.#order([...partition.map((by) => ({ by })), ...order])} LIMIT 1 BY ${keys}`;
  }

  #query(plan: Plan & { readonly kind: "query" }): string {
    const tables = plan.tables.map(
      ([name, table]) => `${this.dialect.quote(name)} AS NOT MATERIALIZED (${this.plan(table)})`,
    );
    const sql = plan.sql(plan.params.map((param) => this.expr(param)));
    return `${tables.length > 0 ? `WITH ${tables.join(", ")} ` : ""}SELECT * FROM (${sql}) AS t`;
  }

  /** Nests evenly, since engines recurse once for each UNION of a chain. */
  #union(inputs: readonly Plan[]): string {
    if (inputs.length === 1) return this.plan(present(inputs[0]));
    const half = inputs.length >> 1;
    return `(${this.#union(inputs.slice(0, half))}) UNION ALL (${this.#union(inputs.slice(half))})`;
  }

  #joinKey({ left, right, nullsMatch }: JoinKey): string {
    const { quote, convert, call } = this.dialect;
    const type = present(widen(left.type, right.type));
    const sides = [
      convert(`l.${quote(left.name)}`, left.type, type),
      convert(`r.${quote(right.name)}`, right.type, type),
    ];
    return call(nullsMatch ? "same" : "=", sides, [type, type]);
  }

  #aliased({ columns }: Plan, sqlOf: (column: Plan["columns"][number], index: number) => string): string {
    return columns.map((column, index) => `${sqlOf(column, index)} AS ${this.dialect.quote(column.name)}`).join(", ");
  }

  #named(values: readonly Named[]): string {
    return values.map(([name, value]) => `${this.expr(value)} AS ${this.dialect.quote(name)}`).join(", ");
  }

  #order(order: readonly Ordering[]): string {
    return order.map(({ by, descending }) => `${this.expr(by)}${descending ? " DESC" : ""}`).join(", ");
  }

  #parameter(parameter: Parameter): string {
    return this.dialect.placeholder(this.params.push(parameter), parameter);
  }

  #value(value: Value, type: DataType): string {
    if (typeof value === "boolean") return String(value);
    const identity = `${type.kind}:${valueIdentity(value)}`;
    const placeholder = this.#placeholders.get(identity) ?? this.#parameter({ type, value });
    this.#placeholders.set(identity, placeholder);
    return placeholder;
  }

  #in(operand: Expr, values: readonly Value[]): string {
    const { type } = operand;
    if (values.length <= this.dialect.mostSpeltValues) {
      return `(${this.expr(operand)} IN (${values.map((value) => this.#value(value, type)).join(", ")}))`;
    }
    const list = this.#parameter({ type, values });
    return this.dialect.inList(this.expr(operand), list);
  }

  expr(expr: Expr): string {
    const { dialect } = this;
    if (expr.kind === "column") return `t.${dialect.quote(expr.name)}`;
    if (expr.kind === "literal")
      return expr.value === null ? dialect.nullOf(expr.type) : this.#value(expr.value, expr.type);
    if (expr.kind === "in") return this.#in(expr.args[0], expr.values);
    const args = expr.args.map((arg) => this.expr(arg));
    const first = args[0] ?? "";
    switch (expr.kind) {
      case "call":
        return dialect.call(
          expr.operator,
          args,
          expr.args.map(({ type }) => type),
        );
      case "native":
        return expr.sql(args);
      case "field":
        return expr.args[0].type.kind === "map"
          ? dialect.mapEntry(first, this.#value(expr.name, TEXT), expr.type)
          : dialect.structField(first, expr.name, expr.args[0].type);
      case "struct": {
        const fields = expr.type.kind === "struct" ? expr.type.fields : [];
        return dialect.struct(fields.map(({ name }, index) => [name, present(args[index])]));
      }
      case "cast":
        return dialect.convert(first, expr.args[0].type, expr.type);
      case "hash":
        return dialect.hash(args, expr.settings);
      case "join_ordered":
        return dialect.joinOrdered(first, args.slice(1));
      case "window": {
        const partition = expr.partition.map((key) => this.expr(key)).join(", ");
        const order = expr.order.length > 0 ? `ORDER BY ${this.#order(expr.order)}` : "";
        return dialect.window(expr.name, first, `${partition && `PARTITION BY ${partition} `}${order}`);
      }
    }
  }
}

export function compile(plan: Plan, dialect: Dialect): Statement {
  const compiler = new Compiler(dialect);
  return { sql: compiler.plan(simplify(plan)), params: compiler.params };
}

/** For a dialect whose placeholders are the values themselves. The expression's columns are those of `t`. */
export const compileExpr = (expr: Expr, dialect: Dialect): string => new Compiler(dialect).expr(expr);
