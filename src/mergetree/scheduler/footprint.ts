/**
 * Estimates what a plan reads from parts: which columns, in which row groups.
 *
 * It must not fall short of what the engine can read, or the rest would escape the scheduler. So a limit or a condition
 * counts only where the engine can apply it to a file itself.
 */
import { namesOf } from "../../model/data-type.js";
import { and, columnsIn, compare, conjunctsOf, type Expr, literal, windowsIn } from "../../plan/expr.js";
import { inputsOf, type Named, type Plan } from "../../plan/plan.js";
import { duckdbDialect } from "../../sql/duckdb-dialect.js";
import type { QueryPlan } from "../../store/query/statement.js";
import { type Node, nodesIn } from "../../store/query/syntax.js";
import {
  columnsRead,
  constantComparisons,
  rowByRowLimit,
  scansOneTable,
  tableReferences,
} from "../../store/query/table-access.js";
import { compareBounds, hasRange, mayMatch } from "../key-range.js";
import type { PartFile } from "../part-rows.js";
import type { ColumnChunk, RowGroup } from "./footers.js";

export interface FileUse {
  readonly path: string;
  readonly columns: ReadonlySet<string>;
  readonly condition: Expr;
  /** Set if only so many of its first rows are read. */
  readonly rows?: number;
}

/** A part that a plan may read. Row groups are looked up only for a large one. */
export interface KnownPart {
  readonly file: PartFile;
  groups?: readonly RowGroup[];
}

function throughValues(
  input: Plan,
  values: readonly Named[],
  needed: readonly string[],
  conditions: readonly Expr[],
): FileUse[] {
  const kept = values.filter(([name]) => needed.includes(name));
  const unchanged = new Set(
    values.filter(([name, value]) => value.kind === "column" && value.name === name).map(([name]) => name),
  );
  // A window sees the rows that a later condition drops, unless that drops whole partitions.
  const partitions = kept.flatMap(([, value]) => windowsIn(value)).map(({ partition }) => partition.flatMap(columnsIn));
  const passes = (name: string): boolean => unchanged.has(name) && partitions.every((names) => names.includes(name));
  const passing = conditions.filter((condition) => columnsIn(condition).every(passes));
  return usesOf(
    input,
    kept.flatMap(([, value]) => columnsIn(value)),
    passing,
  );
}

/** A long list reaches the engine as a join, which skips only what lies outside its least and greatest value. */
function asEngineApplies(condition: Expr): Expr {
  if (condition.kind !== "in" || condition.values.length <= duckdbDialect.mostSpeltValues) return condition;
  const [operand] = condition.args;
  if (!hasRange(operand.type)) return condition;
  const bounds = condition.values.map((it) => (typeof it === "string" ? it : BigInt(it as number | bigint)));
  const extreme = (sign: number): Expr =>
    literal(
      bounds.reduce((best, it) => (sign * compareBounds(it, best) > 0 ? it : best)),
      operand.type,
    );
  return and([compare(">=", operand, extreme(-1)), compare("<=", operand, extreme(1))]);
}

/** Whether the select list is a bare `*`, so that the result's columns are the table's own. */
function selectsAll({ select_list }: Node): boolean {
  const [star, ...others] = nodesIn(select_list);
  const isChanged = star?.columns || nodesIn(star?.replace_list).length + nodesIn(star?.rename_list).length > 0;
  return star?.class === "STAR" && others.length === 0 && !isChanged;
}

function usesOfQuery({ sql, params, tables, syntax }: QueryPlan, needed: readonly string[]): FileUse[] {
  if (!syntax) {
    // Our own queries name each column that they read from a part.
    const text = sql(params.map(() => "?")).toLowerCase();
    const isNamed = (name: string): boolean => text.includes(name.toLowerCase().replaceAll('"', '""'));
    return tables.flatMap(([, table]) => usesOf(table, namesOf(table.columns).filter(isNamed)));
  }
  const tree = syntax.tree as Node;
  const isScan = scansOneTable(tree);
  const passesOn = isScan && selectsAll(tree) && rowByRowLimit(tree, syntax.values) !== undefined;
  const references = tableReferences(tree);
  return tables.flatMap(([alias, table]) => {
    const read = namesOf(columnsRead(passesOn ? { ...tree, select_list: [] } : tree, table.columns));
    const conditions = isScan ? constantComparisons(tree, syntax.values, table.columns) : [];
    const uses = usesOf(table, passesOn ? [...read, ...needed] : read, conditions);
    return references.filter(({ table_name }) => table_name === alias).flatMap(() => uses);
  });
}

export function usesOf(
  plan: Plan,
  needed: readonly string[] = namesOf(plan.columns),
  conditions: readonly Expr[] = [],
): FileUse[] {
  switch (plan.kind) {
    case "files":
      return plan.paths.map((path) => ({ path, columns: new Set(needed), condition: and(conditions) }));
    case "filter":
      return usesOf(
        plan.input,
        [...needed, ...columnsIn(plan.condition)],
        [...conditions, ...conjunctsOf(plan.condition).map(asEngineApplies)],
      );
    case "project":
      return throughValues(plan.input, plan.values, needed, conditions);
    case "aggregate":
      return throughValues(
        plan.input,
        [...plan.keys, ...plan.values],
        [...needed, ...plan.keys.map(([name]) => name)],
        [],
      );
    case "sort":
      return usesOf(plan.input, [...needed, ...plan.order.flatMap(({ by }) => columnsIn(by))], conditions);
    case "limit":
      return usesOf(plan.input, needed).map((use) =>
        plan.input.kind === "files" ? { ...use, rows: plan.count } : use,
      );
    case "join": {
      const keepsRight = plan.type !== "semi" && plan.type !== "anti";
      return [
        ...usesOf(
          plan.left,
          [...needed, ...plan.keys.map(({ left }) => left.name)],
          plan.type === "full" ? [] : conditions,
        ),
        ...usesOf(plan.right, [...(keepsRight ? needed : []), ...plan.keys.map(({ right }) => right.name)]),
      ];
    }
    case "query":
      return usesOfQuery(plan, needed);
    default:
      return inputsOf(plan).flatMap((input) => usesOf(input, needed, conditions));
  }
}

/** Without a footer, every column is taken to be as large as every other. */
function roughBytes({ columns }: FileUse, { part, layout }: PartFile): number {
  return Math.ceil(part.bytes * Math.min(1, columns.size / layout.length));
}

export function groupsRead(
  { condition, rows = Number.POSITIVE_INFINITY }: FileUse,
  groups: readonly RowGroup[],
): RowGroup[] {
  let before = 0;
  return groups.filter((group) => {
    const isReached = before < rows;
    before += group.rows;
    return isReached && mayMatch(group.ranges, condition);
  });
}

export function chunksRead(use: FileUse, { file, groups }: KnownPart): ColumnChunk[] {
  if (!groups) return [{ path: "", offset: 0, bytes: roughBytes(use, file) }];
  const isRead = ({ path }: ColumnChunk): boolean =>
    path.split(", ").some((_, at, names) => use.columns.has(names.slice(0, at + 1).join(", ")));
  return groupsRead(use, groups).flatMap(({ chunks }) => chunks.filter(isRead));
}

/** In bytes. Files that are not parts cost nothing. */
export function costOf(plan: Plan, parts: ReadonlyMap<string, KnownPart>): number {
  let cost = 0;
  for (const use of usesOf(plan)) {
    const known = parts.get(use.path);
    for (const { bytes } of known ? chunksRead(use, known) : []) cost += bytes;
  }
  return cost;
}
