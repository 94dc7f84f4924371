/**
 * Relational plans as immutable data. The constructors fold away whatever is known to be empty,
 * so a question about no rows never reaches an engine.
 */
import { type Column, type DataType, describeType, findColumn, NULL, namesOf, widen } from "../model/data-type.js";
import { MetaxyError, present } from "../model/errors.js";
import { show, suggest } from "../model/text.js";
import { cast, type Expr, isLiteral, literal, type Ordering, ref, windowsIn } from "./expr.js";

export type Named = readonly [name: string, value: Expr];

/** `semi` and `anti` keep the left rows that have, or lack, a match. */
export type JoinType = "inner" | "left" | "full" | "semi" | "anti";

export interface JoinKey {
  readonly left: Column;
  readonly right: Column;
  readonly nullsMatch: boolean;
}

export type Plan = { readonly columns: readonly Column[] } & (
  | { readonly kind: "empty" }
  /** `stored` gives each column's name in the table. */
  | {
      readonly kind: "table";
      readonly path: readonly string[];
      readonly stored: readonly string[];
      /** Only for a table on a server: the server's SQL for each of `stored`. */
      readonly reads?: ReadonlyMap<string, string>;
    }
  /** Parquet files with the same columns. */
  | { readonly kind: "files"; readonly paths: readonly string[] }
  /** Checked SQL text, which reads the given plans under their names. `sql` takes the parameters' placeholders. */
  | {
      readonly kind: "query";
      readonly sql: (placeholders: readonly string[]) => string;
      readonly params: readonly Expr[];
      readonly tables: readonly (readonly [string, Plan])[];
      /** For a user's query: its checked tree and all its values, from which a server can take over some of the work. */
      readonly syntax?: { readonly tree: object; readonly values: readonly Expr[] };
    }
  | { readonly kind: "filter"; readonly input: Plan; readonly condition: Expr }
  | { readonly kind: "project"; readonly input: Plan; readonly values: readonly Named[] }
  | {
      readonly kind: "aggregate";
      readonly input: Plan;
      readonly keys: readonly Named[];
      readonly values: readonly Named[];
    }
  | { readonly kind: "sort"; readonly input: Plan; readonly order: readonly Ordering[] }
  | { readonly kind: "limit"; readonly input: Plan; readonly count: number }
  | { readonly kind: "union"; readonly inputs: readonly Plan[] }
  | {
      readonly kind: "join";
      readonly type: JoinType;
      readonly left: Plan;
      readonly right: Plan;
      readonly keys: readonly JoinKey[];
    }
);

export const empty = (columns: readonly Column[]): Plan => ({ kind: "empty", columns });
export const isEmpty = (plan: Plan): boolean => plan.kind === "empty";
export const hasColumn = (plan: Pick<Plan, "columns">, name: string): boolean =>
  findColumn(plan.columns, name) !== undefined;

export const ranksRows = (values: readonly Named[]): boolean => values.some(([, value]) => windowsIn(value).length > 0);

export const columnsOf = (values: readonly Named[]): Column[] => values.map(([name, { type }]) => ({ name, type }));
export const keep = (columns: readonly Column[]): Named[] => columns.map((it) => [it.name, ref(it)]);

export function requireColumn(columns: readonly Column[], name: string, owner = "The table"): Column {
  const found = findColumn(columns, name);
  if (found) return found;
  throw new MetaxyError("UNKNOWN_COLUMN", `${owner} has no column ${show(name)}.${suggest(name, namesOf(columns))}`);
}

export function column(plan: Pick<Plan, "columns">, name: string): Expr {
  return ref(requireColumn(plan.columns, name));
}

export function columnOrNull(plan: Pick<Plan, "columns">, name: string): Expr {
  return hasColumn(plan, name) ? column(plan, name) : literal(null, NULL);
}

export function filter(input: Plan, condition: Expr): Plan {
  if (isEmpty(input) || isLiteral(condition, true)) return input;
  return isLiteral(condition, false)
    ? empty(input.columns)
    : { kind: "filter", input, condition, columns: input.columns };
}

export function project(input: Plan, values: readonly Named[]): Plan {
  const columns = columnsOf(values);
  if (isEmpty(input)) return empty(columns);
  const unchanged =
    values.length === input.columns.length &&
    values.every(
      ([name, value], index) => value.kind === "column" && value.name === name && input.columns[index]?.name === name,
    );
  return unchanged ? { ...input, columns } : { kind: "project", input, values, columns };
}

export function select(input: Plan, names: readonly string[]): Plan {
  return project(input, keep([...new Set(names)].map((name) => requireColumn(input.columns, name))));
}

export function without(input: Plan, names: readonly string[]): Plan {
  return project(input, keep(input.columns.filter(({ name }) => !names.includes(name))));
}

/** Replaces columns in place and adds the new ones at the end. */
export function extend(input: Plan, values: readonly Named[]): Plan {
  return project(input, [...new Map([...keep(input.columns), ...values])]);
}

/** Adds those of the named columns that the plan lacks, as nulls of no type yet. */
export function orNulls(input: Plan, names: readonly string[]): Plan {
  return extend(
    input,
    names.map((name) => [name, columnOrNull(input, name)]),
  );
}

export function rename(input: Plan, nameOf: (name: string) => string): Plan {
  return project(
    input,
    input.columns.map((it) => [nameOf(it.name), ref(it)]),
  );
}

