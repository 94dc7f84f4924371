/** The tabs of a native store's page. */
import type { CommitRecord, SystemReport } from "../../protocol.js";
import { links } from "../address.js";
import { bytes, count, time } from "../format.js";
import { Hash, Section } from "../parts/layout.js";
import { Table, type TableColumn } from "../parts/table.js";

export const sum = <Row,>(rows: readonly Row[], of: (row: Row) => number): number =>
  rows.reduce((total, row) => total + of(row), 0);

export function Parts({ tables, parts }: SystemReport) {
  const largest = Math.max(...tables.map((table) => table.bytes), 1);
  const allParts = sum(tables, (table) => table.parts);
  const unwritten = (
    <>
      Nothing has been written yet. Compute the features with <code>metaxy run</code>, or write rows from code.
    </>
  );
  return (
    <>
      <Section title="Tables" note="Rows include those that were replaced or deleted since.">
        <Table
          rows={tables}
          empty={unwritten}
          columns={[
            { title: "Table", cell: (it) => <code>{it.name}</code> },
            { title: "Versions", number: (it) => it.versions },
            { title: "Parts", number: (it) => it.parts },
            { title: "Rows", number: (it) => it.rows },
            { title: "Size", number: (it) => it.bytes, format: bytes },
            { title: "Share", kind: "wide", cell: (it) => <progress value={it.bytes} max={largest} aria-hidden /> },
          ]}
        />
      </Section>
      {parts.length > 0 && (
        <Section
          title="Parts"
          note={`${parts.length < allParts ? `The newest ${count(parts.length)} of ${count(allParts)}. ` : ""}Each write adds a part, and each merge raises the level.`}
        >
          <Table
            rows={parts}
            columns={[
              { title: "Table", cell: (it) => <code>{it.table}</code> },
              { title: "Part", kind: "wide", cell: (it) => <code className="faint">{it.name}</code> },
              { title: "Feature version", cell: (it) => <Hash value={it.version} /> },
              { title: "Level", number: (it) => it.level },
              {
                title: "Commits",
                kind: "number",
                cell: (it) => [...new Set([it.firstCommit, it.lastCommit])].join("–"),
              },
              { title: "Rows", number: (it) => it.rows },
              { title: "Replaced", number: (it) => it.superseded },
              { title: "Size", number: (it) => it.bytes, format: bytes },
            ]}
          />
        </Section>
      )}
    </>
  );
}

const COMMIT_COLUMNS: readonly TableColumn<CommitRecord>[] = [
  { title: "Commit", number: (it) => it.commit },
  { title: "Time", cell: (it) => time(it.time) },
  { title: "Operation", cell: (it) => it.operation },
  { title: "Tables", kind: "wide", cell: (it) => <code>{it.tables.join(", ")}</code> },
  { title: "Parts removed", number: (it) => it.partsRemoved },
  { title: "Parts added", number: (it) => it.partsAdded },
  { title: "Rows", number: (it) => it.rows },
  { title: "Size", number: (it) => it.bytes, format: bytes },
];

export function Merges({ merges }: SystemReport) {
  return (
    <Section title="Recent merges" note="By any process. A merge joins parts, and changes no answer.">
      <Table
        rows={merges}
        columns={COMMIT_COLUMNS.filter(({ title }) => title !== "Operation")}
        empty={
          <>
            No parts have been merged yet. Writers merge in the background, and <code>metaxy store optimize</code>{" "}
            merges at once.
          </>
        }
      />
    </Section>
  );
}

const CACHES = [
  { name: "resolve", holds: "What was outstanding at the last resolve" },
  { name: "aggregation", holds: "Each part's share of an aggregation" },
  { name: "query", holds: "Whole results of repeated queries" },
];

export function Caches({ caches, counters }: SystemReport) {
  const counter = (name: string): number => counters.find(({ event }) => event === name)?.value ?? 0;
  const rows = CACHES.map((cache) => ({
    ...cache,
    use: caches.find(({ name }) => name === cache.name),
    hits: counter(`${cache.name}_cache_hits`),
    misses: counter(`${cache.name}_cache_misses`),
  }));
  return (
    <Section
      title="Cache use"
      note="The disk is shared by every process. Memory, hits and misses are this server's own."
    >
      <Table
        rows={rows}
        columns={[
          { title: "Cache", cell: (it) => it.name },
          { title: "Holds", kind: "wide", cell: (it) => <span className="note">{it.holds}</span> },
          { title: "Entries", number: (it) => it.use?.entries ?? null },
          { title: "In memory", number: (it) => it.use?.memoryBytes ?? null, format: bytes },
          { title: "On disk", number: (it) => it.use?.diskBytes ?? null, format: bytes },
          { title: "Hits", number: (it) => it.hits },
          { title: "Misses", number: (it) => it.misses },
          {
            title: "Hit rate",
            number: ({ hits, misses }) => (hits + misses > 0 ? hits / (hits + misses) : null),
            format: (rate) => `${Math.round(rate * 100)}%`,
          },
        ]}
      />
    </Section>
  );
}

export function Workloads({ workloads }: SystemReport) {
  return (
    <Section
      title="Workloads"
      note="As configured for this store. Each process schedules on its own, so the traffic is this server's."
    >
      <Table
        rows={workloads}
        columns={[
          { title: "Resource", cell: (it) => it.resource },
          { title: "Workload", cell: (it) => <code>{it.name}</code> },
          { title: "Parent", kind: "wide", cell: (it) => it.parent && <code className="faint">{it.parent}</code> },
          { title: "Priority", number: (it) => it.priority },
          { title: "Weight", number: (it) => it.weight },
          { title: "Most requests", number: (it) => it.maxRequests },
          { title: "Top speed", number: (it) => it.maxSpeed, format: (speed) => `${bytes(speed)}/s` },
          { title: "Served", number: (it) => it.requests },
          { title: "Size", number: (it) => it.bytes, format: bytes },
          { title: "Waiting", number: (it) => it.waiting },
        ]}
      />
    </Section>
  );
}

export function Queries({ queries, commits }: SystemReport) {
  return (
    <>
      <Section title="Recent queries" note="Made by this server. Other processes keep logs of their own.">
        <Table
          rows={queries}
          empty={
            <>
              None yet. Open <a href={links.graph()}>the graph</a>, which checks every feature, and come back.
            </>
          }
          columns={[
            { title: "Time", cell: (it) => time(it.time) },
            { title: "Operation", cell: (it) => it.operation },
            {
              title: "Subject",
              kind: "wide",
              cell: (it) => (
                <>
                  <code>{it.subject}</code>
                  {it.error && <p className="toned tone-bad">{it.error}</p>}
                </>
              ),
            },
            { title: "Workload", cell: (it) => it.workload },
            { title: "Cache", cell: (it) => it.cache },
            { title: "Parts", number: (it) => it.parts },
            { title: "Read", number: (it) => it.bytes, format: bytes },
            { title: "Took", number: (it) => it.durationMs, format: (ms) => `${count(ms)} ms` },
          ]}
        />
      </Section>
      <Section title="Recent commits" note="By any process.">
        <Table rows={commits} columns={COMMIT_COLUMNS} empty="Nothing has been written yet." />
      </Section>
    </>
  );
}
