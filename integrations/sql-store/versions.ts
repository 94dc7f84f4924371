/** Which feature versions a table holds. The database has no record of that but the rows themselves. */
import { rowsOf } from "../../src/engine/executor.js";
import { BIGINT } from "../../src/model/data-type.js";
import { MetaxyError } from "../../src/model/errors.js";
import { COMMIT, FEATURE_VERSION } from "../../src/model/system-columns.js";
import { show } from "../../src/model/text.js";
import { cast, countRows, greatest, notNull } from "../../src/plan/expr.js";
import { aggregate, column, filter, limit, select } from "../../src/plan/plan.js";
import type { VersionInfo } from "../../src/store/backend.js";
import type { SqlSession, SqlTable } from "./driver.js";
import { knownKeys } from "./layout.js";
import { writtenIn } from "./scan.js";
import { displayOf, type Site } from "./site.js";

export async function versionsIn(
  session: SqlSession,
  table: SqlTable,
  until?: number,
): Promise<Map<string, VersionInfo>> {
  const rows = writtenIn(session.rows(table), { until });
  const version = column(rows, FEATURE_VERSION);
  const counts = aggregate(
    filter(rows, notNull(version)),
    [["version", version]],
    [
      ["count", countRows()],
      ["last", cast(greatest(column(rows, COMMIT)), BIGINT)],
    ],
  );
  const keys = knownKeys(table);
  const found = await rowsOf(session, counts);
  return new Map(
    found.map((it) => [String(it.version), { rows: Number(it.count), lastCommit: Number(it.last), keys }]),
  );
}

/**
 * A feature version is cut to the same length as every other hash. Under another length the table would seem to have no
 * current rows, and all of them would be computed again.
 */
export function refuseOtherLength(site: Site, table: SqlTable, versions: Iterable<string>): void {
  const lengths = [...versions].filter((it) => /^[0-9a-f]{8,64}$/.test(it)).map(({ length }) => length);
  const [other] = lengths;
  if (other === undefined || lengths.includes(site.hash.length)) return;
  throw new MetaxyError(
    "HASH_SETTINGS_MISMATCH",
    `The table ${show(table.name)} of ${displayOf(site)} has versions of ${other} characters, but this project keeps ` +
      `${site.hash.length}. Put hash_truncation_length = ${other} in metaxy.toml, or use ` +
      `new FeatureGraph({ hashTruncationLength: ${other} }). To start again with ${site.hash.length}, drop the feature.`,
  );
}

/** The same check before a write, which nearly always needs only one row. */
export async function checkLength(site: Site, session: SqlSession, table: SqlTable): Promise<void> {
  if (site.measured.has(table.name)) return;
  const [row] = await rowsOf(session, limit(select(session.rows(table), [FEATURE_VERSION]), 1));
  if (row && String(row[FEATURE_VERSION]).length !== site.hash.length)
    refuseOtherLength(site, table, (await versionsIn(session, table)).keys());
  site.measured.add(table.name);
}
