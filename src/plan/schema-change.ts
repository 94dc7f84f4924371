/** How written rows fit a table's columns, and how the table's columns grow. */
import {
  type Column,
  type DataType,
  describeType,
  findColumn,
  INTEGER,
  namesOf,
  sameType,
  widen,
} from "../model/data-type.js";
import { MetaxyError } from "../model/errors.js";
import { isUserColumn, namesProblem } from "../model/system-columns.js";
import { show } from "../model/text.js";
import { cast, exceedsNumbers, ref } from "./expr.js";
import type { Fault } from "./given-rows.js";
import { extend, type Plan, without } from "./plan.js";

export const SCHEMA_CHANGE_POLICIES = ["append", "fail", "ignore"] as const;
/** What a write does with a column that the table lacks: add it, refuse the write, or leave the column out. */
export type OnSchemaChange = (typeof SCHEMA_CHANGE_POLICIES)[number];

const refuse = (action: string, problem: string): MetaxyError =>
  new MetaxyError("SCHEMA_MISMATCH", `${action}: ${problem} Nothing was written.`);

function mismatch(stored: Column, given: Column): string {
  return `the column ${show(stored.name)} is stored as ${describeType(stored.type)}, but these rows hold ${describeType(given.type)}.`;
}

const policyRemedy = (policy: OnSchemaChange): string =>
  `and onSchemaChange is ${show(policy)}. Set it to "append" to allow the change.`;

const RETYPE_REMEDY =
  "Convert the values, or write them under a new name. Only a native store lets a column change its type, at a new code version.";

/** The columns that hold both the stored rows and the given ones. */
export function evolve(stored: readonly Column[], given: readonly Column[], action: string): Column[] {
  const columns = new Map(stored.map((it) => [it.name, it]));
  for (const next of given) {
    const known = columns.get(next.name) ?? next;
    const type = widen(known.type, next.type);
    if (!type) throw refuse(action, `${mismatch(known, next)} ${RETYPE_REMEDY}`);
    columns.set(next.name, { name: next.name, type });
  }
  const problem = namesProblem([...columns.keys()]);
  if (problem) throw refuse(action, problem);
  return [...columns.values()];
}

export interface Fit {
  readonly stored: readonly Column[];
  /** The stored columns that the rows' feature version may give another type. */
  readonly free: readonly string[];
  readonly declared: readonly Column[];
  readonly ids: readonly string[];
  readonly policy: OnSchemaChange;
  readonly action: string;
}

/** The stored columns, in which those that are free have taken the given type if theirs cannot hold it. */
export function retyped(
  { stored, free, policy, action }: Pick<Fit, "stored" | "free" | "policy" | "action">,
  given: readonly Column[],
): Column[] {
  return stored.map((known) => {
    const next = findColumn(given, known.name);
    if (!next || widen(known.type, next.type) || !free.includes(known.name)) return known;
    if (policy === "append") return next;
    throw refuse(action, `${mismatch(known, next).slice(0, -1)}, ${policyRemedy(policy)}`);
  });
}

function applyPolicy(rows: Plan, { stored, ids, policy, action }: Fit): Plan {
  const own = rows.columns.filter(({ name }) => isUserColumn(name));
  const added = namesOf(own).filter((name) => !findColumn(stored, name));
  const forbidden = added.find((name) => policy === "fail" || ids.includes(name));
  const remedy = policyRemedy(policy);
  if (forbidden !== undefined) throw refuse(action, `the table has no column ${show(forbidden)}, ${remedy}`);
  for (const given of own) {
    const known = findColumn(stored, given.name);
    const type = known && known.type.kind !== "null" ? widen(known.type, given.type) : undefined;
    if (known && type && !sameType(type, known.type))
      throw refuse(action, `${mismatch(known, given).slice(0, -1)}, ${remedy}`);
  }
  return without(rows, added);
}

function turnsToBigints(stored: DataType | undefined, given: DataType): boolean {
  if (stored?.kind === "struct" && given.kind === "struct")
    return given.fields.some(({ name, type }) => turnsToBigints(findColumn(stored.fields, name)?.type, type));
  if (stored && "item" in stored && "item" in given) return turnsToBigints(stored.item, given.item);
  return stored?.kind === "integer" && given.kind === "bigint";
}

/** Widening would turn the numbers of every earlier row into bigints. */
function refuseNestedBigints({ columns }: Plan, { stored, declared, action }: Fit): void {
  for (const given of columns) {
    const known = findColumn(stored, given.name);
    if (known && !findColumn(declared, given.name) && turnsToBigints(known.type, given.type))
      throw refuse(action, `${mismatch(known, given)} Give numbers, or declare the column with z.bigint().`);
  }
}

/** The rows as an existing table takes them, and the values that it cannot take. */
export function fitRows(rows: Plan, table: Fit): { readonly rows: Plan; readonly faults: readonly Fault[] } {
  const fit = { ...table, stored: retyped(table, rows.columns) };
  // A column that is read as numbers stays so until it is declared otherwise.
  const narrowed = rows.columns.filter(
    ({ name, type }) =>
      type.kind === "bigint" &&
      findColumn(fit.stored, name)?.type.kind === "integer" &&
      !findColumn(fit.declared, name),
  );
  const typed = extend(
    rows,
    narrowed.map((it) => [it.name, cast(ref(it), INTEGER)]),
  );
  refuseNestedBigints(typed, fit);
  // An untyped table that was made of zero rows has no columns to protect yet.
  const blank = fit.stored.every(({ name, type }) => !isUserColumn(name) || type.kind === "null");
  const fitted = fit.policy === "append" || blank ? typed : applyPolicy(typed, fit);
  evolve(
    fit.stored,
    fitted.columns.filter(({ name }) => isUserColumn(name)),
    fit.action,
  );
  const problem = "the value is too large for a column that is read as numbers. Declare the column z.bigint().";
  return {
    rows: fitted,
    faults: narrowed.map((it) => ({ column: it.name, when: exceedsNumbers(ref(it)), problem, code: "PRECISION_LOSS" })),
  };
}
