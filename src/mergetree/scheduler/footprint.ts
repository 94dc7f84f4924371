/** Estimates what a plan reads from parts: which columns, in which row groups. */
import { namesOf } from "../../model/data-type.js";
import { and, columnsIn, conjunctsOf, type Expr } from "../../plan/expr.js";
import { inputsOf, type Named, type Plan } from "../../plan/plan.js";
import { mayMatch } from "../key-range.js";
import type { PartFile } from "../part-rows.js";
import type { ColumnChunk, RowGroup } from "./footers.js";

export interface FileUse {
  readonly path: string;
  readonly columns: ReadonlySet<string>;
  readonly condition: Expr;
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
  const passing = conditions.filter((condition) => columnsIn(condition).every((name) => unchanged.has(name)));
  return usesOf(
    input,
    kept.flatMap(([, value]) => columnsIn(value)),
    passing,
  );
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
        [...conditions, ...conjunctsOf(plan.condition)],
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
    case "join": {
      const keepsRight = plan.type !== "semi" && plan.type !== "anti";
      return [
        ...usesOf(plan.left, [...needed, ...plan.keys.map(({ left }) => left.name)], conditions),
        ...usesOf(plan.right, [...(keepsRight ? needed : []), ...plan.keys.map(({ right }) => right.name)]),
      ];
    }
    case "query": {
      // A column that the text does not mention is most likely not read.
      const text = plan.sql(plan.params.map(() => "?")).toLowerCase();
      return plan.tables.flatMap(([, table]) =>
        usesOf(
          table,
          namesOf(table.columns).filter((name) => text.includes(name.toLowerCase())),
        ),
      );
    }
    default:
      return inputsOf(plan).flatMap((input) => usesOf(input, needed, conditions));
  }
}

/** Without a footer, every column is taken to be as large as every other. */
function roughBytes({ columns }: FileUse, { part, layout }: PartFile): number {
  return Math.ceil(part.bytes * Math.min(1, columns.size / layout.length));
}

export function groupsRead({ condition }: FileUse, groups: readonly RowGroup[]): RowGroup[] {
  return groups.filter(({ ranges }) => mayMatch(ranges, condition));
}

export function chunksRead(use: FileUse, { file, groups }: KnownPart): ColumnChunk[] {
  if (!groups) return [{ path: "", offset: 0, bytes: roughBytes(use, file) }];
  const isRead = ({ path }: ColumnChunk): boolean =>
    use.columns.has(path) || use.columns.has(path.split(", ")[0] ?? "");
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
