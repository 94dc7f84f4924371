/**
 * Takes the fields that a projection wants out of their struct right where the files are read. DuckDB then decodes only
 * those, but by itself it does not see that through a union or a join, which every table of several parts has.
 */
import { namesOf } from "../model/data-type.js";
import { HELPER_PREFIX } from "../model/system-columns.js";
import { columnsIn, type Expr, field, ref } from "./expr.js";
import { column, extend, hasColumn, inputsOf, keep, type Named, type Plan, project, select } from "./plan.js";

type Projection = Plan & { readonly kind: "project" };
/** The column that a field becomes, and the field's own name. */
type Taken = readonly (readonly [alias: string, name: string])[];

/** The inputs that a column comes from unchanged, with its name there. */
function sourcesOf(plan: Plan, name: string): (readonly [Plan, string])[] {
  if (plan.kind === "filter") return [[plan.input, name]];
  if (plan.kind === "union") return plan.inputs.map((input) => [input, name]);
  if (plan.kind === "join") return hasColumn(plan.left, name) ? [[plan.left, name]] : [];
  const value = plan.kind === "project" ? new Map(plan.values).get(name) : undefined;
  return plan.kind === "project" && value?.kind === "column" ? [[plan.input, value.name]] : [];
}

function isReadWhole(plan: Plan, name: string, obscured = false): boolean {
  if (plan.kind === "files") return obscured;
  const obscures = obscured || plan.kind === "union" || plan.kind === "join";
  return sourcesOf(plan, name).some(([input, inner]) => isReadWhole(input, inner, obscures));
}

/** The plan with the fields as its last columns. */
function withFields(plan: Plan, struct: string, taken: Taken): Plan {
  const inputs = sourcesOf(plan, struct).map(([input, inner]) => withFields(input, inner, taken));
  const [input] = inputs;
  if (!input)
    return extend(
      plan,
      taken.map(([alias, name]) => [alias, field(column(plan, struct), name)]),
    );
  const added = input.columns.slice(-taken.length);
  const columns = [...plan.columns, ...added];
  if (plan.kind === "project") return project(input, [...plan.values, ...keep(added)]);
  if (plan.kind === "union") return { ...plan, inputs, columns };
  if (plan.kind !== "join") return { ...plan, input, columns } as Plan;
  const right = plan.columns.slice(plan.left.columns.length);
  return select({ ...plan, left: input, columns: [...input.columns, ...right] }, namesOf(columns));
}

const isNamedIn = (plan: Plan, name: string): boolean =>
  hasColumn(plan, name) || inputsOf(plan).some((input) => isNamedIn(input, name));

function takeFrom(plan: Projection, struct: string): Projection {
  const taken = new Map<string, string>();
  const rewritten = (expr: Expr): Expr => {
    if (!("args" in expr)) return expr;
    const [whole] = expr.args;
    if (expr.kind !== "field" || whole?.kind !== "column" || whole.name !== struct)
      return { ...expr, args: expr.args.map(rewritten) } as Expr;
    const alias = `${HELPER_PREFIX}${struct}.${expr.name}`;
    taken.set(alias, expr.name);
    return ref({ name: alias, type: expr.type });
  };
  const values = plan.values.map(([name, value]): Named => [name, rewritten(value)]);
  const gains =
    taken.size > 0 &&
    !values.some(([, value]) => columnsIn(value).includes(struct)) &&
    isReadWhole(plan.input, struct) &&
    ![...taken.keys()].some((alias) => isNamedIn(plan.input, alias));
  return gains ? { ...plan, values, input: withFields(plan.input, struct, [...taken]) } : plan;
}

/** The same rows and columns. */
export function takeFieldsEarly(plan: Projection): Projection {
  if (plan.values.every(([, { kind }]) => kind === "column")) return plan;
  const structs = plan.input.columns.filter(({ type }) => type.kind === "struct");
  return namesOf(structs).reduce(takeFrom, plan);
}
