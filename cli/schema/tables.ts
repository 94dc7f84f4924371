/** Which store and which tables a `schema` command is about. */
import { existsSync } from "node:fs";
import type { TableSpec } from "../../integrations/sql-store/driver.js";
import { noSchemaIn, wantedSchema } from "../../integrations/sql-store/schema.js";
import { show } from "../../src/model/text.js";
import { openStore, type StoreOptions } from "../../src/open.js";
import { storeOptionsOf } from "../../src/project/stores.js";
import type { MetadataStore } from "../../src/store/metadata-store.js";
import type { InputOf } from "../parameters.js";
import type { Session } from "../session.js";
import type { TABLES } from "../shared-parameters.js";

/** Refuses a native store before opening it could create one. */
async function sqlStoreOptions(
  session: Session,
  given: string | undefined,
): Promise<Exclude<StoreOptions, { type: "native" }>> {
  const { config } = await session.project();
  const name = given ?? config.store;
  const options = storeOptionsOf(config, name, session.opening);
  if (options.type === "native") throw noSchemaIn(`the store ${show(name)}`);
  return options;
}

/** How far a command goes with the database: it only spells SQL for it, reads its tables, or changes them. */
type Access = "spell" | "read" | "change";

/**
 * The store without its fallbacks, which need not exist yet. The caller closes it. Where a DuckDB file is not needed, or
 * is not there to be read, an empty database stands in for it.
 */
export async function schemaStore(session: Session, name: string | undefined, access: Access): Promise<MetadataStore> {
  const { graph } = await session.project();
  const options = { ...(await sqlStoreOptions(session, name)), graph };
  const standsIn =
    options.type === "duckdb" && access !== "change" && (access === "spell" || !existsSync(options.database));
  return openStore({ ...options, ...(standsIn && { database: ":memory:" }), mode: access === "change" ? "w" : "r" });
}

export async function wantedTables(
  session: Session,
  store: MetadataStore,
  { features, internal }: InputOf<typeof TABLES>,
): Promise<readonly TableSpec[]> {
  const named = await session.featuresIfAny(features);
  const keys = named ?? (await session.projectFeatures());
  const { tables, undeclared } = wantedSchema(store, keys, { pushed: !named, internal });
  for (const key of undeclared)
    session.out.warn(`The feature ${show(key)} is left out: it declares no columns here to derive its table from.`);
  return tables;
}
