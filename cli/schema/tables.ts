/** Which store and which tables a `schema` command is about. */
import { existsSync } from "node:fs";
import type { TableSpec } from "../../integrations/sql-store/driver.js";
import { noSchemaIn, wantedSchema } from "../../integrations/sql-store/schema.js";
import { show } from "../../src/model/text.js";
import { openStore } from "../../src/open.js";
import { storeTypeOf } from "../../src/project/config/store-types.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import type { Session } from "../session.js";

/** Refuses a native store before opening it could create one. */
export async function requireSqlStore(session: Session, given: string | undefined): Promise<void> {
  const { config } = await session.project();
  const name = given ?? config.store;
  if (storeTypeOf(config.storeEntry(name).type) === "native") throw noSchemaIn(`the store ${show(name)}`);
}

/** The store, for reading. Undefined if its file does not exist yet. */
export async function storeIfAny(session: Session, name: string | undefined): Promise<MetadataStore | undefined> {
  await requireSqlStore(session, name);
  const { config } = await session.project();
  const { type, location } = config.describeStore(name);
  return storeTypeOf(type) === "duckdb" && !existsSync(location) ? undefined : session.store(name, "r");
}

/** A store that spells the same DDL. A DuckDB file need not exist, or be unlocked, so one in memory stands in. */
export async function storeForDdl(session: Session, name: string | undefined): Promise<MetadataStore> {
  await requireSqlStore(session, name);
  const { config, graph } = await session.project();
  const entry = config.storeEntry(name ?? config.store);
  if (storeTypeOf(entry.type) !== "duckdb") return session.store(name, "r");
  return openStore({
    type: "duckdb",
    database: ":memory:",
    tablePrefix: String(entry.config.table_prefix ?? ""),
    graph,
  });
}

export async function wantedTables(
  session: Session,
  store: MetadataStore,
  { features, internal }: { readonly features: readonly string[]; readonly internal: boolean },
): Promise<readonly TableSpec[]> {
  const named = await session.featuresIfAny(features);
  const keys = named ?? (await session.projectFeatures());
  const { tables, undeclared } = wantedSchema(store, keys, { pushed: !named, internal });
  for (const key of undeclared)
    session.out.warn(`The feature ${show(key)} is left out: it declares no columns here to derive its table from.`);
  return tables;
}
