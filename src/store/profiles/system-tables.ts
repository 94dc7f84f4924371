/** What a profile sees of the system tables: no other profile's queries, and no trace of the rows that it may not see. */
import { namesOf } from "../../model/data-type.js";
import type { SystemTable } from "../query/system-table.js";
import { filtersRows, type Profile } from "./profile.js";

type Row = Readonly<Record<string, unknown>>;

interface Rule {
  /** Whether a row is left out, given a test for the tables that have hidden rows. */
  readonly omits?: (row: Row, isFiltered: (table: unknown) => boolean) => boolean;
  /** Columns that become null. How much a query had to read tells whether a hidden key is in a part's range. */
  readonly blanks?: readonly string[];
}

const ABOUT_A_TABLE: Rule = { omits: (row, isFiltered) => isFiltered(row.table_name) };

/** Under row filters, a table that has no rule here is not there at all. */
const RULES: Readonly<Record<string, Rule>> = {
  parts: ABOUT_A_TABLE,
  merges: ABOUT_A_TABLE,
  tables: { omits: (row, isFiltered) => isFiltered(row.name) },
  commits: { omits: (row, isFiltered) => [row.table_names].flat().some(isFiltered) },
  events: { omits: ({ event }) => ["parts_read", "bytes_read", "parts_skipped"].includes(String(event)) },
  query_log: { blanks: ["parts_read", "rows_read", "bytes_read"] },
  scheduler: { blanks: ["dequeued_cost", "vruntime", "system_vruntime", "budget", "tokens"] },
  aggregation_cache: {},
  query_cache: {},
  columns: {},
  resources: {},
  workloads: {},
};

export function visibleSystemTables(
  tables: Readonly<Record<string, SystemTable>>,
  profile: Profile,
  isFiltered: (table: string) => boolean,
): Record<string, SystemTable> {
  const restricted = (table: SystemTable, { omits, blanks = [] }: Rule): SystemTable => ({
    columns: table.columns,
    async *rows() {
      const names = namesOf(table.columns);
      for await (const values of table.rows()) {
        const row = Object.fromEntries(names.map((name, position) => [name, values[position]]));
        if ("profile" in row && row.profile !== profile.name) continue;
        if (omits?.(row, (name) => isFiltered(String(name)))) continue;
        yield names.map((name) => (blanks.includes(name) ? null : row[name]));
      }
    },
  });
  return Object.fromEntries(
    Object.entries(tables).flatMap(([name, table]) => {
      const rule = filtersRows(profile) ? RULES[name] : {};
      return rule ? [[name, restricted(table, rule)]] : [];
    }),
  );
}
