/** One part's rows as a plan. */
import { type Column, INTEGER } from "../model/data-type.js";
import { COMMIT, HELPER_PREFIX, POSITION } from "../model/system-columns.js";
import { and, compare, integer, isNull, or } from "../plan/expr.js";
import { column, conform, extend, filter, type Plan } from "../plan/plan.js";
import { converted } from "../store/conversion.js";
import type { Part } from "./format.js";

/** The commit of the part's next row with the same key, if it has one. In a fresh part, that commit is given as 0. */
export const SUPERSEDED = `${HELPER_PREFIX}superseded`;

export const ORDER_COLUMNS: readonly Column[] = [
  { name: COMMIT, type: INTEGER },
  { name: POSITION, type: INTEGER },
];
export const PART_COLUMNS: readonly Column[] = [...ORDER_COLUMNS, { name: SUPERSEDED, type: INTEGER }];

export interface PartFile {
  readonly part: Part;
  readonly path: string;
  readonly layout: readonly Column[];
}

export interface Visibility {
  /** Leave out the rows that the part itself supersedes. */
  readonly latest: boolean;
  readonly since?: number | undefined;
  readonly until?: number | undefined;
}

/** Gives the part's rows the wanted columns, then `COMMIT` and `POSITION`. */
export function partRows(
  { part, path, layout }: PartFile,
  columns: readonly Column[],
  { latest, since, until }: Visibility,
): Plan {
  const file: Plan = { kind: "files", paths: [path], columns: [...layout, ...PART_COLUMNS] };
  const rows = part.first_commit === part.last_commit ? extend(file, [[COMMIT, integer(part.first_commit)]]) : file;
  const [commit, superseded] = [column(rows, COMMIT), column(rows, SUPERSEDED)];
  const cut = until !== undefined && until < part.last_commit;
  const visible = and([
    ...(since !== undefined && since >= part.first_commit ? [compare(">", commit, integer(since))] : []),
    ...(cut ? [compare("<=", commit, integer(until))] : []),
    ...(latest && part.superseded > 0
      ? [or([isNull(superseded), ...(cut ? [compare(">", superseded, integer(until))] : [])])]
      : []),
  ]);
  return conform(converted(filter(rows, visible), columns), [...columns, ...ORDER_COLUMNS]);
}
