/** The columns that an expression refers to, in its windows too. */
import type { Expr } from "./expr.js";

export function columnsRead(expr: Expr): string[] {
  if (expr.kind === "column") return [expr.name];
  if (expr.kind === "literal") return [];
  const window = expr.kind === "window" ? [...expr.partition, ...expr.order.map(({ by }) => by)] : [];
  return [...expr.args, ...window].flatMap(columnsRead);
}

/** The expression with a value in place of each column. */
export function withColumns(expr: Expr, valueFor: (name: string) => Expr): Expr {
  if (expr.kind === "column") return valueFor(expr.name);
  if (expr.kind === "literal") return expr;
  const replace = (inner: Expr): Expr => withColumns(inner, valueFor);
  const args = expr.args.map(replace);
  if (expr.kind !== "window") return { ...expr, args } as Expr;
  const order = expr.order.map((it) => ({ ...it, by: replace(it.by) }));
  return { ...expr, args, partition: expr.partition.map(replace), order };
}
