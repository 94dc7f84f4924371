/** What this open store has done. */
import { BOOLEAN, INTEGER, TEXT, TIMESTAMP } from "../../model/data-type.js";
import { type SystemTable, systemTable } from "../../store/query/system-table.js";
import { EVENTS, type EventName } from "../activity.js";
import type { Tree } from "../tree.js";

export const eventsTable = ({ activity }: Tree): SystemTable =>
  systemTable(() => Object.keys(EVENTS) as EventName[], {
    event: [TEXT, (event) => event],
    value: [INTEGER, (event) => activity.counters.get(event) ?? 0],
    description: [TEXT, (event) => EVENTS[event]],
    last_error: [TEXT, (event) => activity.lastErrors.get(event)?.toWellFormed()],
  });

export const mergesTable = ({ activity }: Tree): SystemTable =>
  systemTable(() => activity.merges, {
    started_at: [TIMESTAMP, (it) => it.started],
    duration_ms: [INTEGER, (it) => it.durationMs],
    table_name: [TEXT, (it) => it.table],
    feature_version: [TEXT, (it) => it.featureVersion],
    parts: [INTEGER, (it) => it.parts],
    rows: [INTEGER, (it) => it.rows],
    bytes: [INTEGER, (it) => it.bytes],
    background: [BOOLEAN, (it) => it.background],
    state: [TEXT, (it) => it.state],
    error: [TEXT, (it) => it.error?.toWellFormed()],
  });

export const queryLogTable = ({ activity }: Tree): SystemTable =>
  systemTable(() => activity.queries, {
    started_at: [TIMESTAMP, (it) => it.started],
    duration_ms: [INTEGER, (it) => it.durationMs],
    operation: [TEXT, (it) => it.operation],
    subject: [TEXT, (it) => it.subject?.toWellFormed()],
    workload: [TEXT, ({ workload }) => workload],
    commit: [INTEGER, (it) => it.commit],
    parts_read: [INTEGER, (it) => it.partsRead],
    rows_read: [INTEGER, (it) => it.rowsRead],
    bytes_read: [INTEGER, (it) => it.bytesRead],
    cache: [TEXT, (it) => it.cache?.toWellFormed()],
    error: [TEXT, (it) => it.error?.toWellFormed()],
  });