/** Gives the plan exactly these columns; those that it lacks are null. */
export function conform(input: Plan, columns: readonly Column[]): Plan {
  const given = new Map(keep(input.columns));
  return project(
    input,
    columns.map(({ name, type }) => [name, cast(given.get(name) ?? literal(null, type), type)]),
  );
}

export function aggregate(input: Plan, keys: readonly Named[], values: readonly Named[]): Plan {
  const columns = columnsOf([...keys, ...values]);
  return isEmpty(input) && keys.length > 0 ? empty(columns) : { kind: "aggregate", input, keys, values, columns };
}

export function distinct(input: Plan, names: readonly string[] = namesOf(input.columns)): Plan {
  return aggregate(input, keep(select(input, names).columns), []);
}

export function sort(input: Plan, names: readonly string[]): Plan {
  const order = names.map((name) => ({ by: column(input, name) }));
  return isEmpty(input) ? input : { kind: "sort", input, order, columns: input.columns };
}

/** Like `sort`, but below the projections at the top of the plan, so that what they add is not moved around. */
export function sortEarly(input: Plan, names: readonly string[]): Plan {
  if (input.kind !== "project" || ranksRows(input.values)) return sort(input, names);
  const values = new Map(input.values);
  const sources = names
    .map((name) => values.get(name))
    .flatMap((value) => (value?.kind === "column" ? [value.name] : []));
  return sources.length === names.length ? { ...input, input: sortEarly(input.input, sources) } : sort(input, names);
}

export function limit(input: Plan, count: number): Plan {
  return isEmpty(input) || count === 0 ? empty(input.columns) : { kind: "limit", input, count, columns: input.columns };
}

export const UNLIMITED = Number.MAX_SAFE_INTEGER;

/** A limit that is not expected to cut anything. No engine moves a condition below a limit, onto rows that are not in it. */
export function fence(input: Plan, count = UNLIMITED): Plan {
  return isEmpty(input) ? input : { kind: "limit", input, count, columns: input.columns };
}

function typeMismatch(verb: string, name: string, left: DataType, right: DataType): MetaxyError {
  return new MetaxyError(
    "SCHEMA_MISMATCH",
    `Cannot ${verb} rows on ${show(name)}: it is ${describeType(left)} on one side and ` +
      `${describeType(right)} on the other. Give the column one type in every feature.`,
  );
}

/** The rows of all inputs, whose columns are matched by name and widened. The types of an input without rows give way. */
export function union(plans: readonly Plan[]): Plan {
  const merged = new Map<string, Column>();
  const filled = new Set<string>();
  for (const plan of plans) {
    for (const { name, type } of plan.columns) {
      const known = merged.get(name)?.type ?? type;
      const both = widen(known, type);
      if (!both && !isEmpty(plan) && filled.has(name)) throw typeMismatch("combine", name, known, type);
      merged.set(name, { name, type: both ?? (isEmpty(plan) ? known : type) });
      if (!isEmpty(plan) && type.kind !== "null") filled.add(name);
    }
  }
  const columns = [...merged.values()];
  const inputs = plans.filter((plan) => !isEmpty(plan)).map((plan) => conform(plan, columns));
  return inputs.length > 1 ? { kind: "union", inputs, columns } : (inputs[0] ?? empty(columns));
}

function joinKey(left: Column, right: Column, nullsMatch: boolean): JoinKey {
  if (widen(left.type, right.type)) return { left, right, nullsMatch };
  throw typeMismatch("match", left.name, left.type, right.type);
}

/** Joins on pairs of columns. Unless only the left is kept, the two sides must share no column name. */
export function join(
  type: JoinType,
  left: Plan,
  right: Plan,
  pairs: readonly (readonly [string, string])[],
  nullsMatch = false,
): Plan {
  const sides = pairs.map(([a, b]) => [requireColumn(left.columns, a), requireColumn(right.columns, b)] as const);
  const filters = type === "semi" || type === "anti";
  // A feature version without rows may still show the types of an earlier one.
  const keys = filters && (isEmpty(left) || isEmpty(right)) ? [] : sides.map(([a, b]) => joinKey(a, b, nullsMatch));
  const columns = filters ? left.columns : [...left.columns, ...right.columns];
  if (isEmpty(right)) return type === "inner" || type === "semi" ? empty(columns) : conform(left, columns);
  if (isEmpty(left)) return type === "full" ? conform(right, columns) : empty(columns);
  return { kind: "join", type, left, right, keys, columns };
}

/** The rows of `input` whose values in the named columns are, or are not, those of a row of `keys`. */
export function match(
  type: "semi" | "anti",
  input: Plan,
  keys: Plan,
  names: readonly string[],
  nullsMatch = false,
): Plan {
  return join(
    type,
    input,
    select(keys, names),
    names.map((name) => [name, name]),
    nullsMatch,
  );
}

export function inputsOf(plan: Plan): readonly Plan[] {
  if (plan.kind === "join") return [plan.left, plan.right];
  if (plan.kind === "union") return plan.inputs;
  if (plan.kind === "query") return plan.tables.map(([, table]) => table);
  return "input" in plan ? [plan.input] : [];
}

/** The plan with other inputs, which are given in the order of `inputsOf`. */
export function withInputs(plan: Plan, inputs: readonly Plan[]): Plan {
  const at = (position: number): Plan => present(inputs[position]);
  if (plan.kind === "join") return { ...plan, left: at(0), right: at(1) };
  if (plan.kind === "union") return { ...plan, inputs };
  if (plan.kind === "query") return { ...plan, tables: plan.tables.map(([name], position) => [name, at(position)]) };
  return "input" in plan ? { ...plan, input: at(0) } : plan;
}
