/** A store's tables on a ClickHouse server or cluster. Opening one does not talk to the server yet. */
import { MetaxyError } from "../../src/model/errors.js";
import { keyOf } from "../../src/model/keys.js";
import type { SqlDriver } from "../sql-store/driver.js";
import { addressOf, locationOf } from "./address.js";
import { Ddl } from "./ddl.js";
import type { ClickHouseStoreOptions } from "./options.js";
import { Servers } from "./servers.js";
import { ClickHouseSession } from "./session.js";
import { serverViews } from "./views.js";

export async function openClickHouseDriver(settings: ClickHouseStoreOptions): Promise<SqlDriver> {
  const address = addressOf(settings);
  for (const key of Object.keys(settings.features ?? {})) keyOf(key);
  const location = locationOf(address);
  const servers = new Servers(address);
  const ddl = new Ddl(address, settings);
  return {
    type: "clickhouse",
    location,
    id: location,
    views: serverViews(servers, ddl, { workload: settings.workload }),
    requireWorkload(name) {
      if (name === "") throw new MetaxyError("INVALID_WORKLOAD", "A workload's name cannot be empty. Give it one.");
    },
    session: ({ signal, workload = settings.workload, maxMemoryBytes }) =>
      new ClickHouseSession(servers, ddl, { signal, workload, maxMemoryBytes }),
    statements: (step) => [...ddl.of(step).statements],
    close: () => servers.close(),
  };
}
