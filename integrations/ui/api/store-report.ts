/** The store itself, from its system tables. */
import type { StoreReport, SystemReport } from "../protocol.js";
import { type Question, rowsAllowed } from "./question.js";

const MOST_PARTS = 200;
const MOST_RECENT = 100;

const commitsWhere = (condition: string): string => `
  SELECT "commit", committed_at AS time, operation, table_names AS tables, parts_added AS partsAdded,
    parts_removed AS partsRemoved, rows_added AS rows, bytes_added AS bytes
  FROM system.commits WHERE ${condition} ORDER BY "commit" DESC`;

const cacheUse = (name: string): string => `
  SELECT '${name}' AS name, count(*) AS entries,
    coalesce(sum(memory_bytes), 0) AS memoryBytes, coalesce(sum(disk_bytes), 0) AS diskBytes
  FROM system.${name}_cache`;

const QUERIES: Record<keyof SystemReport, string> = {
  tables: `
    SELECT name, feature_versions AS versions, parts, rows, bytes FROM system.tables ORDER BY bytes DESC, name`,
  parts: `
    SELECT table_name AS "table", name, feature_version AS version, level, rows, superseded_rows AS superseded, bytes,
      first_commit AS firstCommit, last_commit AS lastCommit
    FROM system.parts ORDER BY last_commit DESC, name`,
  // From the log, since system.merges knows only this process, which never merges.
  merges: commitsWhere("operation = 'merge'"),
  commits: commitsWhere("true"),
  caches: `${cacheUse("aggregation")} UNION ALL ${cacheUse("query")}`,
  counters: "SELECT event, value FROM system.events WHERE event LIKE '%cache_hits' OR event LIKE '%cache_misses'",
  workloads: `
    SELECT name, parent, w.resource, w.priority, w.weight, w.max_requests AS maxRequests, w.max_speed AS maxSpeed,
      s.dequeued_requests AS requests, s.dequeued_cost AS bytes, s.queue_length AS waiting
    FROM system.workloads AS w
    LEFT JOIN system.scheduler AS s ON s.workload = w.name AND s.resource = w.resource AND s.queue_length IS NOT NULL
    ORDER BY w.resource, parent NULLS FIRST, name`,
  // Without the queries of this very report, which would soon be all that it shows.
  queries: `
    SELECT started_at AS time, duration_ms AS durationMs, operation, subject, workload, parts_read AS parts,
      bytes_read AS bytes, cache, error
    FROM system.query_log WHERE NOT (operation = 'sql' AND subject LIKE '%FROM system.%')
    ORDER BY started_at DESC`,
};

async function systemReport(question: Question): Promise<SystemReport> {
  const { store, signal } = question;
  const rows = <Name extends keyof SystemReport>(name: Name, most?: number): Promise<SystemReport[Name][number][]> => {
    const sql = most === undefined ? QUERIES[name] : `${QUERIES[name]} LIMIT ${rowsAllowed(question, most)}`;
    return store.sql<SystemReport[Name][number]>(sql, { cache: false, signal }).toArray();
  };
  return {
    tables: await rows("tables"),
    parts: await rows("parts", MOST_PARTS),
    merges: await rows("merges", MOST_RECENT),
    commits: await rows("commits", MOST_RECENT),
    caches: await rows("caches"),
    counters: await rows("counters"),
    workloads: await rows("workloads"),
    queries: await rows("queries", MOST_RECENT),
  };
}

export async function storeReport(question: Question): Promise<StoreReport> {
  const { context, hashAlgorithm } = question.store;
  const { type, location } = context.backend;
  const system = type === "native" ? await systemReport(question) : null;
  const filteredFeatures = [...(context.settings.profile?.rowFilters.keys() ?? [])];
  return { name: context.settings.name ?? null, type, location, hashAlgorithm, filteredFeatures, system };
}
