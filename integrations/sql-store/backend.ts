/** A store in a SQL database, with the tables that Python Metaxy uses. */

import type { CallOptions } from "../../src/frame/call-options.js";
import { MetaxyError } from "../../src/model/errors.js";
import type { HashSettings } from "../../src/plan/expr.js";
import type { Backend, DatabaseViews, Snapshot, SnapshotRequest } from "../../src/store/backend.js";
import type { PushedDefinitions } from "../../src/store/pushed-definitions.js";
import type { Upkeep } from "../../src/store/upkeep.js";
import type { Workloads } from "../../src/store/workload.js";
import { Catalog } from "./catalog.js";
import { ChangeQueue } from "./change-queue.js";
import { SqlDefinitions } from "./definitions.js";
import type { SqlDriver, SqlSession } from "./driver.js";
import { displayOf, type Site, type SqlSettings, withSession } from "./site.js";
import { SqlSnapshot } from "./snapshot.js";

export class SqlBackend implements Backend {
  readonly type: string;
  readonly id: string;
  readonly location: string;
  readonly hash: HashSettings;
  readonly definitions: PushedDefinitions;
  readonly views: DatabaseViews | undefined;
  readonly site: Site;
  readonly ordersByTime = true;

  readonly upkeep: Upkeep = {
    optimize: async () => this.#refuse("optimize", "parts to merge", "The database compacts its own storage."),
    check: async () => this.#refuse("check", "parts with checksums", "Use the database's own tools."),
    repair: async () => this.#refuse("repair", "parts to set aside", "Use the database's own tools."),
    backup: async () =>
      this.#refuse("back up", "parts to copy", "Use the database's own tools, or copy the metadata to a native store."),
    scrub: (tables, call) => this.#scrub(tables, call),
  };

  readonly workloads: Workloads = {
    set: () => this.#refuse("set a workload of", "a scheduler", "Limit the work in the database itself."),
    drop: () => this.#refuse("drop a workload of", "a scheduler", "Limit the work in the database itself."),
  };

  constructor(driver: SqlDriver, { tablePrefix, autoCreateTables, onSchemaChange, hash }: SqlSettings) {
    const queue = ChangeQueue.join(driver.id);
    this.site = { tablePrefix, autoCreateTables, onSchemaChange, hash, driver, queue, measured: new Set() };
    this.type = driver.type;
    this.id = `${driver.id}/${tablePrefix}`;
    this.location = driver.location;
    this.hash = hash;
    this.definitions = new SqlDefinitions(this.site);
    const { views } = driver;
    this.views = views && {
      define: (name, plan) => views.define(tablePrefix + name, plan),
      drop: (name) => views.drop(tablePrefix + name),
    };
  }

  #refuse(action: string, lacking: string, remedy: string): never {
    throw new MetaxyError(
      "UNSUPPORTED_OPERATION",
      `Cannot ${action} ${displayOf(this.site)}: only a native store has ${lacking}. ${remedy}`,
    );
  }

  #scrub(names: readonly string[], call: CallOptions): Promise<void> {
    const { site } = this;
    const scrub = async (session: SqlSession): Promise<void> => {
      const catalog = await Catalog.read(session, site.tablePrefix);
      // It changes no row, but may move some.
      site.queue.announce(new Map());
      await session.scrub?.(names.flatMap((name) => catalog.find(name) ?? []));
    };
    return site.queue.inTurn(() => withSession(site, call, scrub));
  }

  requireWorkload(name: string): void {
    this.site.driver.requireWorkload(name);
  }

  snapshot(request: SnapshotRequest): Promise<Snapshot> {
    return SqlSnapshot.take(this.site, request);
  }

  async close(): Promise<void> {
    this.site.queue.leave();
    await this.site.driver.close();
  }
}
