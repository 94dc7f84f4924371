/**
 * Finds the xxHashes at the top of a plan, which nothing in the plan waits for. They need not be stored, and whoever
 * takes the rows out of the engine can compute them on the way, which spares the engine its calls back into JavaScript.
 */
import { present } from "../model/errors.js";
import { columnsIn, type Expr } from "./expr.js";
import { column, filter, limit, type Named, type Plan, project } from "./plan.js";

export type Xxhash = Expr & { readonly kind: "hash" };

export const isXxhash = (expr: Expr): expr is Xxhash =>
  expr.kind === "hash" && expr.settings.algorithm.startsWith("xxhash");

const argsOf = (expr: Expr): readonly Expr[] => ("args" in expr ? expr.args : []);
export const hashes = (expr: Expr): boolean => isXxhash(expr) || argsOf(expr).some(hashes);

/** Whether it is cheap apart from its hashes and cannot fail, so that nobody can tell when it is computed. */
function canWait(expr: Expr): boolean {
  const harmless =
    ["column", "literal", "struct", "field"].includes(expr.kind) ||
    isXxhash(expr) ||
    (expr.kind === "call" && expr.operator === "coalesce");
  return harmless && argsOf(expr).every(canWait);
}

const isLate = (plan: Plan): plan is Plan & { readonly kind: "project" } =>
  plan.kind === "project" && plan.values.every(([, value]) => canWait(value));

export interface Postponed {
  /** The rows before their first late hash. */
  readonly early: Plan;
  /** Completes a copy of the early rows, and keeps the named further columns of that copy. */
  finish(rows: Plan, kept?: readonly string[]): Plan;
}

export function postponeHashes(plan: Plan): Postponed | undefined {
  if (!isLate(plan)) return undefined;
  const below = postponeHashes(plan.input);
  if (!below && !plan.values.some(([, value]) => hashes(value))) return undefined;
  return {
    early: below?.early ?? plan.input,
    finish: (rows, kept = []) =>
      project(below?.finish(rows, kept) ?? rows, [
        ...plan.values,
        ...kept.map((name): Named => [name, column(rows, name)]),
      ]),
  };
}

/** A plan as one projection of `input`. A value that is used twice is the same object both times. */
export interface Inlined {
  readonly input: Plan;
  readonly values: ReadonlyMap<string, Expr>;
}

function substitute(expr: Expr, values: Inlined["values"]): Expr {
  if (expr.kind === "column") return present(values.get(expr.name));
  if (expr.kind === "literal") return expr;
  const args = expr.args.map((arg) => substitute(arg, values));
  const [first] = args;
  if (expr.kind === "field" && first?.kind === "struct" && first.type.kind === "struct")
    return present(first.args[first.type.fields.findIndex(({ name }) => name === expr.name)]);
  return { ...expr, args } as Expr;
}

/** Filters and limits that need no hash move below the projection. */
export function inlineProjections(plan: Plan): Inlined {
  if (isLate(plan)) {
    const { input, values } = inlineProjections(plan.input);
    return { input, values: new Map(plan.values.map(([name, value]) => [name, substitute(value, values)])) };
  }
  if (plan.kind === "limit" || plan.kind === "filter") {
    const { input, values } = inlineProjections(plan.input);
    if (plan.kind === "limit") return { input: limit(input, plan.count), values };
    if (!columnsIn(plan.condition).some((name) => hashes(present(values.get(name)))))
      return { input: filter(input, substitute(plan.condition, values)), values };
  }
  return { input: plan, values: new Map(plan.columns.map(({ name }) => [name, column(plan, name)])) };
}
