/**
 * Drops the columns that nothing reads and merges stacked projections. An engine would do both itself, but only after
 * binding every name in every subquery, which is most of the time of a small statement.
 */

import { namesOf } from "../model/data-type.js";
import { present } from "../model/errors.js";
import { takeFieldsEarly } from "./early-fields.js";
import { columnsIn, type Expr, ref, withColumns } from "./expr.js";
import type { Named, Plan } from "./plan.js";
import { columnsOf } from "./plan.js";

/** SQL has no table without columns, so the first stays if none is needed. */
function keeping<T>(items: readonly T[], isNeeded: (item: T) => boolean): readonly T[] {
  const kept = items.filter(isNeeded);
  return kept.length > 0 ? kept : items.slice(0, 1);
}

const readBy = (values: readonly Named[]): string[] => values.flatMap(([, value]) => columnsIn(value));
const isRenaming = (plan: Plan): plan is Plan & { readonly kind: "project" } =>
  plan.kind === "project" && plan.values.every(([, { kind }]) => kind === "column");

function through(values: readonly Named[], input: Plan & { readonly kind: "project" }): Named[] {
  const below = new Map(input.values);
  return values.map(([name, value]) => [name, withColumns(value, (it): Expr => present(below.get(it)))]);
}

/** Merges only where no value would be computed twice. */
function projection(values: readonly Named[], input: Plan): Plan {
  const columns = columnsOf(values);
  const sources = values.map(([, value]) => (value.kind === "column" ? value.name : undefined));
  const onlyPicks = !sources.includes(undefined) && new Set(sources).size === sources.length;
  if (input.kind === "project" && (onlyPicks || isRenaming(input)))
    return { kind: "project", input: input.input, values: through(values, input), columns };
  const unchanged =
    values.length === input.columns.length &&
    values.every(([name], at) => sources[at] === name && input.columns[at]?.name === name);
  return unchanged ? input : { kind: "project", input, values, columns };
}

/** The result has the needed columns, in the plan's order, and perhaps others. */
function narrowed(plan: Plan, names: readonly string[]): Plan {
  const needed = new Set(names);
  const columns = keeping(plan.columns, ({ name }) => needed.has(name));
  const passing = (node: Plan & { readonly kind: "filter" | "sort" | "limit" }, read: readonly string[]): Plan => {
    const input = narrowed(node.input, [...names, ...read]);
    return { ...node, input, columns: input.columns };
  };
  switch (plan.kind) {
    case "empty":
    case "files":
      return { ...plan, columns };
    case "table":
      return { ...plan, columns, stored: columns.map((it) => present(plan.stored[plan.columns.indexOf(it)])) };
    case "filter":
      return passing(plan, columnsIn(plan.condition));
    case "sort":
      return passing(
        plan,
        plan.order.flatMap(({ by }) => columnsIn(by)),
      );
    case "limit":
      return passing(plan, []);
    case "project": {
      const { values, input } = takeFieldsEarly({
        ...plan,
        columns,
        values: keeping(plan.values, ([name]) => needed.has(name)),
      });
      return projection(values, narrowed(input, readBy(values)));
    }
    case "aggregate":
      return { ...plan, input: narrowed(plan.input, readBy([...plan.keys, ...plan.values])) };
    case "union":
      return { ...plan, columns, inputs: plan.inputs.map((input) => exactly(input, namesOf(columns))) };
    case "join": {
      const keepsRight = plan.type !== "semi" && plan.type !== "anti";
      const left = narrowed(plan.left, [...names, ...plan.keys.map((key) => key.left.name)]);
      const right = narrowed(plan.right, [...(keepsRight ? names : []), ...plan.keys.map((key) => key.right.name)]);
      return { ...plan, left, right, columns: keepsRight ? [...left.columns, ...right.columns] : left.columns };
    }
    case "query":
      return { ...plan, tables: plan.tables.map(([name, table]) => [name, simplify(table)]) };
  }
}

function exactly(plan: Plan, names: readonly string[]): Plan {
  const wanted = new Set(names);
  const kept = plan.columns.filter(({ name }) => wanted.has(name));
  return projection(
    kept.map((it) => [it.name, ref(it)]),
    narrowed(plan, names),
  );
}

/** The same rows and columns from a smaller plan. */
export const simplify = (plan: Plan): Plan => exactly(plan, namesOf(plan.columns));
