/** The native store's system tables. To add one, add an entry here and a section to docs/sql.md. */
import { BOOLEAN, describeType, INTEGER, TEXT, TIMESTAMP } from "../../model/data-type.js";
import { type SystemTable, systemTable } from "../../store/query/system-table.js";
import { columnsOf, keysOf, liveParts, partitionsOf, type State, total } from "../state.js";
import type { Tree } from "../tree.js";
import { eventsTable, mergesTable, queryLogTable } from "./activity-tables.js";
import { aggregationCacheTable, queryCacheTable } from "./cache-tables.js";
import { resourcesTable, schedulerTable, workloadsTable } from "./scheduler-tables.js";

const partsTable = ({ folder }: Tree, state: State): SystemTable =>
  systemTable(() => liveParts(state), {
    table_name: [TEXT, ({ table }) => table],
    name: [TEXT, ({ part }) => part.name],
    feature_version: [TEXT, ({ part }) => part.feature_version],
    rows: [INTEGER, ({ part }) => part.rows],
    superseded_rows: [INTEGER, ({ part }) => part.superseded],
    bytes: [INTEGER, ({ part }) => part.bytes],
    level: [INTEGER, ({ part }) => part.level],
    first_commit: [INTEGER, ({ part }) => part.first_commit],
    last_commit: [INTEGER, ({ part }) => part.last_commit],
    id_columns: [{ kind: "list", item: TEXT }, ({ part }) => keysOf(part)],
    min_id: [{ kind: "list", item: TEXT }, ({ part }) => part.keys.map(({ range }) => range?.[0] ?? null)],
    max_id: [{ kind: "list", item: TEXT }, ({ part }) => part.keys.map(({ range }) => range?.[1] ?? null)],
    sha256: [TEXT, ({ part }) => part.sha256],
    path: [TEXT, ({ table, part }) => folder.relative(folder.part(table, part))],
  });

const tablesTable = (state: State): SystemTable =>
  systemTable(() => state.tables.values(), {
    name: [TEXT, ({ name }) => name],
    feature_versions: [INTEGER, (table) => partitionsOf(table).size],
    parts: [INTEGER, ({ parts }) => parts.length],
    rows: [INTEGER, ({ parts }) => total(parts, "rows")],
    bytes: [INTEGER, ({ parts }) => total(parts, "bytes")],
    created_commit: [INTEGER, ({ schemas }) => schemas[0]?.commit],
  });

function columnsTable(state: State): SystemTable {
  const columns = () =>
    [...state.tables.values()].flatMap((table) => {
      const ids = table.parts.slice(-1).flatMap(keysOf);
      return columnsOf(table).map((column, position) => ({ ...column, table: table.name, position, ids }));
    });
  return systemTable(columns, {
    table_name: [TEXT, ({ table }) => table],
    name: [TEXT, ({ name }) => name],
    type: [TEXT, ({ type }) => describeType(type)],
    position: [INTEGER, ({ position }) => position + 1],
    is_id: [BOOLEAN, ({ name, ids }) => ids.includes(name)],
  });
}

const commitsTable = ({ log }: Tree, state: State): SystemTable =>
  systemTable(() => log.history.backwards(state.commit), {
    commit: [INTEGER, ({ commit }) => commit],
    id: [TEXT, ({ id }) => id],
    committed_at: [TIMESTAMP, ({ time }) => new Date(time)],
    operation: [TEXT, ({ operation }) => operation],
    table_names: [{ kind: "list", item: TEXT }, ({ tables }) => tables],
    parts_added: [INTEGER, (it) => it.parts_added],
    parts_removed: [INTEGER, ({ removed }) => removed.length],
    rows_added: [INTEGER, (it) => it.rows_added],
    bytes_added: [INTEGER, (it) => it.bytes_added],
    idempotency_key: [TEXT, (it) => it.idempotency_key],
  });

export function systemTablesOf(tree: Tree, state: State): Record<string, SystemTable> {
  return {
    parts: partsTable(tree, state),
    tables: tablesTable(state),
    columns: columnsTable(state),
    commits: commitsTable(tree, state),
    merges: mergesTable(tree),
    events: eventsTable(tree),
    query_log: queryLogTable(tree),
    aggregation_cache: aggregationCacheTable(tree),
    query_cache: queryCacheTable(tree),
    workloads: workloadsTable(tree.scheduler),
    resources: resourcesTable(tree.scheduler),
    scheduler: schedulerTable(tree.scheduler),
  };
}
