/** The stored rows of one table that a purge erases. */

import type { Relation } from "../../engine/relation.js";
import { COMMIT, FEATURE_VERSION, POSITION } from "../../model/system-columns.js";
import { compare, or, text } from "../../plan/expr.js";
import { column, distinct, empty, filter, match, type Plan, select, union } from "../../plan/plan.js";
import type { FeatureTable } from "../../store/feature-table.js";
import { EVERY_ROW } from "../../store/feature-table.js";
import type { Operation } from "../../store/operation.js";

/** What tells one stored row from every other of its table. */
export const rowColumns = ({ shape }: FeatureTable): string[] => [...shape.keys, FEATURE_VERSION, COMMIT, POSITION];

export function atVersions(rows: Plan, versions: readonly string[]): Plan {
  return filter(rows, or(versions.map((version) => compare("=", column(rows, FEATURE_VERSION), text(version)))));
}

export class Doomed {
  private constructor(
    /** At all feature versions. */
    readonly table: FeatureTable,
    /** The `rowColumns` of each. */
    readonly marks: Relation,
  ) {}

  /** The given rows, and all earlier ones of a sample whose latest is among them: else one of those would come back. */
  static async of(operation: Operation, table: FeatureTable, rows: readonly Plan[]): Promise<Doomed> {
    const names = rowColumns(table);
    const marksOf = (plans: readonly Plan[]): Promise<Relation> =>
      operation.materialize(
        distinct(union([empty(table.scan(EVERY_ROW).columns), ...plans].map((it) => select(it, names)))),
      );
    const given = new Doomed(table, await marksOf(rows));
    if (given.count === 0) return given;
    const earlier = table
      .partitions()
      .map((it) => it.withColumns(table.columns))
      .map((it) =>
        match("semi", it.scan(EVERY_ROW), given.among(it.scan({ includeDeleted: true })), it.shape.keys, true),
      );
    return new Doomed(table, await marksOf([given.marks.plan, ...earlier]));
  }

  get count(): number {
    return this.marks.rows;
  }

  /** Those of a scan's rows that are to be erased. */
  among(scan: Plan): Plan {
    return match("semi", scan, this.marks.plan, rowColumns(this.table), true);
  }

  /** Those of a scan's rows that are to stay. */
  outside(scan: Plan): Plan {
    return match("anti", scan, this.marks.plan, rowColumns(this.table), true);
  }

  /** With all their columns. */
  rows(): Plan {
    return this.among(this.table.scan(EVERY_ROW));
  }
}
