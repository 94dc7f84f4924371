/** One open SQL store: its database and its settings. */
import type { CallOptions } from "../../src/frame/call-options.js";
import { MetaxyError } from "../../src/model/errors.js";
import { show } from "../../src/model/text.js";
import type { HashSettings } from "../../src/plan/expr.js";
import type { OnSchemaChange } from "../../src/plan/schema-change.js";
import type { ChangeQueue } from "./change-queue.js";
import type { SqlDriver, SqlSession } from "./driver.js";

export interface SqlSettings {
  readonly tablePrefix: string;
  readonly autoCreateTables: boolean;
  readonly onSchemaChange: OnSchemaChange;
  readonly hash: HashSettings;
}

export interface Site extends SqlSettings {
  readonly driver: SqlDriver;
  readonly queue: ChangeQueue;
  /** The tables whose versions were found to have the store's length. */
  readonly measured: Set<string>;
}

export const displayOf = ({ driver }: Site): string => `the ${driver.type} store at ${driver.location}`;

/** Throws unless the store may create a table that its user is expected to know of. */
export function requireCreatable(site: Site, name: string): void {
  if (site.autoCreateTables) return;
  throw new MetaxyError(
    "TABLE_NOT_FOUND",
    `There is no table ${show(site.tablePrefix + name)} in ${displayOf(site)}, and autoCreateTables is false. ` +
      "Nothing was written. Create it with `metaxy schema apply`, or set auto_create_tables = true.",
  );
}

export async function withSession<T>(
  { driver }: Site,
  call: CallOptions,
  work: (session: SqlSession) => Promise<T>,
): Promise<T> {
  const session = driver.session(call);
  return work(session).finally(() => session.release());
}
