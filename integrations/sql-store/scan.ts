/** Plans a scan of a table. A sample's latest row is, as in Python, that with the greatest coalesce(deleted_at, updated_at). */
import { type Column, INTEGER, TEXT } from "../../src/model/data-type.js";
import { COMMIT, FEATURE_VERSION, POSITION } from "../../src/model/system-columns.js";
import { and, cast, columnsIn, compare, conjunctsOf, field, integer, struct, text } from "../../src/plan/expr.js";
import {
  column,
  conform,
  empty,
  extend,
  filter,
  hasColumn,
  isEmpty,
  match,
  type Named,
  type Plan,
} from "../../src/plan/plan.js";
import type { Scan } from "../../src/store/backend.js";
import type { SqlSession, SqlTable } from "./driver.js";
import { isVersionsMap } from "./layout.js";

const ORDER_COLUMNS: readonly Column[] = [COMMIT, POSITION].map((name) => ({ name, type: INTEGER }));

export function writtenIn(rows: Plan, { since, until }: Pick<Scan, "since" | "until">): Plan {
  const commit = column(rows, COMMIT);
  const after = since === undefined ? [] : [compare(">", commit, integer(since))];
  const upTo = until === undefined ? [] : [compare("<=", commit, integer(until))];
  return filter(rows, and([...after, ...upTo]));
}

/** The stored rows with the wanted columns, in which versions by field are a struct. */
function asWanted(rows: Plan, columns: readonly Column[]): Plan {
  const structs = rows.columns.filter(isVersionsMap).flatMap(({ name }): Named[] => {
    const type = columns.find((it) => it.name === name)?.type;
    if (type?.kind !== "struct") return [];
    return [[name, struct(type.fields.map((it) => [it.name, cast(field(column(rows, name), it.name), TEXT)]))]];
  });
  return conform(extend(rows, structs), [...columns, ...ORDER_COLUMNS]);
}

/** Whole samples can be left out before their latest rows are chosen. Nothing else can. */
function ofWantedSamples(rows: Plan, { keys, columns, condition, among }: Scan): Plan {
  const isStoredKey = (name: string): boolean =>
    keys.includes(name) &&
    rows.columns.some(
      (it) => it.name === name && it.type.kind === columns.find((wanted) => wanted.name === name)?.type.kind,
    );
  const passing = filter(rows, and(conjunctsOf(condition).filter((it) => columnsIn(it).every(isStoredKey))));
  return among?.names.every(isStoredKey) ? match("semi", passing, among.keys, among.names, true) : passing;
}

export function planScan(session: SqlSession, table: SqlTable | undefined, scan: Scan): Plan {
  const { version, keys, columns, condition, among, history, since, until } = scan;
  if (!table || (among && isEmpty(among.keys))) return empty([...columns, ...ORDER_COLUMNS]);
  const all = session.rows(table);
  const atVersion =
    version === undefined ? all : filter(all, compare("=", column(all, FEATURE_VERSION), text(version)));
  const written = writtenIn(atVersion, { until });
  const candidates = history ? written : ofWantedSamples(written, scan);
  const storedKeys = keys.filter((name) => hasColumn(all, name));
  const chosen = history || isEmpty(candidates) ? candidates : session.latest(candidates, storedKeys);
  const rows = filter(asWanted(writtenIn(chosen, { since }), columns), condition);
  return among && candidates.kind !== "join" ? match("semi", rows, among.keys, among.names, true) : rows;
}
